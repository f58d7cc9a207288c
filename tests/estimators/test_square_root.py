import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plantest as pt
from plantest.numerics.root import Root
from tests.plants import linear_plant, tanks

DELTA = 2.0**-30  # 1 + DELTA**2 rounds to 1
H = np.array([[1, 1, 1], [1, 1, 1 + DELTA]])
READINGS = np.array([[0.25, 0.25 + 0.5 * DELTA], [0.25 - DELTA, 0.25 + 2 * DELTA]])


def exact_posterior():
    """In rational numbers, for the example of Dyer and McReynolds: P = I and R = DELTA^2 I."""
    exact = np.vectorize(Fraction, otypes=[object])
    x, P = exact(np.zeros(3)), exact(np.eye(3))
    for row in exact(READINGS):
        for h, y in zip(exact(H), row, strict=True):
            K = P @ h / (h @ P @ h + Fraction(DELTA) ** 2)
            x, P = x + K * (y - h @ x), P - np.outer(K, h @ P)
    return x.astype(float), P.astype(float)


def textbook_variances(number, total):
    """The diagonal of P - P h h' P / (h' P h + R) after both rows, in the arithmetic of `number`.

    No NumPy here: how a BLAS rounds depends on the processor, and some happen to land near the answer.
    Each operation on Python's floats, and `math.fsum`, is correctly rounded, and so the same everywhere.
    """
    P = [[number(i == j) for j in range(3)] for i in range(3)]
    for h in 2 * [[number(entry) for entry in row] for row in H.tolist()]:
        Ph = [total(P[i][j] * h[j] for j in range(3)) for i in range(3)]
        S = total(h[i] * Ph[i] for i in range(3)) + number(DELTA) * number(DELTA)
        P = [[P[i][j] - Ph[i] / S * Ph[j] for j in range(3)] for i in range(3)]
    return [float(P[i][i]) for i in range(3)]


def test_it_stays_right_where_the_textbook_update_fails():
    mean, covariance = exact_posterior()
    assert_allclose(textbook_variances(Fraction, sum), covariance.diagonal())  # only rounding is to blame
    assert not np.allclose(textbook_variances(float, math.fsum), covariance.diagonal(), rtol=0.1)

    plant = linear_plant(np.zeros((3, 3)), np.zeros((3, 0)), H, [0, 0, 0], [DELTA, DELTA])
    data = pd.DataFrame({"time": [0.0, 1.0], "y0": READINGS[:, 0], "y1": READINGS[:, 1]})
    result = pt.estimate(plant, data, method="square-root")
    assert_allclose(result.mean.iloc[-1], mean, atol=1e-6)
    assert_allclose(result.sd.iloc[-1] ** 2, covariance.diagonal(), rtol=1e-6)
    assert_allclose(result.innovation_sd.iloc[-1], DELTA * (1 + 5 / 8) ** 0.5, rtol=1e-5)


def test_it_reopens_a_parameter_that_jumps_as_the_ekf_does():
    data = pt.simulate(tanks(), 30, seed=0, changes={"tank1.valve": {20: 0.8}}).data
    ours, ekf = (
        pt.estimate(tanks(), data, method=m, track="tank1.valve") for m in ("square-root", "central")
    )
    assert "reopened" in set(ours.events["kind"])
    assert_allclose(ours.mean, ekf.mean, rtol=1e-6)
    assert_allclose(ours.sd, ekf.sd, rtol=1e-6)


@pytest.mark.parametrize("rank", [0, 2, 5])
def test_the_root_of_a_singular_covariance_in_wild_units(rank):
    random, units = np.random.default_rng(rank), 10.0 ** np.array([-12, 9, 0, -3, 14])
    spread = units[:, None] * random.normal(size=(5, rank))
    P, scale = spread @ spread.T, np.outer(units, units)
    root, cross = Root.of(P), random.normal(size=(2, 5)) / units @ P
    assert root.factor.shape == (5, rank)
    assert_allclose(root.factor @ root.factor.T / scale, P / scale, atol=1e-12)
    assert_allclose(root.regression(cross) @ P / units, cross / units, atol=1e-9)
