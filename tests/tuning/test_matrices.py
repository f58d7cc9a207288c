import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from plantest import als
from plantest.errors import InputError
from plantest.linear import LinearSystem, stationary_filter
from plantest.tuning.autocovariance import bands
from plantest.tuning.sensitivity import ErrorModel, response

THREE = LinearSystem([[0.1, 0, 0.1], [0, 0.2, 0], [0, 0, 0.3]], C=[0.1, 0.2, 0], dt=1)
G = np.array([[1.0], [2.0], [3.0]])


def readings(system, Q, R, rows, seed, start=0.0):
    random = np.random.default_rng(seed)
    w = random.multivariate_normal(np.zeros(len(system.A)), Q, rows)
    v = random.multivariate_normal(np.zeros(len(system.C)), np.atleast_2d(R), rows)
    x, states = np.zeros(len(system.A)) + start, []
    for noise in w:
        states.append(x)
        x = system.A @ x + noise
    return dict(zip(system.outputs, (np.array(states) @ system.C.T + v).T, strict=True))


def assert_finds(fit, truth, share):
    assert fit.levels.determined.all()
    np.testing.assert_allclose(fit.levels.value, truth, rtol=share)
    assert (abs(fit.levels.value - truth) < fit.levels.high - fit.levels.low).all()


def test_sensitivities_equal_the_kronecker_formula():
    A, C, R, lags = THREE.A, THREE.C, np.array([[0.4]]), 6
    guess = stationary_filter(LinearSystem.of(THREE, Q=0.2 * G @ G.T, R=R))
    by_level = np.array([[G @ G.T, np.zeros((3, 3))]]), np.array([[[0.0]], [[1.0]]])
    model = ErrorModel(A[None], C, 0.2 * (G @ G.T)[None], R, guess.predicted_covariance, *by_level)
    found = response(model, np.ones((1, 1), dtype=bool), bands(lags), 1000).by_level[:, :, 0, 0]

    AL = A @ np.array([[0.241039], [0.461385], [0.707769]])  # the gain that Odelson and others publish
    closed = A - AL @ C
    views = np.vstack([C @ np.linalg.matrix_power(closed, lag) for lag in range(lags)])
    through = np.kron(C, views) @ np.linalg.inv(np.eye(9) - np.kron(closed, closed))
    direct = np.vstack([[[1.0]], -views[:-1] @ AL]).ravel()
    S = C @ solve_discrete_lyapunov(closed, 0.2 * G @ G.T + AL @ R @ AL.T) @ C.T + R
    expected = [through @ (G @ G.T).ravel(), through @ (AL @ AL.T).ravel() + direct]
    np.testing.assert_allclose(found * S, expected, atol=1e-6)


def test_three_state_example_is_unbiased_and_its_intervals_cover():
    truth = np.array([0.5, 0.1])
    fits = [
        als(THREE, readings(THREE, 0.5 * G @ G.T, 0.1, 1000, seed), Q=0.2, R=0.4, G=G, lags=15).levels
        for seed in range(50)
    ]
    values = np.array([fit.value for fit in fits])
    assert (abs(values.mean(axis=0) - truth) < 3 * values.std(axis=0) / np.sqrt(len(fits))).all()
    assert (np.mean([(fit.low <= truth) & (truth <= fit.high) for fit in fits], axis=0) >= 0.9).all()


def test_twin_states_are_named_and_keep_the_ratio_of_their_guesses():
    system = LinearSystem(np.diag([0.8, 0.8, 0.5]), C=[1, 1, 0], dt=1)
    fit = als(system, readings(system, np.diag([1.9, 0.1, 1.0]), 0.5, 5000, 0), Q=[0.3, 0.3, 7.0], R=2.0)
    first, second, unseen, sensor = (row for _, row in fit.levels.iterrows())
    assert list(fit.levels.determined) == [False, False, False, True]
    assert "from Q[x2]" in first.note and "from Q[x1]" in second.note and "do not show" in unseen.note
    assert first.value == pytest.approx(second.value, rel=0.05)
    assert first.value + second.value == pytest.approx(2.0, rel=0.15)
    assert first.high > 1.9 and second.low < 0.1
    assert unseen.value == pytest.approx(7.0, rel=1e-3) and unseen.high == np.inf
    assert sensor.value == pytest.approx(0.5, rel=0.3)


def test_twin_states_are_determined_as_a_group():
    system = LinearSystem(np.diag([0.8, 0.8]), C=[1, 1], dt=1)
    fit = als(system, readings(system, np.eye(2), 0.5, 5000, 0), Q=0.01, R=50.0, share=["x*"])
    assert_finds(fit, [1.0, 0.5], 0.3)


def test_full_covariances_are_found_and_stay_semidefinite():
    system = LinearSystem([[0.9, 0.1], [0.0, 0.7]], dt=1)
    Q, R = np.array([[1.0, -2.0], [-2.0, 4.0]]), np.array([[0.5, 0.2], [0.2, 1.0]])
    fit = als(system, readings(system, Q, R, 10_000, 1), Q=0.1, R=10.0, structure="full")
    np.testing.assert_allclose(fit.Q, Q, rtol=0.1)
    np.testing.assert_allclose(fit.R, R, atol=0.15)
    assert np.linalg.eigvalsh(fit.Q)[0] >= -1e-12


def test_integrators_constants_exact_sensors_and_odd_units():
    A = [[1, 0, 0.1, 0], [0, 0.9, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    system = LinearSystem(A, C=[[1e6, 0, 0, 0], [0, 1, 0, 0]], dt=1)
    data = readings(system, np.diag([1e-2, 1e-14, 0, 0]), np.diag([4e10, 0]), 5000, 2, [300, 0, 2, 5])
    fit = als(system, data, Q=[1e-4, 1e-12, 0, 0], R=[4e12, 0])
    assert_finds(fit, [1e-2, 1e-14, 4e10], 0.2)


def test_gaps_spikes_and_a_slow_sensor():
    system = LinearSystem([[0.9, 0.05], [0.0, 0.99]], dt=1)
    data = readings(system, np.diag([1.0, 0.05]), np.diag([2.0, 1.0]), 30_000, 3)
    random = np.random.default_rng(4)
    data["y1"][random.choice(30_000, 30)] += 200
    data["y1"][random.random(30_000) < 0.3] = data["y1"][5000:9000] = np.nan
    data["y2"][np.arange(30_000) % 25 > 0] = np.nan
    assert_finds(als(system, data, Q=[50, 0.001], R=[0.05, 30]), [1.0, 0.05, 2.0, 1.0], 0.25)


def test_a_continuous_system_gets_an_intensity():
    step = LinearSystem(-2.0, Q=3.0).discretise(0.1)
    data = readings(step, step.Q, 0.1, 8000, 5) | {"time": 0.1 * np.arange(8000)}
    assert_finds(als(LinearSystem(-2.0), data, Q=0.1, R=1.0), [3.0, 0.1], 0.2)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (40, {}, "40 rows with readings, and at least 100"),
        (200, {"Q": G @ G.T}, "not diagonal"),
        (200, {"Q": 0.0, "R": 0.0}, "rough guess"),
        (200, {"share": ["z*"]}, "no state or output"),
        (200, {"lags": 1}, "lags must be"),
    ],
)
def test_bad_requests_are_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        als(THREE, readings(THREE, G @ G.T, 0.1, rows, 0), **{"Q": 1.0, "R": 1.0} | options)
