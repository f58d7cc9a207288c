"""Plants that come to rest on a switch: their steady states, and what `check` says there."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plantest as pt


def plant_of(rates, start, read=0):
    unit, plant = pt.Unit("u"), pt.Flowsheet(dt=0.5, start="steady")
    x = [unit.state(f"x{k}", value, noise=0.01) for k, value in enumerate(start)]
    for state, rate in zip(x, rates(*x), strict=True):
        unit.derivative(state, rate)
    plant.add(unit)
    plant.sensor("Y", x[read], 0.1)
    return plant


def room(T, wall):
    return [wall - T - 0.1 * (T - 10) + ca.if_else(T < 22, 15, 0), 0.1 * (T - wall) - 0.1 * (wall - 10)]


def mass(x, v):
    return [v, -x - 0.3 * ca.sign(v)]


def tripped(h, other):
    return [ca.if_else(h < 1, 1.5 - h, 0), -other]


@pytest.mark.parametrize(
    ("rates", "start", "rest"),
    [
        (room, [20, 12], [22, 16]),
        (tripped, [0.2, 1], [1, 0]),
        (mass, [2, 0], [-0.2, 0]),  # each half swing is 0.6 shorter
        (lambda h, q: [ca.if_else(h < 1, 1, 0) - 0.3, ca.if_else(h < 1, 1, 0) - q], [0, 0], [1, 0.3]),
        (lambda T, q: [q - T, ca.if_else(T < 1, 3, 0) - q], [0, 0], [1, 1]),
        (lambda h: [1 - 0.4 * ca.floor(h)], [0], [3]),
        (lambda x: [ca.if_else(x > 0.5, 2, 0.6) - x], [0], [2]),
        (lambda T: [0.1 * (10 - T) + ca.if_else(T < 22, 1, 0)], [25], [20]),
        (lambda T, slow: [ca.if_else(T < 1, 3, 0) - T, 1e-7 * (T - slow)], [1, 0.9], [1, 1]),
        (lambda p: [ca.if_else(p < 2e5, 1, 0)], [0], [2e5]),
    ],
    ids=[
        "thermostat",
        "trip",
        "friction",
        "duty",
        "lagging",
        "stages",
        "latch",
        "weak heater",
        "slow",
        "far",
    ],
)
def test_the_steady_state_is_where_the_motion_ends(rates, start, rest):
    assert_allclose(pt.steady_state(plant_of(rates, start)), rest, atol=1e-6)


def test_a_stuck_mass_is_at_rest_whatever_its_units():
    plant = plant_of(lambda x, v: [v / 90, (-x - 270 * ca.sign(v)) / 90], [1800, 0])
    assert_allclose(pt.steady_state(plant), [-180, 0], atol=1e-4)


def test_a_relay_that_cycles_has_no_steady_state():
    plant = plant_of(lambda a, b, c: [b - a, c - b, ca.if_else(a < 1, 3, 0) - c], [0, 0, 0])
    with pytest.raises(pt.InputError, match=r"keeps switching, and u\.x\d moves between"):
        pt.steady_state(plant)


def test_a_tank_that_overfills_has_none():
    with pytest.raises(pt.InputError, match=r"No steady state found: u\.x0"):
        pt.steady_state(plant_of(lambda h: [1 - ca.if_else(h > 1, 0.5, 0)], [0]))


def heated():
    unit, plant = pt.Unit("u"), pt.Flowsheet(dt=0.5, start="steady")
    T, flue = unit.state("T", 15, initial_sd=0.1), unit.state("flue", 0, initial_sd=0.1)
    heat = unit.output("heat", ca.if_else(T < 20, 5, 0))
    unit.derivative(T, heat - unit.parameter("loss", 2.0, sd=0.3))
    unit.derivative(flue, heat - flue)
    plant.add(unit)
    plant.sensor("Y", flue, 0.1)
    return plant


def test_an_output_that_jumps_at_rest_is_named():
    with pytest.warns(pt.PlantestWarning, match="u.heat can jump"):
        assert pt.steady_state(heated())["u.flue"] == pytest.approx(2.0)


@pytest.mark.filterwarnings("ignore:These data cannot determine")
def test_a_tracked_load_widens_what_follows_the_duty_and_not_what_is_held():
    plant = heated()
    data = pt.simulate(plant, 0.5, noise=False).data
    data.iloc[0] = np.nan
    first = pt.estimate(plant, data, track="u.loss").sd.iloc[0]
    assert_allclose(first[["u.T", "u.flue"]], [0.1, np.hypot(0.1, 0.3)], rtol=1e-3)


@pytest.mark.parametrize(
    ("rates", "start", "read", "verdicts"),
    [
        (room, [20, 12], 0, ["observable", "detectable"]),  # the heater hides the wall from the room
        (mass, [2, 0], 1, ["neither", "observable"]),  # a stuck mass does not show where it is
        (tripped, [0.2, 1], 1, ["neither", "observable"]),
        (tripped, [0.2, 1], 0, ["observable", "detectable"]),
        (lambda h, y: [ca.if_else(h < 1, 1, 0) - 0.3, -y], [0, 1], 1, ["detectable", "observable"]),
    ],
)
def test_verdicts_allow_for_the_switch(rates, start, read, verdicts):
    found = pt.check(plant_of(rates, start, read))
    assert list(found.variables["verdict"]) == verdicts
    assert any("starts on a switch in u.x" in note for note in found.notes)


def test_a_hidden_wall_has_the_variance_of_its_own_noise():
    found = pt.check(plant_of(room, [20, 12]))
    assert found.variables.loc["u.x1", "sd"] == pytest.approx(0.01 / np.sqrt(2 * 0.2))


def test_a_switch_among_discrete_units_is_not_checked():
    plant, timer = plant_of(room, [20, 12]), pt.Unit("plc", period=0.5)
    state = timer.state("s", 1.0, noise=0.1)
    timer.update(state, 0.5 * state)
    plant.add(timer)
    with pytest.warns(pt.PlantestWarning, match="on a switch in u.x0, and is not checked"):
        found = pt.check(plant)
    assert found.variables.loc["u.x0", "verdict"] == "not checked"
    assert found.variables.loc["u.x1", "value"] == pytest.approx(16)
    assert "Not checked" in repr(found)


def test_a_linear_model_on_a_switch_comes_with_a_warning():
    with pytest.warns(pt.PlantestWarning, match="on a switch in u.x0"):
        pt.linearise(plant_of(room, [20, 12]))
