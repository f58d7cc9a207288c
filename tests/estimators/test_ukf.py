import casadi as ca
import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
from numpy.testing import assert_allclose

import plantest as pt
from plantest.estimators import ukf
from tests.plants import linear_plant, tanks


def scalar(step, reading, **state):
    unit, plant = pt.Unit("unit", period=1), pt.Flowsheet(dt=1)
    x = unit.state("x", **state)
    unit.update(x, step(x))
    plant.add(unit)
    plant.sensor("y", reading(x), 0.3)
    return plant


def test_the_square_of_a_gaussian_has_its_exact_mean_and_variance():
    plant = scalar(lambda x: x**2, lambda x: 1e-12 * x, initial=1.0, initial_sd=0.5)
    result = pt.estimate(plant, pd.DataFrame({"time": [0, 1], "y": 0.0}), method="ukf")
    assert result.mean["unit.x"].iloc[1] == pytest.approx(1 + 0.25)
    assert result.sd["unit.x"].iloc[1] ** 2 == pytest.approx(4 * 0.25 + 2 * 0.25**2)


def test_it_follows_filterpy_on_a_nonlinear_plant():
    plant = scalar(lambda x: 0.5 * x + ca.cos(x), lambda x: ca.exp(x), initial=1.0, initial_sd=0.5, noise=0.4)
    data = pt.simulate(plant, 20, seed=0).data
    result = pt.estimate(plant, data, method="ukf", screen=False)
    points = JulierSigmaPoints(1, kappa=2)
    theirs = UnscentedKalmanFilter(1, 1, 1, np.exp, lambda x, dt: 0.5 * x + np.cos(x), points)
    theirs.x, theirs.P, theirs.Q, theirs.R = np.ones(1), 0.25 * np.eye(1), 0.16 * np.eye(1), 0.09 * np.eye(1)
    for k, reading in enumerate(data["y"]):
        if k:
            theirs.predict()
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)  # drawn anew, so that they hold the noise
        theirs.update([reading])
        assert_allclose([result.mean.iloc[k, 0], result.sd.iloc[k, 0] ** 2], [theirs.x[0], theirs.P[0, 0]])


def test_sigma_points_keep_to_where_the_model_holds():
    plant = tanks()
    data = pt.simulate(plant, 3, seed=0).data
    wide = pt.Tuning(initial_sd={"*.level": 10.0})
    data.iloc[:3, 1:] = np.nan
    ours, ekf = (pt.estimate(plant, data, method=method, tuning=wide) for method in ("ukf", "central"))
    assert_allclose(ours.mean.iloc[-1], ekf.mean.iloc[-1], atol=2e-3)


def test_a_stiff_plant_gets_the_kalman_filter():
    plant = linear_plant([[-1e6, 1e6], [0, -1]], [[0], [1]], [[1, 0]], [0.1, 0.3], [0.1])
    data = pt.simulate(plant, 1, seed=0).data
    ours, kalman = (pt.estimate(plant, data, method=method) for method in ("ukf", "kalman"))
    assert_allclose(ours.mean, kalman.mean, atol=1e-6)
    assert_allclose(ours.sd, kalman.sd, rtol=1e-5)


def test_a_plant_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(ukf, "MOST_STATES", 1)
    with pytest.raises(pt.InputError, match="need 5 integrations for each row"):
        pt.estimate(tanks(), pt.simulate(tanks(), 1).data, method="ukf")
