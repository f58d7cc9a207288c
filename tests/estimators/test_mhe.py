import casadi as ca
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import plantest as pt
from tests.plants import batch_reactor, oscillator, tanks


def step(a, b):
    return 0.9 * a - 0.2 * a * b, 0.95 * b + 0.1 * a**2 - 0.08


def test_a_window_of_the_whole_record_is_the_bounded_least_squares_solution(capfd):
    unit, plant = pt.Unit("unit", period=1), pt.Flowsheet(dt=1)
    a, b = (unit.state(name, 0.5, noise=0.1, initial_sd=0.4, bounds=(0, 0.8)) for name in "ab")
    for state, update in zip((a, b), step(a, b), strict=True):
        unit.update(state, update)
    plant.add(unit)
    plant.sensor("y", a + ca.sin(b), 0.05)
    y = np.array([1.6, 1.0, 0.5, 0.1, -0.1, 0.05, 0.3, 0.45])
    result = pt.estimate(plant, pd.DataFrame({"time": range(8), "y": y}), method="mhe", screen=False)
    assert capfd.readouterr() == ("", "")

    def residuals(flat):
        x = flat.reshape(-1, 2)
        noise = x[1:] - np.transpose(step(*x[:-1].T))
        misfit = y[: len(x)] - x[:, 0] - np.sin(x[:, 1])
        return np.concatenate([(x[0] - 0.5) / 0.4, noise.ravel() / 0.1, misfit / 0.05])

    for rows in range(1, 9):
        best = least_squares(residuals, np.full(2 * rows, 0.4), bounds=(0, 0.8), ftol=1e-14, xtol=1e-14)
        assert_allclose(result.mean.iloc[rows - 1], best.x[-2:], atol=1e-3)
    assert best.active_mask[:-2].any()


@pytest.mark.parametrize("horizon", [1, 50])
def test_on_a_linear_plant_the_horizon_makes_no_difference(horizon):
    data = pt.simulate(oscillator(), 2, seed=0).data
    ours = pt.estimate(oscillator(), data, method="mhe", horizon=horizon)
    assert_allclose(ours.mean, pt.estimate(oscillator(), data, method="kalman").mean, atol=1e-10)


def test_it_finds_the_batch_reactor_where_the_ekf_settles_on_a_negative_pressure():
    errors = []
    for seed in range(3):
        run = pt.simulate(batch_reactor(), 10, seed=seed)
        ekf = pt.estimate(batch_reactor((0.1, 4.5), 6.0, (None, None)), run.data, screen=False)
        assert ekf.mean["batch.PA"].iloc[-1] < 0
        ours = pt.estimate(batch_reactor((0.1, 4.5), 6.0), run.data, method="mhe")
        errors.append(np.linalg.norm((ours.mean - run.truth).iloc[-1]))
    assert np.median(errors) < 0.05


def test_on_a_mildly_nonlinear_plant_it_does_not_drift_from_the_ekf():
    plant = pt.flowsheets.recycle()
    data = pt.simulate(plant, 3, seed=1).data
    ours, ekf = pt.estimate(plant, data, method="mhe", horizon=1), pt.estimate(plant, data)
    # An arrival cost that is always linearised at the smoothed state is 0.06 sds off by now, and goes on.
    assert abs(((ours.mean - ekf.mean) / ekf.sd)["reactor.cA"].iloc[-50:].mean()) < 0.02


def test_an_exact_reading_beyond_a_bound_gives_the_bound():
    plant = tanks()
    plant.sensor("exact", "tank2.level", 0.0)
    data = pt.simulate(plant, 1, seed=0).data.assign(LT2=np.nan)
    data.loc[0.5, "exact"] = -0.1
    result = pt.estimate(plant, data, method="mhe", screen=False)
    assert_allclose(result.mean["tank2.level"], data["exact"].clip(lower=0), atol=1e-6)


def test_a_window_too_large_is_refused():
    with pytest.raises(pt.InputError, match=r"20,000 unknowns for each row.*Lower --horizon"):
        pt.estimate(tanks(), pt.simulate(tanks(), 1).data, method="mhe", horizon=10_000)
