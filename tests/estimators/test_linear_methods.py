from dataclasses import replace

import casadi as ca
import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plantest as pt
from plantest import linear
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record

DT = 0.2


def tanks(outflow=lambda level: level, start=1.0):
    """Two tanks in a row, of which the lower is read. `wall` is a known constant."""
    unit = pt.Unit("tanks")
    upper, lower = (unit.state(name, start, noise=0.05, initial_sd=0.2) for name in ("upper", "lower"))
    between = unit.algebraic("between", 1.0)
    unit.equation(between, unit.parameter("valve", 1.0) * outflow(upper))
    unit.derivative(upper, unit.input("feed", 1.0) - between)
    unit.derivative(lower, 2 * (between - outflow(lower)))
    unit.derivative(unit.state("wall", 3.0, initial_sd=0.0), 0.0)
    plant = pt.Flowsheet(dt=DT)
    plant.add(unit)
    plant.input("F", "tanks.feed", excitation=(0.6, 1.4))
    plant.sensor("L", "tanks.lower", 0.05)
    return plant


LEVELS = ["tanks.upper", "tanks.lower"]
BY_HAND = linear.LinearSystem(
    [[-0.5, 0], [1, -1]], [1, 0], [0, 1], Q=0.05**2, R=0.05**2, x0=[1, 1], u0=1, y0=1,
    states=LEVELS, inputs=["F"], outputs=["L"],
)  # fmt: skip


@pytest.fixture(scope="module")
def run():
    return pt.simulate(tanks(ca.sqrt), 30, seed=0)


def test_kalman_is_the_filter_of_the_plant_linearised_by_hand(run):
    data = run.data.drop(run.data.index[5:9])
    data.iloc[20:25, 1] = np.nan
    ours = pt.estimate(tanks(ca.sqrt), data, method="kalman")
    expected = linear.kalman_filter(BY_HAND, data, covariance=0.04)
    assert_allclose(ours.mean[LEVELS], expected.mean, atol=1e-9)
    assert_allclose(ours.sd[LEVELS], expected.sd, rtol=1e-7)
    assert_allclose(ours.mean["tanks.between"], (1 + expected.mean["tanks.upper"]) / 2, atol=1e-9)


def test_stationary_has_the_gain_of_python_control_and_error_bars_that_pay_for_it(run):
    step = BY_HAND.discretise(DT)
    gain = np.linalg.solve(step.A, control.dlqe(step.A, np.eye(2), step.C, step.Q, step.R)[0])
    ours = pt.estimate(tanks(ca.sqrt), run.data, method="stationary")
    best = linear.kalman_filter(step, run.data, covariance=0.04)
    second = {"initial": best.predicted.iloc[1], "covariance": best.predicted_covariance[1]}
    expected = linear.kalman_filter(step, run.data.iloc[1:], gain=gain, **second)
    assert_allclose(ours.mean[LEVELS].iloc[1:], expected.mean, atol=1e-8)
    assert_allclose(ours.sd[LEVELS].iloc[1:], expected.sd, rtol=1e-6)
    assert (ours.sd[LEVELS].iloc[3] > best.sd.iloc[3]).all()


@pytest.mark.parametrize("poles", [np.array([-3.0, -4.0]), [-3, -3], ["-2+1j", "-2-1j"]])
def test_the_luenberger_error_obeys_the_polynomial_of_its_poles(poles):
    truth = pt.simulate(tanks(start=1.3), 3, noise=False)
    result = pt.estimate(tanks(), truth.data, method="luenberger", poles=poles)
    error = (result.mean - truth.truth)["tanks.upper"].to_numpy()
    polynomial = np.poly(np.exp(np.array(poles, dtype=complex) * DT))
    assert abs(error[1]) > 1e-3
    assert_allclose(np.convolve(error, polynomial, "valid"), 0, atol=1e-9)


def test_a_discrete_plant_read_every_other_period_is_observed_deadbeat():
    def moving(speed):
        unit, plant = pt.Unit("cart", period=0.5), pt.Flowsheet()
        position, velocity = unit.state("position", 0.0), unit.state("speed", speed, initial_sd=1)
        unit.update(position, position + 0.5 * velocity)
        unit.update(velocity, velocity)
        plant.add(unit)
        plant.sensor("P", "cart.position", 0.1)
        return plant

    data = pt.simulate(moving(2.0), 5, 1.0, noise=False).data
    result = pt.estimate(moving(0.0), data, method="luenberger", poles=[0, 0])
    assert_allclose(result.mean["cart.speed"].iloc[2:], 2.0)


def test_an_observer_of_the_nonlinear_plant_finds_a_tracked_parameter():
    changes = {"tanks.valve": 0.8, "F": 1.1}
    data = pt.simulate(tanks(ca.sqrt), 40, noise=False, changes=changes).data
    plant = tanks(ca.sqrt)
    plant.sensor("U", "tanks.upper", 0.05)
    data["U"] = pt.simulate(plant, 40, noise=False, changes=changes).data["U"]
    result = pt.estimate(
        plant, data, method="luenberger", poles=[-1, -2, -3], track="tanks.valve", screen=False
    )
    assert result.mean["tanks.valve"].iloc[-1] == pytest.approx(0.8, abs=1e-4)


def test_open_loop_is_the_noise_free_simulation_whatever_is_read(run):
    result = pt.estimate(tanks(ca.sqrt), run.data, method="open-loop")
    model = pt.simulate(tanks(ca.sqrt), 30, seed=0, noise=False)
    assert_allclose(result.mean[LEVELS], model.truth[LEVELS], atol=1e-3)
    assert_allclose(result.innovations["L"], run.data["L"] - model.data["L"], atol=1e-3)


def test_fast_poles_have_error_bars_that_hold():
    long = pt.simulate(tanks(), 600, seed=1)
    result = pt.estimate(tanks(), long.data, method="luenberger", poles=[-6, -8])
    # 3,000 errors that are nearly independent: the sd of their mean square is about 3%.
    assert_allclose((((result.mean - long.truth) / result.sd)[LEVELS] ** 2).mean(), 1, atol=0.12)


def test_a_resumed_observer_keeps_its_gains(run):
    setup = set_up(tanks(ca.sqrt), run.data, Settings(method="luenberger", poles=[-3, -4]))
    rows = setup.schedule().rows
    dt = rows.dt * np.random.default_rng(0).uniform(0.96, 1.04, len(rows))
    rows, out = replace(rows, dt=dt, time=dt.cumsum()), Record.of(setup.system, len(rows)).flat
    first, second, resumed = setup.runner(), setup.runner(), out[20:].copy()
    first.run(rows[:20], out)
    second.load(first.save())
    first.run(rows[20:], out[20:])
    second.run(rows[20:], resumed)
    assert_allclose(resumed, out[20:], rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "luenberger", "poles": [0.5, -1]}, "left of the imaginary axis"),
        ({"method": "luenberger", "poles": [-1, -2, -3]}, "has 2 modes that its sensors see"),
        ({"method": "luenberger", "poles": ["fast"]}, "poles must be a list of numbers"),
        ({"method": "stationary", "poles": [-1]}, "is for --method luenberger"),
        ({"method": "stationary", "track": "tanks.valve"}, r"no sensor sees it\. It moves .*tanks\.valve"),
    ],
)
def test_a_gain_that_cannot_be_had_is_refused(run, settings, message):
    with pytest.raises(pt.InputError, match=message):
        pt.estimate(tanks(ca.sqrt), run.data, **settings)


@pytest.mark.parametrize("method", ["kalman", "stationary"])
def test_a_plant_without_a_tangent_is_refused(run, method):
    with pytest.raises(pt.InputError, match="cannot be linearised where it starts"):
        pt.estimate(
            tanks(lambda level: ca.if_else(level > 9, level, ca.acos(level) + 1)), run.data, method=method
        )
