import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from plantest.tuning.linearised import _noise_by_level
from plantest.tuning.sensitivity import _lyapunov_seen


@pytest.mark.parametrize("size", [2, 30])
def test_each_levels_noise_solves_its_lyapunov_equation(size):
    random = np.random.default_rng(0)
    A = random.normal(size=(size, size)) - np.diag(np.geomspace(6, 60, size))
    shares = np.vstack([np.eye(size)[:2], random.random(size), np.zeros(size)])
    F = expm(0.5 * A)
    for share, Q in zip(shares, _noise_by_level(A, shares, 0.5, 7), strict=True):
        expected = solve_continuous_lyapunov(A, F * share @ F.T - np.diag(share))
        np.testing.assert_allclose(Q, expected, atol=1e-8)


@pytest.mark.parametrize(("terms", "summed"), [(0.5, 1), (3, 4), (100, 128)])
def test_what_sensors_see_of_a_sum_is_that_of_its_terms(terms, summed):
    random = np.random.default_rng(0)
    A, Q, H = (
        0.99 * np.linalg.qr(random.normal(size=(12, 12)))[0],
        random.random((3, 12, 12)),
        random.random((2, 12)),
    )
    powers = [np.linalg.matrix_power(A, k) for k in range(summed)]
    expected = sum(power @ Q @ power.T for power in powers) @ H.T
    np.testing.assert_allclose(_lyapunov_seen(A, Q, terms, H), expected, atol=1e-10)
