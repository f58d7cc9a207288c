import numpy as np
import pandas as pd
import pytest
from filterpy.common import van_loan_discretization
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import plantest as pt
from plantest.estimators.smoother import runner
from tests.plants import linear_plant, tanks

A, C = np.array([[-0.5, 1.0, 0.0], [-2.0, -0.4, 0.5], [0.0, 0.0, -1.0]]), np.array([[1, 0, 0], [0, 1, 0.5]])


def batch(noise, sensor_sd, data):
    """The mean and sd of the whole path given all readings, by one least-squares problem in its causes."""
    count = len(data)
    effects, causes = [np.eye(3, 3 * count)], [np.eye(3)]
    for k, dt in enumerate(np.diff(data.index), 1):
        F, Q = van_loan_discretization(A, np.diag(noise), dt)
        effects.append(F @ effects[-1] + np.eye(3, 3 * count, 3 * k))
        causes.append(Q)
    P = np.vstack(effects) @ block_diag(*causes) @ np.vstack(effects).T
    y = data.to_numpy().ravel()
    read = np.isfinite(y)
    H, R = block_diag(*[C] * count)[read], np.diag(np.tile(sensor_sd, count)[read] ** 2)
    K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
    return (K @ y[read]).reshape(-1, 3), np.diag(P - K @ H @ P).clip(0).reshape(-1, 3) ** 0.5


@pytest.mark.parametrize("method", ["central", "distributed", "square-root", "ukf"])
@pytest.mark.parametrize(
    ("noise", "sensor_sd"),
    [([0.1, 0.2, 0.3], [0.1, 0.2]), ([0.1, 0.0, 0.0], [0.0, 0.2]), ([0.0, 0.0, 0.0], [0.1, 0.2])],
    ids=["noisy", "exact sensor", "no noise"],
)
def test_it_is_the_batch_least_squares_solution(method, noise, sensor_sd):
    data = pt.simulate(linear_plant(A, [[]] * 3, C, noise, sensor_sd, [1, -1, 0.5]), 12, 0.3, seed=0).data
    data = data.drop(data.index[[4, 5, 11]])
    data.iloc[15:20, 0] = data.iloc[18:22, 1] = np.nan
    result = pt.estimate(linear_plant(A, [[]] * 3, C, noise, sensor_sd), data, method=method, smooth=True)
    mean, sd = batch(noise, sensor_sd, data)
    assert_allclose(result.mean, mean, atol=1e-6)
    assert_allclose(result.sd, sd, atol=1e-6)


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_little_memory_changes_nothing_and_a_jump_stays_where_it_was(method, monkeypatch):
    data = pt.simulate(tanks(), 20, seed=0, changes={"tank1.valve": {12: 0.8}}).data
    settings = {"method": method, "track": "tank1.valve", "adapt": True}
    whole = pt.estimate(tanks(), data, smooth=True, **settings)
    monkeypatch.setattr(runner, "STRETCH_BYTES", 1)
    pieces = pt.estimate(tanks(), data, smooth=True, **settings)
    assert pieces.mean.equals(whole.mean)
    assert pieces.sd.equals(whole.sd)
    assert pieces.events.equals(pt.estimate(tanks(), data, **settings).events)
    assert_allclose(whole.mean["tank1.valve"][[4.0, 19.0]], [0.5, 0.8], atol=0.03)


def test_a_tree_of_filters_gains_and_stays_honest():
    run = pt.simulate(tanks(3), 60, seed=1)
    data = run.data.assign(LT2=np.nan)
    filtered, smoothed = (
        pt.estimate(tanks(3), data, method="distributed", smooth=smooth) for smooth in (False, True)
    )
    before, after = (((result.mean - run.truth) ** 2).mean() for result in (filtered, smoothed))
    assert (after / before)[["tank1.level", "tank3.level"]].max() < 0.8
    # About 100 independent errors for a tank with a sensor, and 10 for the one without.
    assert_allclose(after / (smoothed.sd**2).mean(), 1, atol=0.5)


def test_the_push_of_a_bound_is_not_carried_back():
    unit, plant = pt.Unit("unit"), pt.Flowsheet(dt=1)
    x = unit.state("x", 1.0, initial_sd=0.5, noise=0.0, bounds=(0, None))
    unit.derivative(x, unit.input("u", 1.0) - x)
    plant.add(unit)
    plant.input("U", "unit.u")
    plant.sensor("X", "unit.x", 0.1)
    time = np.arange(30.0)
    data = pd.DataFrame(
        {"time": time, "U": np.where(time < 20, 1.0, -1.0), "X": np.where(time < 1, 1.2, np.nan)}
    )
    filtered, smoothed = (pt.estimate(plant, data, smooth=smooth).mean for smooth in (False, True))
    assert filtered.iloc[-1, 0] == 0
    assert_allclose(smoothed, filtered, atol=1e-9)


@pytest.mark.parametrize("settings", [{"exchange": "means"}, {"gain_factor": 0.5}])
def test_filters_whose_covariances_do_not_hold_are_refused(settings):
    with pytest.raises(pt.InputError, match="--smooth weighs later readings by the filter's covariances"):
        pt.estimate(tanks(), pt.simulate(tanks(), 1).data, method="distributed", smooth=True, **settings)


@pytest.mark.xdist_group("ray")
def test_ray_actors_smooth_as_one_process_does(monkeypatch):
    monkeypatch.setattr(runner, "STRETCH_BYTES", 30_000)
    data, settings = pt.simulate(tanks(3), 3, seed=0).data, {"method": "distributed", "smooth": True}
    local, remote = (
        pt.estimate(tanks(3), data, **settings, **how) for how in ({}, {"backend": "ray", "actors": 2})
    )
    assert_allclose(remote.mean, local.mean, rtol=1e-12)
    assert_allclose(remote.sd, local.sd, rtol=1e-12)
