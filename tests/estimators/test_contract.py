"""What every method in the table must do, on the same plants."""

from contextlib import closing
from functools import cache

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plantest as pt
from plantest.engine.methods import METHODS
from plantest.engine.settings import SMOOTHABLE, Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import ABSENT, SPIKE, USED, Record
from tests import plants

OPTIONS = {"particle": {"particles": 200}, "mhe": {"horizon": 3}}
TANGENT = {"kalman", "stationary"}  # they filter the linearised plant, which has no bounds
OPTIMAL = ("central", "distributed", "square-root", "ukf", "mhe", "kalman")  # on a linear Gaussian plant


def discrete():
    """A nonlinear unit that moves once in each period, with an output."""
    unit, plant = pt.Unit("unit", period=0.1), pt.Flowsheet("s", dt=0.1)
    x, y = (unit.state(name, 1.0, noise=0.1, initial_sd=0.1) for name in "xy")
    unit.update(x, unit.parameter("a", 0.8, sd=0.1, drift=0.0) * x + 0.2 * unit.input("u", 1.0))
    unit.update(y, 0.7 * y + 0.3 * ca.sin(x))
    unit.output("total", x + y)
    plant.add(unit)
    plant.input("U", "unit.u", excitation=(0.5, 1.5))
    plant.sensor("X", "unit.x", 0.05)
    plant.sensor("Y", "unit.y", 0.05)
    return plant


def mixed():
    """A continuous tank with an implicit outflow and an exact sensor, and a state that steps every 2.5 rows."""
    tank, slow, plant = pt.Unit("tank"), pt.Unit("slow", period=0.25), pt.Flowsheet("s", dt=0.1)
    level = tank.state("level", 1.0, noise=0.05, initial_sd=0.05, bounds=(0, None))
    flow = tank.algebraic("flow", 1.0)
    tank.equation(flow**3 + flow, 2 * level)
    tank.derivative(level, tank.inlet("inlet", ["flow"]).flow - flow)
    feed = slow.state("feed", 1.0, noise=0.1, initial_sd=0.05)
    slow.update(feed, 0.2 + 0.8 * feed)
    slow.outlet("outlet", flow=feed)
    plant.add(slow, tank)
    plant.connect("slow.outlet", "tank.inlet")
    plant.sensor("L", "tank.level", 0.0)
    plant.sensor("F", "slow.feed", 0.05)
    return plant


PLANTS = {
    "linear": plants.oscillator,
    "units": plants.tanks,
    "dae": lambda: plants.electrode(initial_sd=0.02, noise=1e-3),
    "discrete": discrete,
    "mixed": mixed,
}
GAPS = [7, 8, 9, 21, 30]


@cache
def case(name):
    """A plant and its data with uneven rows and absent readings, and the truth."""
    plant = PLANTS[name]()
    run = pt.simulate(plant, 50 * plant.dt, seed=3, hold=plant.dt * 11)
    data = run.data.drop(run.data.index[GAPS])
    data.iloc[12:16, -1] = np.nan
    data.loc[data.index[35], list(plant._sensors)] = np.nan
    return plant, data, run.truth.loc[data.index]


@cache
def result_of(name, method):
    return pt.estimate(*case(name)[:2], method=method, **OPTIONS.get(method, {}))


def suits(name, method):
    if method in ("stationary", "luenberger"):
        return name != "mixed"
    return method != "polynomial" or name == "discrete"


every_method = pytest.mark.parametrize("method", METHODS)
PAIRS = [(name, method) for name in PLANTS for method in METHODS]
every_pair = pytest.mark.parametrize(("name", "method"), [pair for pair in PAIRS if suits(*pair)])


@every_pair
def test_the_result_has_the_same_form_and_its_error_bars_hold(name, method, capfd):
    (_, data, truth), result = case(name), result_of(name, method)
    assert capfd.readouterr() == ("", "")
    assert list(result.mean.columns) == list(result.sd.columns) == list(truth.columns)
    assert_allclose(result.mean.index, data.index)
    assert (result.method, result.complete) == (method, True)
    assert np.isfinite(result.log_likelihood)
    absent = data[result.verdicts.columns].isna()
    assert_array_equal(result.verdicts, np.where(absent, ABSENT, USED))
    assert_array_equal(result.innovations.isna(), absent)
    # One Gaussian error in two million is beyond 5 sds. A tangent also misses the curvature.
    assert (
        ((result.mean - truth).abs() <= 5 * result.sd + (0.02 if method in TANGENT else 1e-6))
        .to_numpy()
        .all()
    )
    assert 0.3 < (result.normalised_innovations**2).mean().mean() < 2 or method == "open-loop"


@every_pair
def test_a_saved_run_carries_on_exactly(name, method):
    setup = set_up(*case(name)[:2], Settings(method=method, **OPTIONS.get(method, {})))
    rows = setup.schedule().rows[:18]
    whole, resumed = (Record.of(setup.system, len(rows)).flat for _ in range(2))
    with closing(setup.runner()) as first, closing(setup.runner()) as second:
        first.run(rows[:10], whole[:10])
        saved = first.save()
        kept = {key: array.copy() for key, array in saved.items()}
        first.run(rows[10:], whole[10:])
        for runner in (second, first):
            runner.load(saved)
            runner.run(rows[10:], resumed[10:])
            assert_array_equal(resumed[10:], whole[10:])
    for key, array in kept.items():
        assert_array_equal(saved[key], array)


@pytest.mark.parametrize("method", OPTIMAL)
def test_the_exact_forms_are_the_kalman_filter_of_a_linear_plant(method):
    from filterpy.common import van_loan_discretization
    from filterpy.kalman import predict, update

    # The input is a fourth state, so that one exponential holds it over the interval.
    A = np.array([[-0.5, 1, 0, 0], [-2, -0.4, 0.5, 0.3], [0, 0, -1, 1], [0, 0, 0, 0]])
    C, R = np.array([[1, 0, 0, 0], [0, 1, 0.5, 0]]), np.diag([0.1, 0.2]) ** 2
    x, P, before, total = np.zeros(4), np.diag([1.0, 1, 1, 0]), 0.0, 0.0
    result = result_of("linear", method)
    for time, (u, *y) in case("linear")[1].iterrows():
        x, P = predict(x, P, *van_loan_discretization(A, np.diag([0.1, 0.2, 0.3, 0]), time - before))
        x[3], before, read = u, time, np.isfinite(y)
        if read.any():
            x, P, v, _, S, _ = update(x, P, np.array(y)[read], R[read][:, read], C[read], return_all=True)
            total -= (v @ np.linalg.solve(S, v) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
        assert_allclose(result.mean.loc[time], x[:3], atol=1e-7)
        assert_allclose(result.sd.loc[time], P.diagonal()[:3] ** 0.5, rtol=1e-6)
    assert result.log_likelihood == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize("method", [*OPTIMAL, "euler", "particle"])
def test_an_exact_sensor_is_met(method):
    result, read = result_of("mixed", method), case("mixed")[1]["L"].dropna()
    assert_allclose(result.mean["tank.level"][read.index], read, atol=1e-5)
    assert result.sd["tank.level"][read.index].max() < 1e-5


@pytest.mark.parametrize("method", [*OPTIMAL, "euler", "particle"])
def test_an_exact_sensor_that_repeats_another_adds_nothing(method):
    plant, data = mixed(), case("mixed")[1][:1.0]
    plant.sensor("again", "tank.level", 0.0)
    twice = pt.estimate(plant, data.assign(again=data["L"]), method=method, **OPTIONS.get(method, {}))
    once = pt.estimate(mixed(), data, method=method, **OPTIONS.get(method, {}))
    assert_allclose(twice.mean, once.mean, atol=1e-8)
    assert twice.log_likelihood == pytest.approx(once.log_likelihood)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "open-loop"])
def test_a_spike_counts_as_an_absent_reading(method):
    plant, data, _ = case("discrete")
    spiked, absent = data[:2.5].copy(), data[:2.5].copy()
    spiked.loc[2.0, "X"], absent.loc[2.0, "X"] = 9.0, np.nan
    ours, expected = (
        pt.estimate(plant, d, method=method, **OPTIONS.get(method, {})) for d in (spiked, absent)
    )
    assert ours.verdicts.loc[2.0, "X"] == SPIKE
    assert ours.innovations.loc[2.0, "X"] > 7
    assert_allclose(ours.mean, expected.mean, atol=1e-12)


# A fixed gain has none for a parameter without drift, and the open loop reads nothing.
@pytest.mark.parametrize("method", sorted(set(METHODS) - {"open-loop", "stationary", "luenberger"}))
def test_a_tracked_parameter_is_found(method):
    data = pt.simulate(discrete(), 6, seed=4, changes={"unit.a": 0.7}).data
    result = pt.estimate(discrete(), data, method=method, track=["unit.a"], **OPTIONS.get(method, {}))
    assert result.sd["unit.a"].iloc[-1] < 0.015
    assert result.mean["unit.a"].iloc[-1] == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("method", sorted(set(METHODS) - TANGENT))
def test_bounds_hold_against_the_readings(method):
    unit, plant = pt.Unit("unit", period=1), pt.Flowsheet(dt=1)
    x = unit.state("x", 0.1, noise=0.1, initial_sd=0.1, bounds=(0, 1))
    unit.update(x, 0.9 * x)
    plant.add(unit)
    plant.sensor("X", "unit.x", 0.1)
    data = pt.simulate(plant, 12, seed=0).data - 0.5
    mean = pt.estimate(plant, data, method=method, screen=False, **OPTIONS.get(method, {})).mean["unit.x"]
    assert 0 <= mean.min() < 0.05


@pytest.mark.parametrize(("name", "method"), [pair for pair in PAIRS if not suits(*pair)])
def test_a_plant_that_does_not_suit_a_method_is_refused_with_the_reason(name, method):
    with pytest.raises(pt.InputError, match="one period"):
        result_of(name, method)


@every_method
def test_smoothing_narrows_the_error_bars_or_is_refused(method):
    plant, data, truth = case("discrete")
    if method not in SMOOTHABLE:
        with pytest.raises(pt.InputError, match="--smooth is for --method central or"):
            pt.estimate(plant, data, method=method, smooth=True)
        return
    smoothed, filtered = pt.estimate(plant, data, method=method, smooth=True), result_of("discrete", method)
    assert (smoothed.sd.iloc[:-1] < filtered.sd.iloc[:-1] + 1e-4).to_numpy().all()
    assert smoothed.sd.mean().mean() < 0.95 * filtered.sd.mean().mean()
    assert ((smoothed.mean - truth).abs() < 5 * smoothed.sd).to_numpy().all()
    assert_allclose(smoothed.mean.iloc[-1], filtered.mean.iloc[-1])
    assert smoothed.innovations.equals(filtered.innovations)


def test_all_methods_run_side_by_side():
    plant, data, truth = case("discrete")
    table = pt.compare(plant, data, truth=truth, methods=list(METHODS), particles=200, horizon=3).table
    assert list(table.index) == list(METHODS)
    assert_allclose(table["rmse_ratio"].drop("open-loop"), 1, atol=0.15)
    assert table.loc["open-loop", "rmse_ratio"] > 1.3
