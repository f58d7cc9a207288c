"""Plants that start on a kink. What becomes of their errors is known from the equations."""

import casadi as ca
import numpy as np
import pytest

import plantest as pt


def plant_of(rates, start, reading, *, period=None, steady=False, bounds=(None, None)):
    unit = pt.Unit("unit", period=period)
    x = [unit.state(f"x{k}", value, noise=0.01, bounds=bounds) for k, value in enumerate(start)]
    for state, rate in zip(x, rates(*x), strict=True):
        unit.update(state, state + period * rate) if period else unit.derivative(state, rate)
    plant = pt.Flowsheet(dt=0.25, start="steady" if steady else "initial")
    plant.add(unit)
    plant.sensor("Y", reading(*x), 0.02)
    return plant


def verdicts(plant):
    return list(pt.check(plant).variables["verdict"])


def layers(*x):
    """A monotone chain, whose layers all come to 1. With every flux held by the layer below, it is unstable."""
    flux = [21, *(x[k] + 20 * ca.fmin(x[k], x[k + 1]) for k in range(len(x) - 1)), 21 * x[-1]]
    return [flux[k] - flux[k + 1] for k in range(len(x))]


def test_layers_on_the_kink_of_their_flux_are_seen_from_the_last():
    found = pt.check(plant_of(layers, [1.0] * 5, lambda *x: x[-1]))
    assert set(found.variables["verdict"]) == {"observable"}
    assert np.isfinite(found.variables["sd"]).all()
    assert any("starts on a kink in unit.x0" in note for note in found.notes)


@pytest.mark.parametrize("start", [[1.0] * 5, [1.1, 0.9, 1.2, 0.8, 1.3]])
def test_errors_in_unread_layers_die_out_although_some_sides_are_unstable(start):
    plant = plant_of(lambda y, *x: [-y, *layers(*x)], [0.0, *start], lambda y, *x: y, steady=True)
    assert verdicts(plant) == ["observable", *["detectable"] * 5]


@pytest.mark.parametrize("period", [None, 0.25])
@pytest.mark.parametrize("law", [lambda head: ca.fmax(head, 0), lambda head: (head + ca.fabs(head)) / 2])
def test_a_level_below_the_crest_of_a_weir_stays_unknown(law, period):
    plant = plant_of(lambda h, y: [-law(h - 2), law(h - 2) - y], [2.0, 0.0], lambda h, y: y, period=period)
    found = pt.check(plant)
    assert list(found.variables["verdict"]) == ["neither", "observable"]
    assert found.variables.loc["unit.x0", "sd"] == np.inf
    assert any("unit.x0 differs from side to side" in note for note in found.notes)


@pytest.mark.parametrize(("decay", "verdict"), [(0.01, "detectable"), (0.0, "neither")])
def test_a_sensor_at_the_end_of_its_range_sees_one_side_only(decay, verdict):
    assert verdicts(plant_of(lambda x: [decay * (5 - x)], [5.0], lambda x: ca.fmin(x, 5))) == [verdict]


def test_an_error_that_grows_on_one_side_is_not_said_to_die_out():
    plant = plant_of(lambda x, y: [ca.fmax(0.5 * x, 3 * x) - x, -y], [0.0, 0.0], lambda x, y: y)
    assert verdicts(plant) == ["neither", "observable"]
    plant = plant_of(lambda x, y: [ca.fmax(-5 * x, 0.1 * x), -y], [0.0, 0.0], lambda x, y: y)
    assert verdicts(plant) == ["neither", "observable"]


def test_an_empty_tank_empties_again():
    plant = plant_of(lambda h, y: [-ca.sqrt(h), 1 - y], [0.0, 1.0], lambda h, y: y, bounds=(0, None))
    assert verdicts(plant) == ["detectable", "observable"]


def test_a_slope_that_passes_through_zero_is_no_kink():
    found = pt.check(plant_of(lambda x, y: [-x, x**2 - y], [0.0, 0.0], lambda x, y: y))
    assert list(found.variables["verdict"]) == ["detectable", "observable"]
    assert not any("kink" in note for note in found.notes)
