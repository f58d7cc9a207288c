"""Equations that end at a state's bound."""

import casadi as ca
import numpy as np
import pytest

import plantest as pt
from plantest.model.assembly import assemble


def tanks(level, feed):
    plant = pt.Flowsheet(dt=0.1)
    plant.add(pt.units.feed("feed", flow=feed))
    for name, source in (("upper", "feed"), ("lower", "upper")):
        unit = pt.Unit(name)
        h = unit.state("level", level, noise=0.01, bounds=(0, None))
        unit.derivative(h, unit.inlet("inlet", ["flow"]).flow - 0.5 * ca.sqrt(h))
        unit.outlet("outlet", flow=0.5 * ca.sqrt(h))
        plant.add(unit)
        plant.connect(f"{source}.outlet", f"{name}.inlet")
    plant.sensor("LT", "lower.level", 0.01)
    return plant


def test_a_tank_drains_by_torricellis_law_and_stays_empty():
    level = pt.simulate(tanks(1.0, 0.0), 10, noise=False).truth["upper.level"]
    np.testing.assert_allclose(level, np.maximum(1 - level.index / 4, 0) ** 2, atol=1e-7)


def test_the_steady_state_is_found_from_empty():
    np.testing.assert_allclose(pt.steady_state(tanks(0.0, 0.4)), 0.64)


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_error_bars_hold_while_tanks_fill_from_empty(method):
    plant, errors = tanks(0.0, 0.5), []
    for seed in range(10):
        run = pt.simulate(plant, 20, seed=seed)
        result = pt.estimate(plant, run.data, method=method)
        errors.append((((result.mean - run.truth) / result.sd) ** 2).iloc[1:].mean())
    np.testing.assert_allclose(np.mean(errors, axis=0), 1, atol=0.35)


def test_only_the_equation_that_ends_is_continued():
    unit = pt.Unit("u")
    x, y = (unit.state(name, 0.5, bounds=(0, 1)) for name in "xy")
    unit.derivative(x, (1 - x) ** 1.5 + y)
    unit.derivative(y, x)
    plant = pt.Flowsheet()
    plant.add(unit)
    assert assemble(plant).function([1.5, 2.0])[0].nonzeros() == pytest.approx([2.0, 1.5])
