"""Stable plants whose variables start at about zero, or lie far below the terms that fix them."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import plantest as pt


def alone(unit, start="initial"):
    plant = pt.Flowsheet("s", start=start)
    plant.add(unit)
    return plant


def last(plant, duration, **options):
    return pt.simulate(plant, duration, duration, noise=False, **options).truth.iloc[-1]


@pytest.mark.parametrize(("ambient", "guess"), [(0.0, 1.0), (0.0, 0.0), (1e7, 0.0)])
def test_a_dead_ended_vessel_whose_flows_rest_at_zero_follows_a_step(ambient, guess):
    for first, second in np.random.default_rng(0).uniform(0.3, 3, (5, 2)):
        unit = pt.Unit("u")
        header, vessel = unit.state("header", ambient + 3), unit.state("vessel", ambient + 2)
        between = unit.algebraic("between", ambient + 2.5)
        entering, leaving = unit.algebraic("entering", guess), unit.algebraic("leaving", guess)
        unit.equation(header - between, entering * (unit.parameter("first", first) + ca.fabs(entering)))
        unit.equation(between - vessel, leaving * (unit.parameter("second", second) + ca.fabs(leaving)))
        unit.equation(entering, leaving)
        unit.derivative(header, unit.parameter("feed", 1.3) - (header - ambient) - entering)
        unit.derivative(vessel, 1e5 * leaving)
        plant = alone(unit, "steady")
        plant.input("F", "u.feed")
        plant.sensor("P", "u.header", 0.01)
        run = pt.simulate(plant, 4, 1, changes={"F": {1: 2.3}})
        expected = 2.3 - np.exp(-np.maximum(run.truth.index - 1, 0) / (1 + 1e-5))
        np.testing.assert_allclose(run.truth["u.vessel"] - ambient, expected, atol=1e-4 + 1e-8 * ambient)
        assert pt.estimate(plant, run.data).mean["u.vessel"].iloc[-1] - ambient == pytest.approx(
            2.25, abs=0.05
        )


@pytest.mark.parametrize(("speed", "size"), [(1e3, 1.0), (1e9, 1.0), (1e3, 1e-9), (1e9, 1e9)])
def test_a_stiff_dae_crosses_a_day_in_one_interval(speed, size):
    unit = pt.Unit("u")
    amount, shown = unit.state("amount", 2 * size), unit.state("shown", 0.0)
    rate = unit.algebraic("rate", 1.0)
    unit.equation(rate, unit.parameter("k", 0.7 / size) * amount**2)
    unit.derivative(amount, -rate)
    unit.derivative(shown, unit.parameter("speed", speed) * (amount - shown))
    plant, expected = alone(unit), 2 * size / (1 + 1.4 * 86400)
    assert last(plant, 86400)["u.amount"] == pytest.approx(expected, rel=1e-5, abs=0)
    if (speed, size) == (1e3, 1.0):
        plant.sensor("A", "u.amount", 1e6)
        mean = pt.estimate(plant, pd.DataFrame({"time": [0, 86400], "A": 2.0})).mean
        assert mean["u.amount"].iloc[-1] == pytest.approx(expected, rel=1e-5)


def test_robertsons_reaction_as_a_dae_reaches_its_published_end():
    """The value is that of Mazzia and Magherini, "Test set for initial value problem solvers"."""
    unit = pt.Unit("u")
    a, b, c = unit.state("a", 1.0), unit.state("b", 0.0), unit.algebraic("c", 0.0)
    unit.derivative(a, 1e4 * b * c - 0.04 * a)
    unit.derivative(b, 0.04 * a - 1e4 * b * c - 3e7 * b**2)
    unit.equation(a + b + c, 1)
    assert last(alone(unit), 1e11)["u.a"] == pytest.approx(2.08334e-8, rel=1e-3)


@pytest.mark.parametrize("start", [1e-12, 1e-30, 1e-200])
def test_a_start_that_only_stands_for_zero_sets_no_scale(start):
    unit = pt.Unit("u")
    level, spill, total = (unit.state(name, start) for name in ("level", "spill", "total"))
    flow = unit.algebraic("flow", start)
    unit.equation(flow + flow**3, spill + spill**3)
    unit.derivative(level, 1.0)
    unit.derivative(spill, 1e6 * (ca.fmax(level - 1, 0) - flow))
    unit.derivative(total, flow)
    assert last(alone(unit), 3)["u.total"] == pytest.approx(2 - 2e-6, rel=1e-7)
