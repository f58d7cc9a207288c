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


def layered(rates, start, noise, dt, sensors):
    unit, plant = pt.Unit("unit"), pt.Flowsheet(dt=dt)
    x = [unit.state(f"x{k}", value, noise=noise * value) for k, value in enumerate(start)]
    for state, rate in zip(x, rates(x), strict=True):
        unit.derivative(state, rate)
    plant.add(unit)
    for k, sd in sensors.items():
        plant.sensor(f"Y{k}", x[k], sd)
    return plant


def settler():
    def rates(x):
        speed = [474 * (ca.exp(-5.76e-4 * (c - 7.5)) - ca.exp(-2.86e-3 * (c - 7.5))) for c in x]
        free = [c * ca.fmax(0, ca.fmin(250, v)) for c, v in zip(x, speed, strict=True)]
        settling = [0, *free[:4], *map(ca.fmin, free[4:-1], free[5:]), 0]
        carried = [*(12 * np.diff(x[:5])), 24.6 * (3270 - x[4]), *(-12.6 * np.diff(x[4:]))]
        return [(carried[k] + settling[k] - settling[k + 1]) / 0.4 for k in range(10)]

    plant = layered(rates, [12.5, 18, 30, 69, *[356] * 5, 6400], 0.02, 1 / 96, {0: 0.5, 9: 100})
    plant.start = "steady"
    return plant


def queue(least):
    def rates(x):
        flux = [31, *(x[k] + 30 * least(x[k], x[k + 1]) for k in range(7)), 31 * x[7]]
        return -np.diff(flux)

    return layered(rates, [1.0] * 8, 0.01, 0.25, {7: 0.02})


def errors_of(plant, run, method):
    result = pt.estimate(plant, run.data, method=method)
    return np.sqrt(((result.mean - run.truth).iloc[30:] ** 2).mean()).max(), result


@pytest.mark.parametrize(
    "plant",
    [
        settler,
        lambda: queue(ca.fmin),
        lambda: queue(lambda a, b: (a + b - ca.sqrt((a - b) ** 2 + 1e-8)) / 2),
    ],
    ids=["settler", "queue", "rounded kink"],
)
def test_a_variance_that_feeds_on_a_kink_is_caught(plant):
    plant = plant()
    # A few rows on the kink make a run's error, so one run's ratio scatters from 0.6 to 2. Uncaught, it is 30 or more.
    runs = [pt.simulate(plant, 80 * plant.dt, seed=seed) for seed in (1, 2, 3)]
    with pytest.warns(pt.PlantestWarning, match="feeds on itself"):
        ours, results = zip(*(errors_of(plant, run, "ukf") for run in runs), strict=True)
    assert all(list(result.events["kind"]) == ["tangent"] for result in results)
    assert sum(ours) < 2 * sum(errors_of(plant, run, "central")[0] for run in runs)


def test_the_loss_of_the_sigma_points_is_saved(tmp_path):
    plant = queue(ca.fmin)
    data = pt.simulate(plant, 5, seed=1).data
    with pytest.warns(pt.PlantestWarning, match="feeds on itself"):
        whole, online = pt.estimate(plant, data, method="ukf"), pt.OnlineEstimator(plant, method="ukf")
        for time, row in data.iloc[:-1].iterrows():
            online.update(time, row.to_dict())
    online.save(tmp_path / "filter.npz")
    last = pt.OnlineEstimator.load(tmp_path / "filter.npz", plant, method="ukf").update(
        data.index[-1], data.iloc[-1].to_dict()
    )
    assert_allclose(last.sd, whole.sd.iloc[-1], rtol=1e-6)


def test_a_kink_that_feeds_nothing_back_keeps_its_sigma_points():
    plant = layered(lambda x: [1 - x[0], 5 * ca.fabs(x[0] - 1) - x[1]], [1.0, 1.0], 0.3, 0.5, {1: 0.5})
    run = pt.simulate(plant, 60, seed=1)
    ours, result = errors_of(plant, run, "ukf")
    assert result.events.empty
    assert ours < 0.8 * errors_of(plant, run, "central")[0]
