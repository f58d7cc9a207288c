"""Estimates near switches, against the laws of diffusions and a simulation by Euler and Maruyama's plain rule."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import plantest as pt


def wired(*units, links=(), **sensors):
    plant = pt.Flowsheet("s", start="initial")
    plant.add(*units)
    for link in links:
        plant.connect(*link)
    for tag, (measures, sd) in sensors.items():
        plant.sensor(tag, measures, sd)
    return plant


def scalar(rate, start, noise, sd):
    unit = pt.Unit("u")
    x = unit.state("x", start, noise=noise, initial_sd=sd)
    unit.derivative(x, rate(x))
    unit.output("on", x < 1)
    return wired(unit, X=("u.x", 0.1))


def walked(rates, start, noise, rows, dt, seed, steps=200):
    random, x, path = np.random.default_rng(seed), np.array(start, dtype=float), []
    for kicks in random.standard_normal((rows, steps, len(x))) * noise * (dt / steps) ** 0.5:
        path.append(x)
        for kick in kicks:
            x = x + np.multiply(rates(*x), dt / steps) + kick
    return np.array(path), random


def table(dt, **columns):
    frame = pd.DataFrame(columns)
    return frame.set_index(pd.Index(dt * np.arange(len(frame)), name="time"))


def honesty(result, names, truth):
    """True over claimed sd."""
    errors, sd = (result.mean[names] - truth)[10:], result.sd[names][10:]
    return np.sqrt((errors**2).mean() / (sd**2).mean()).to_numpy()


@pytest.mark.parametrize(
    "method", ["central", "distributed", "ukf", "square-root", "euler", "mhe", "particle"]
)
def test_a_tripped_pump_leaves_a_reflected_random_walk(method):
    plant = scalar(lambda h: ca.if_else(h < 1, 1.0, 0.0), 0.0, 0.001, 0.001)
    result = pt.estimate(plant, table(5.0, X=[0.0] + 3 * [np.nan]), method=method)
    spread = 0.001 * np.sqrt([4, 9, 14])
    mean, sd = 1 + spread * (2 / np.pi) ** 0.5, spread * (1 - 2 / np.pi) ** 0.5
    np.testing.assert_allclose((result.mean["u.x"][1:] - mean) / sd, 0, atol=0.4)
    np.testing.assert_allclose(result.sd["u.x"][1:], sd, rtol=0.2)


def test_a_thermostat_forgets_its_start_and_keeps_the_spread_of_its_stationary_law():
    plant = scalar(lambda T: -1.2 + 5 * (T < 1), -1.0, 0.05, 0.1)
    result = pt.estimate(plant, table(2.0, X=[-1.0] + 20 * [np.nan]))
    above, below = 0.05**2 / 2.4, 0.05**2 / 7.6
    assert result.mean["u.x"][1:].mean() - 1 == pytest.approx(above - below, abs=0.25 * above)
    assert result.sd["u.x"][1:].mean() == pytest.approx(np.hypot(above, below), rel=0.2)


def test_an_output_that_jumps_has_the_mean_and_spread_of_its_odds():
    result = pt.estimate(scalar(lambda x: 0.1, 0.5, 0.0, 0.1), table(1.0, X=[0.5] + 9 * [np.nan]))
    odds = norm.cdf(1, result.mean["u.x"], result.sd["u.x"])
    np.testing.assert_allclose(result.mean["u.on"], odds, atol=0.01)
    np.testing.assert_allclose(result.sd["u.on"], np.sqrt(odds * (1 - odds)), atol=0.02)


def relay():
    heater, room = pt.Unit("heater"), pt.Unit("room")
    a, b = (heater.state(name, 0.0, noise=0.03, initial_sd=0.1) for name in "ab")
    c, d = (room.state(name, 0.0, noise=0.03, initial_sd=0.1) for name in "cd")
    heater.derivative(a, 2 * (heater.inlet("signal", ["c"]).c < 1) - a)
    heater.derivative(b, a - b)
    heater.outlet("air", b=b)
    room.derivative(c, room.inlet("air", ["b"]).b - c)
    room.derivative(d, c - d)
    room.outlet("signal", c=c)
    room.outlet("wall", d=d)
    hall = pt.Unit("hall")
    e = hall.state("e", 0.0, noise=0.03, initial_sd=0.1)
    hall.derivative(e, hall.inlet("wall", ["d"]).d - e)
    links = [("heater.air", "room.air"), ("room.signal", "heater.signal"), ("room.wall", "hall.wall")]
    return wired(heater, room, hall, links=links, C=("room.c", 0.03), E=("hall.e", 0.03))


@pytest.fixture(scope="module")
def cycle():
    def rates(a, b, c, d, e):
        return [2 * (c < 1) - a, a - b, b - c, c - d, d - e]

    truth, random = walked(rates, np.zeros(5), 0.03, 240, 0.5, 0)
    readings = truth[:, [2, 4]] + 0.03 * random.standard_normal((240, 2))
    return table(0.5, C=readings[:, 0], E=readings[:, 1]), truth


def test_a_relay_between_units_joins_their_filters_and_its_error_bars_hold(cycle):
    data, truth = cycle
    central, split = (pt.estimate(relay(), data, method=method) for method in ("central", "distributed"))
    assert split.filters == (("heater", "room"), ("hall",))
    names = ["heater.a", "heater.b", "room.c", "room.d", "hall.e"]
    for result in (central, split):
        np.testing.assert_allclose(honesty(result, names, truth), 1, atol=0.2)
    assert (((split.mean - central.mean) / central.sd)[names].std() < 0.2).all()


def test_a_run_that_is_saved_and_opened_draws_the_same_members(cycle, tmp_path):
    data = cycle[0][:30]
    online = pt.OnlineEstimator(relay())
    for time, row in data.iterrows():
        if time == 8:
            online.save(tmp_path / "saved.npz")
            online = pt.OnlineEstimator.load(tmp_path / "saved.npz", relay())
        last = online.update(time, row.to_dict())
    np.testing.assert_allclose(last.mean, pt.estimate(relay(), data).mean.iloc[-1], rtol=1e-6)


def test_the_error_bars_hold_through_sticking_and_slipping():
    def rates(x, v, pull, turn):
        return [v, pull - x - 0.4 * ((v > 0) * 2 - 1), 0.2 * turn, -0.2 * pull]

    unit, noise, start = pt.Unit("u"), [0.001, 0.05, 0.01, 0.01], [0, 0, 0, 1.0]
    states = [unit.state(f"x{k}", start[k], noise=noise[k], initial_sd=0.02) for k in range(4)]
    for state, rate in zip(states, rates(*states), strict=True):
        unit.derivative(state, rate)
    truth, random = walked(rates, start, np.array(noise), 200, 0.5, 1)
    result = pt.estimate(
        wired(unit, X=("u.x0", 0.02)), table(0.5, X=truth[:, 0] + random.normal(0, 0.02, 200))
    )
    np.testing.assert_allclose(honesty(result, ["u.x0", "u.x1"], truth[:, :2]), 1, atol=0.2)


@pytest.mark.parametrize("method", ["central", "distributed", "ukf", "square-root", "particle"])
def test_a_reading_that_jumps_is_no_spike(method):
    unit = pt.Unit("u")
    level = unit.state("level", 1.0, noise=0.1, initial_sd=0.1)
    unit.derivative(level, 0.2 * (1 - level))
    unit.output("flow", ca.if_else(level > 1, 2 + level, 0))
    truth, random = walked(lambda h: [0.2 * (1 - h)], [1.0], 0.1, 200, 1.0, 2, steps=20)
    h = truth[:, 0]
    data = table(1.0, L=random.normal(h, 0.2), F=random.normal((h > 1) * (2 + h), 0.05))
    result = pt.estimate(wired(unit, L=("u.level", 0.2), F=("u.flow", 0.05)), data, method=method)
    assert honesty(result, ["u.level"], truth) == pytest.approx(1, abs=0.2)
    assert (result.mean["u.level"] - h).std() < 0.09  # the level sensor alone gives 0.11


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_a_sampled_controller_with_hysteresis_is_followed(method):
    room, logic = pt.Unit("room"), pt.Unit("logic", period=0.25)
    T, on = room.state("T", 20.0, noise=0.05, initial_sd=0.1), logic.state("on", 1.0, initial_sd=0.0)
    room.derivative(T, 1 - 0.1 * T + 2 * room.inlet("power", ["on"]).on)
    seen = logic.inlet("air", ["T"]).T
    logic.update(on, ca.if_else(seen > 23, 0, ca.if_else(seen < 21, 1, on)))
    room.outlet("air", T=T)
    logic.outlet("power", on=on)
    links = [("room.air", "logic.air"), ("logic.power", "room.power")]
    random, now, power, truth, keep = np.random.default_rng(3), 20.0, 1.0, [], np.exp(-0.025)
    for _ in range(600):
        truth.append(now)
        now = (
            keep * now + (1 - keep) * (10 + 20 * power) + random.normal(0, 0.05 * (5 * (1 - keep**2)) ** 0.5)
        )
        power = 0.0 if now > 23 else 1.0 if now < 21 else power
    path = np.array(truth[::2])
    plant = wired(room, logic, links=links, TT=("room.T", 0.1))
    result = pt.estimate(plant, table(0.5, TT=random.normal(path, 0.1)), method=method)
    assert honesty(result, ["room.T"], path[:, None]) == pytest.approx(1, abs=0.2)


def test_a_kink_written_with_a_sign_joins_no_filters():
    tanks = pt.Unit("first"), pt.Unit("second")
    for unit, name in zip(tanks, ("first", "second"), strict=True):
        level = unit.state("h", 1.0 + (name == "first"), noise=0.01)
        head = unit.inlet("other", ["h"]).h - level
        unit.derivative(
            level, 0.01 * ca.sign(head) * ca.fabs(head) ** 1.5 + ca.if_else(head > 0, head, 0) / 99
        )
        unit.outlet("own", h=level)
    plant = wired(
        *tanks, links=[("first.own", "second.other"), ("second.own", "first.other")], X=("first.h", 0.1)
    )
    assert len(pt.estimate(plant, table(1.0, X=[2.0, 2.0]), method="distributed").filters) == 2


def test_a_linear_method_says_that_it_cannot_see_a_switch():
    with pytest.warns(pt.PlantestWarning, match="jump at a switch"):
        pt.estimate(scalar(lambda x: x < 1, 0.0, 0.1, 0.1), table(1.0, X=[0.0, 1.0]), method="kalman")


@pytest.mark.parametrize(
    ("strength", "filters"),
    [
        (lambda M, V: ca.if_else(V > 1e-6, M / V, 0), 2),
        (lambda M, V: ca.if_else(V > 0, M / V, 0), 2),
        (lambda M, V: ca.if_else(V > 0.8, M / V, 0), 1),
    ],
)
def test_a_guard_against_division_by_zero_joins_no_filters(strength, filters):
    first, second = pt.Unit("first"), pt.Unit("second")
    V, M, c = first.state("V", 1.0, noise=0.01), first.state("M", 0.5), second.state("c", 0.5, noise=0.01)
    first.derivative(V, 1 - V)
    first.derivative(M, 0.5 - strength(M, V))
    first.outlet("out", c=strength(M, V))
    second.derivative(c, second.inlet("in", ["c"]).c - c)
    plant = wired(first, second, links=[("first.out", "second.in")], C=("second.c", 0.1))
    assert len(pt.estimate(plant, table(1.0, C=[0.5, 0.5]), method="distributed").filters) == filters


def after_a_gap(rates, start, noise, gap):
    """The sds that the filter gives."""
    unit = pt.Unit("u")
    states = [unit.state(f"x{k}", value, noise=noise[k], initial_sd=0.05) for k, value in enumerate(start)]
    for state, rate in zip(states, rates(*states), strict=True):
        unit.derivative(state, rate)
    return pt.estimate(wired(unit, X=("u.x0", 0.1)), table(gap, X=[start[0], np.nan])).sd.iloc[-1].to_numpy()


@pytest.mark.parametrize(
    ("rates", "start"),
    [
        (lambda T, H: [H - 0.1 * (T - 10), (5 * (T < 22) - H) / 2], [22.0, 1.2]),
        (lambda c, b, a: [b - c, a - b, 2 * (c < 1) - a], [1.0, 1.0, 1.0]),
    ],
)
def test_a_relay_still_cycles_after_a_long_gap(rates, start):
    paths, random, step = np.tile(start, (300, 1)).T, np.random.default_rng(0), 2e-3
    for _ in range(10_000):
        paths = paths + step * np.array(rates(*paths)) + random.normal(0, 0.05 * step**0.5, paths.shape)
    sd = after_a_gap(rates, start, [0.05] * len(start), 250.0)
    np.testing.assert_allclose(sd, paths.std(axis=1), rtol=0.35)


def test_a_mode_that_swings_gathers_its_noise_over_a_gap():
    sd = after_a_gap(lambda x, v: [v, -x - 0.05 * v - 1e-4 * ca.sign(v)], [0.0, 0.0], [0.0, 0.1], 100.0)
    assert np.mean(sd**2) == pytest.approx(0.1**2 / (2 * 0.05), rel=0.3)


def test_a_seam_that_the_noise_drowns_is_left_to_the_tangent():
    plant = scalar(lambda x: 1 - x + ca.if_else(x < 1, 1e-4, 0), 1.0, 0.1, 0.0)
    result = pt.estimate(plant, table(0.5, X=[1.0] + 5 * [np.nan]))
    exact = 0.1 * np.sqrt((1 - np.exp(-2 * result.sd.index)) / 2)
    np.testing.assert_allclose(result.sd["u.x"], exact, rtol=1e-5)


def test_a_jump_that_is_small_only_at_the_mean_is_not_faint():
    sd = after_a_gap(lambda x, y, z: [0, (z > 0) * (x + 1e-9), 0], [0.0] * 3, [0.3, 0.01, 0.1], 1.0)
    assert sd[1] > 0.05 * 1.5  # y starts at 0.05, and gains the integral of x for half of the time


def test_the_model_alone_keeps_to_its_own_path():
    with pytest.warns(pt.PlantestWarning, match="only while none is near"):
        result = pt.estimate(
            scalar(lambda x: x < 1, 0.0, 0.1, 0.1), table(2.0, X=[0.0] * 3), method="open-loop"
        )
    np.testing.assert_allclose(result.mean["u.x"], [0, 1, 1], atol=1e-8)


def test_error_bars_that_ignore_a_switch_say_so(monkeypatch):
    monkeypatch.setattr("plantest.numerics.crossing.PAIRS", 4)
    unit = pt.Unit("u")
    for k in range(4):
        x = unit.state(f"x{k}", 1.0, noise=0.1)
        unit.derivative(x, (x < 1) - 0.5)
    with pytest.warns(pt.PlantestWarning, match="ignore a switch"):
        pt.estimate(wired(unit, X=("u.x0", 0.1)), table(1.0, X=[1.0, 1.0]))


def test_members_that_start_on_a_bound_add_nothing_to_what_is_conserved():
    unit = pt.Unit("u")
    a, b = (unit.state(name, x, initial_sd=1.0, bounds=(0, None)) for name, x in (("a", 1.2), ("b", 0.3)))
    unit.derivative(a, -ca.if_else(a > 1, 0.1, 0.0))
    unit.derivative(b, ca.if_else(a > 1, 0.1, 0.0))
    unit.output("total", a + b)
    result = pt.estimate(wired(unit, X=("u.a", 1e6)), table(1.0, X=[1.2] + 5 * [np.nan]))
    np.testing.assert_allclose(result.mean["u.total"], 1.5, rtol=1e-4)
    np.testing.assert_allclose(result.sd["u.total"], 2**0.5, rtol=1e-4)


def test_a_reading_behind_a_switch_tells_nothing_of_a_difference_that_it_cannot_feel():
    unit = pt.Unit("u")
    x, a, b = (unit.state(name, 0.0, initial_sd=1.0) for name in "xab")
    unit.derivative(x, a + b + ca.if_else(x > 0, 2.0, -2.0))
    unit.derivative(a, 0.0)
    unit.derivative(b, 0.0)
    unit.output("difference", a - b)
    result = pt.estimate(wired(unit, X=("u.x", 0.1)), table(1.0, X=[np.nan, 5.0]))
    assert result.mean["u.a"].iloc[1] > 0.3
    assert result.mean["u.difference"].iloc[1] == pytest.approx(0.0, abs=1e-6)


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_an_error_that_a_kink_limits_does_not_grow_as_its_tangent(method):
    """x runs away from 5 at a rate of at most 1, so it ends about 1 to either side. The tangent's sd is 300."""
    unit = pt.Unit("u")
    x = unit.state("x", 5.0, initial_sd=0.1, bounds=(0, None))
    unit.derivative(x, ca.fmin(ca.fmax(8 * (x - 5), -1), 1) - (x > 1e4))
    result = pt.estimate(wired(unit, X=("u.x", 1e6)), table(1.0, X=[5.0, np.nan]), method=method)
    start = 0.1 * norm.ppf(np.arange(0.5005, 1, 0.001))
    end = np.maximum(start, 1 / 8) + 1 - np.log(1 / (8 * start)).clip(0) / 8
    assert result.sd["u.x"].iloc[1] == pytest.approx(np.sqrt((end**2).mean()), rel=0.05)
