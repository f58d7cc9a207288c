"""The simulator on plants that switch, against closed forms."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import plantest as pt


def model(rates, *initial, noise=0.0, extra=None):
    """A plant whose states are u.0, u.1, ... `extra` declares further arguments for `rates`."""
    unit = pt.Unit("u")
    states = [unit.state(f"x{k}", value, noise=noise) for k, value in enumerate(initial)]
    others = extra(unit, *states) if extra else ()
    for state, rate in zip(states, rates(*states, *others), strict=True):
        unit.derivative(state, rate)
    plant = pt.Flowsheet("s", start="initial")
    plant.add(unit)
    return plant


def course(plant, duration, dt, **options):
    truth = pt.simulate(plant, duration, dt, **{"noise": False} | options).truth
    return truth.index.to_numpy(), *truth.to_numpy().T


@pytest.mark.parametrize("dt", [5.0, 0.3])
@pytest.mark.parametrize(
    "pump",
    [
        lambda h: ca.if_else(h < 1, 1.0, 0.0),
        lambda h: 1 - (h >= 1),
        lambda h: (1 - ca.sign(h - 1)) / 2 - ca.fmax(h - 9, 0),
        lambda h: 1 - ca.floor(h),
        lambda h: ca.if_else(ca.logic_and(h**2 <= 1, h > -1), 1, 0),
    ],
)
def test_a_pump_trips_at_its_level(pump, dt):
    t, h = course(model(lambda h: [pump(h)], 0.0), 15, dt)
    np.testing.assert_allclose(h, np.minimum(t, 1), atol=1e-8)


def test_a_thermostat_slides_along_its_switch_until_it_is_too_cold_outside():
    plant = model(lambda T, out: [-0.1 * (T - out) + 5 * (T < 22), -1.0], 20.0, 10.0)
    t, T, _ = course(plant, 60, 2)
    late = np.maximum(t - 38, 0)  # full power loses the fight at -28
    np.testing.assert_allclose(T[1:], (22 - late + 10 * (1 - np.exp(-late / 10)))[1:], atol=1e-5)


def test_dry_friction_takes_the_same_from_each_swing_and_then_holds():
    t, x, v = course(model(lambda x, v: [v, -x - 0.4 * ca.sign(v)], 3.0, 0.0), 20, 1.7)
    swing = np.minimum(t // np.pi, 3)
    expected = (-1) ** swing * 0.4 + (2.6 - 0.8 * swing) * np.cos(np.minimum(t, 4 * np.pi))
    np.testing.assert_allclose(x, expected, atol=2e-5)
    assert abs(v[-1]) < 1e-9


def test_no_pulse_is_missed_however_narrow():
    plant = model(lambda t, dosed: [1.0, 1e4 * (ca.fmod(t, 3.0) > 3 - 1e-4)], 0.0, 0.0)
    t, _, dosed = course(plant, 100, 20)
    np.testing.assert_allclose(dosed, t // 3, rtol=1e-4)
    plant = model(lambda t, dosed: [1.0, ca.sin(t) > 0.9999], 0.0, 0.0)
    assert course(plant, 50, 50)[2][-1] == pytest.approx(8 * 2 * np.arccos(0.9999), rel=1e-4)


def test_several_switches_slide_at_once():
    def rates(a, b, used):
        return [-a + 0.5 * b + 3 * (a < 1), 0.25 * a - b + 4 * (b < 1.5), (a < 1) + 10 * (b < 1.5)]

    _, a, b, used = course(model(rates, 0.0, 0.0, 0.0), 6, 2)
    np.testing.assert_allclose([a[1:], b[1:]], [[1] * 3, [1.5] * 3], atol=1e-8)
    np.testing.assert_allclose(np.diff(used)[1:], 2 * (0.25 / 3 + 10 * 1.25 / 4), rtol=1e-6)


def test_the_tighter_of_two_interlocks_holds():
    def rates(T, wall):
        return [-T + 9 * ca.logic_and(T < 3, wall < 2), T - wall]

    _, T, wall = course(model(rates, 0.0, 0.0), 60, 3)
    assert T.max() < 3 + 1e-8
    assert wall[-1] == pytest.approx(2, abs=0.01)
    assert T[-1] == pytest.approx(2, abs=0.1)


def test_a_switch_on_an_algebraic_variable_and_one_in_its_equation():
    def extra(unit, h):
        pressure, flow = unit.algebraic("pressure", 0.0), unit.algebraic("flow", 1.0)
        unit.equation(pressure**3 + pressure, 10 * h)
        unit.equation(flow**3 + flow, ca.if_else(pressure < 2, 10, -2))
        return (flow,)

    t, h, *_ = course(model(lambda h, flow: [flow], 0.0, extra=extra), 3, 0.3)
    np.testing.assert_allclose(h, np.minimum(2 * t, 1), atol=1e-8)


def test_a_relay_behind_a_lag_chatters_to_rest():
    _, heater, room = course(
        model(lambda heater, room: [4 * (room < 1) - heater, heater - room], 0.0, 0.0), 400, 5
    )
    np.testing.assert_allclose(room[-20:], 1, atol=1e-3)
    np.testing.assert_allclose(heater[-20:], 1, atol=0.1)


def test_a_relay_behind_three_lags_keeps_its_cycle():
    def rates(a, b, c, power):
        return [power - a, a - b, b - c]

    _, *states = course(model(lambda a, b, c: rates(a, b, c, 2 * (c < 1)), 0.0, 0.0, 0.0), 30, 7.5)
    x, now, on = np.zeros(3), 0.0, True
    while now < 30:

        def event(t, x):
            return x[2] - 1

        event.terminal, event.direction = True, 1 if on else -1
        way = solve_ivp(
            lambda t, x, on=on: rates(*x, 2 * on), (now, 30), x, events=event, rtol=1e-11, atol=1e-12
        )
        x, now, on = way.y[:, -1], way.t[-1], not on
    np.testing.assert_allclose(np.array(states)[:, -1], x, atol=1e-4)


@pytest.mark.parametrize("speed", [1e4, 1e9])
def test_a_stiff_plant_switches_on_time(speed):
    plant = model(lambda h, valve: [valve, speed * ((h < 1) - valve)], 0.0, 0.0)
    t, h, _ = course(plant, 3, 0.75)
    np.testing.assert_allclose(h[1:], np.minimum(t - 1 / speed, 1 + 1 / speed)[1:], atol=2e-6)


def test_a_branch_may_have_no_equations_beyond_its_switch():
    _, h = course(model(lambda h: [ca.if_else(h > 1, -1 - ca.sqrt(h - 1), 0)], 2.0), 2, 0.5)
    assert h[-1] == pytest.approx(1, abs=1e-8)
    root = np.sqrt(h[1] - 1)
    assert 2 * (1 - root) - 2 * np.log(2 / (1 + root)) == pytest.approx(0.5, abs=1e-5)


def test_an_input_throws_a_switch_between_rows():
    plant = model(lambda h, level: [level > 1], 0.0, extra=lambda unit, h: [unit.input("level", 0.0)])
    plant.input("L", "u.level", interpolate=True)
    assert course(plant, 4, 4, changes={"L": lambda t: t})[1][-1] == pytest.approx(3, abs=1e-6)


def test_noise_on_a_thermostat_has_the_stationary_law_of_its_two_drifts():
    """Exponential tails on both sides, each with the mean noise^2 / (2 drift)."""
    T = course(model(lambda T: [-1.2 + 5 * (T < 0)], 0.0, noise=0.05), 1000, 1, noise=True)[1][1:]
    above, below = 0.05**2 / 2.4, 0.05**2 / 7.6
    assert T.mean() == pytest.approx(above - below, abs=0.2 * np.hypot(above, below))
    assert T.std() == pytest.approx(np.hypot(above, below), rel=0.15)


@pytest.mark.parametrize("mode", ["state", "parameter"])
def test_an_interlock_whose_sides_meet_at_the_start_is_still_a_switch(mode):
    def rates(h, T, selector):
        hot = T > 60 if mode == "state" else selector > 0.5
        return [0.2 * ca.if_else(h < 1, 1, ca.if_else(hot, -1, 1 / h)), 100 - T]

    plant = model(rates, 0.5, 20.0, extra=lambda unit, *_: [unit.parameter("selector", 0.0)])
    t, h, *_ = course(plant, 8, 1.0, changes={"u.selector": {1: 1.0}})
    np.testing.assert_allclose(h, np.minimum(0.5 + 0.2 * t, 1), atol=1e-8)


@pytest.mark.parametrize("count", [30, 301])
def test_a_stiff_plant_with_a_guard_keeps_the_spread_of_its_noise(count):
    def rates(*x):
        return [1e4 * (ca.if_else(x[0] > 1e-6, 1 / x[0], 0) - 1), *(1e4 * (1 - other) for other in x[1:])]

    _, *paths = course(model(rates, *[1.0] * count, noise=0.1), 900 // count, 1.0, noise=True)
    assert np.std(np.array(paths)[:, 1:]) == pytest.approx(0.1 / 2e4**0.5, rel=0.15)
