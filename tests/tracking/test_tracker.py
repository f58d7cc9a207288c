import warnings

import numpy as np
import pytest

import plantest as pt
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record, Single
from plantest.estimators.ekf import Ekf
from tests.plants import tanks

METHODS = ["central", "distributed"]


def lag(drift=None, noise=0.05, sensor_sd=0.05):
    """dx/dt = gain factor u + load - x, which is linear in the load."""
    unit = pt.Unit("lag")
    x = unit.state("x", 0.0, noise=noise)
    gain = unit.parameter("gain", 1.0) * unit.parameter("factor", 1.0)
    unit.derivative(x, gain * unit.input("u", 0.0) + unit.parameter("load", 0.0, sd=1.0, drift=drift) - x)
    plant = pt.Flowsheet("h", dt=0.1)
    plant.add(unit)
    plant.input("u", "lag.u", excitation=(-3, 3))
    plant.sensor("y", "lag.x", sensor_sd)
    return plant


def walk(drift, seed):
    steps = np.cumsum(np.random.default_rng(seed).normal(0, drift * 0.1**0.5, 10_001))
    return lambda time: steps[round(time / 0.1)]


def reopenings(result):
    return result.events[result.events["kind"] == "reopened"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("adapt", [False, True])
def test_a_jump_reopens_the_parameter_that_jumped(method, adapt):
    run = pt.simulate(tanks(), 130, seed=1, changes={"tank2.valve": {100: 0.65}})
    result = pt.estimate(tanks(), run.data, track=["*.valve"], method=method, adapt=adapt)
    assert list(reopenings(result)["name"]) == ["tank2.valve"]
    assert 100 < reopenings(result)["time"].iloc[0] < 103
    error = (result.mean["tank2.valve"] - 0.65).loc[105:].abs()
    assert error.max() < 0.03
    assert (error < 3 * result.sd["tank2.valve"].loc[105:]).mean() > 0.9


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_a_linear_gaussian_run_is_the_kalman_filters(drift):
    data = pt.simulate(lag(), 400, seed=2, changes={"lag.load": walk(drift, 2)}).data
    watched, plain = (
        pt.estimate(lag(drift), data, track="lag.load", method=m) for m in ("central", "kalman")
    )
    assert watched.events.empty
    np.testing.assert_allclose(watched.mean, plain.mean, atol=1e-4)


def test_a_quiet_tracker_changes_no_digit():
    setup = set_up(tanks(), pt.simulate(tanks(), 50, seed=3).data, Settings(track=["*.valve"]))
    rows = setup.schedule().rows
    watched, plain = (Record.of(setup.system, len(rows)).flat for _ in range(2))
    setup.runner().run(rows, watched)
    Single(Ekf(setup.system)).run(rows, plain)
    np.testing.assert_array_equal(watched, plain)


def test_spikes_of_any_size_raise_no_alarm():
    data = pt.simulate(lag(), 300, seed=4).data
    rows = np.arange(50, 2950, 37)
    data.iloc[rows, 1] += np.resize([0.2, 0.25, -0.3, 1.0, 50.0], len(rows))
    data.iloc[rows[::4] + 1, 1] += 0.25
    assert reopenings(pt.estimate(lag(), data, track="lag.load")).empty


@pytest.mark.parametrize("understated", ["noise", "sensor_sd"])
def test_noise_that_is_understated_is_not_taken_for_jumps(understated):
    data = pt.simulate(lag(), 400, seed=5).data
    assert len(reopenings(pt.estimate(lag(**{understated: 0.01}), data, track="lag.load"))) <= 1


def test_a_jump_is_noticed_between_rare_readings():
    data = pt.simulate(lag(), 400, seed=6, changes={"lag.load": {300: 2.0}}).data
    data.loc[np.arange(len(data)) % 10 > 0, "y"] = np.nan
    result = pt.estimate(lag(0.001), data, track="lag.load")
    assert len(reopenings(result)) == 1
    assert result.mean["lag.load"].loc[330:].to_numpy() == pytest.approx(2.0, abs=0.15)


@pytest.mark.parametrize("declared", [1e-5, 1.0])
def test_the_drift_of_a_random_walk_is_learnt(declared):
    run = pt.simulate(lag(), 600, seed=7, changes={"lag.load": walk(0.05, 7)})
    result = pt.estimate(lag(declared), run.data, track="lag.load", adapt=True)
    assert 0.05 / 1.5 < result.levels["lag.load"].loc[400:].median() < 0.05 * 1.5
    scores = ((result.mean - run.truth)["lag.load"] / result.sd["lag.load"]).loc[400:]
    assert 0.5 < (scores**2).mean() < 2


def test_the_drift_of_a_constant_falls_to_the_floor_and_zero_stays_zero():
    data = pt.simulate(lag(), 400, seed=8).data
    drifts = pt.estimate(lag(0.03), data, track="lag.load", adapt=True).levels["lag.load"]
    assert drifts.min() == pytest.approx(2 / 3 * 0.01)
    assert "lag.load" not in pt.estimate(lag(0.0), data, track="lag.load", adapt=True).levels


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_run_goes_on_exactly(method):
    data = pt.simulate(tanks(), 60, seed=9, changes={"tank1.valve": {40: 0.7}}).data
    setup = set_up(tanks(), data, Settings(method=method, track=["*.valve"], adapt=True))
    rows, cut = setup.schedule().rows, 403
    whole, resumed = (Record.of(setup.system, len(rows)).flat for _ in range(2))
    first, second = setup.runner(), setup.runner()
    first.run(rows[:cut], whole[:cut])
    saved, before = first.save(), len(first.events)
    first.run(rows[cut:], whole[cut:])
    second.load(saved)
    second.run(rows[cut:], resumed[cut:])
    np.testing.assert_array_equal(whole[cut:], resumed[cut:])
    assert second.events == first.events[before:]
    assert "reopened" in {event.kind for event in second.events}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("excite", "track", "named"),
    [
        (False, ["lag.gain", "lag.load"], "lag.gain"),
        (True, ["lag.gain", "lag.factor"], "lag.gain and lag.factor"),
    ],
)
def test_undetermined_parameters_are_named(method, excite, track, named):
    data = pt.simulate(lag(), 100, seed=10, excite=excite).data
    with pytest.warns(pt.PlantestWarning, match=f"cannot determine {named}:"):
        result = pt.estimate(lag(), data, track=track, method=method)
    assert any(named in note for note in result.notes)


def test_determined_parameters_get_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = pt.estimate(lag(), pt.simulate(lag(), 30, seed=11).data, track=["lag.gain", "lag.load"])
    assert not result.notes
