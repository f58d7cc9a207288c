"""The distributed filter against the centralised one. `scripts/figures family` and `accuracy` run longer."""

from functools import cache

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov

import plantest as pt
from plantest.analysis.scores import scored_states
from plantest.flowsheets import purge, recycle, site
from tests.families import against_central, random_flowsheet
from tests.plants import lag, tank, tanks


@cache
def simulated(make, duration, dt=None):
    return pt.simulate(make(), duration, dt, seed=2)


def assert_like_central(plant, data, sds=0.05, variance=0.05, **settings):
    """Every mean within so many sds of the centralised filter's, and every variance within that share."""
    central, tree = (
        pt.estimate(plant, data, method=method, **settings) for method in ("central", "distributed")
    )
    assert len(tree.filters) == len(plant._units)
    floor = 1e-6 * central.mean.abs() + 1e-12
    assert ((tree.mean - central.mean).abs() / (central.sd + floor)).max().max() < sds
    np.testing.assert_allclose((tree.sd + floor) ** 2, (central.sd + floor) ** 2, rtol=variance)
    assert tree.verdicts.equals(central.verdicts)
    return central, tree


@pytest.mark.parametrize("seed", [*range(2000, 2011), 4007])  # the last has slow states without noise
def test_a_random_flowsheet(seed, monkeypatch):
    monkeypatch.setenv("CC", "")
    score = against_central(random_flowsheet(seed))
    assert score.filters == score.units
    assert score.rmse <= 1.01
    assert score.worst_rmse <= 1.05
    assert 0.8 <= score.lowest_variance <= score.highest_variance <= 1.2


@pytest.mark.parametrize(
    ("make", "duration", "dt"), [(recycle, 40, 0.02), (recycle, 60, 0.1), (purge, 60, None), (site, 8, None)]
)
def test_a_bundled_plant(make, duration, dt):
    run = simulated(make, duration, dt)
    row = pt.compare(make(), run.data, truth=run.truth).table.loc["distributed"]
    assert row["rmse_ratio"] <= 1.01
    assert row["worst_rmse_ratio"] <= 1.05


def test_the_thesiss_exchange_is_overconfident_and_overlap_is_the_default_by_another_name():
    run = simulated(recycle, 60, 0.1)
    found = pt.compare(recycle(), run.data, truth=run.truth, methods=["central", "distributed-means"])
    assert found.table.loc["distributed-means", "worst_variance_ratio"] > 5
    default, overlap = (
        pt.estimate(recycle(), run.data.loc[:2], method="distributed", exchange=name)
        for name in ("correlated", "overlap")
    )
    assert overlap.mean.equals(default.mean)


def test_a_large_plant_is_grouped_at_its_narrow_streams_and_says_so():
    run = pt.simulate(site(6), 0.6, seed=1)
    central, tree = (pt.estimate(site(6), run.data, method=method) for method in ("central", "distributed"))
    assert [[unit for unit in units if "reactor" in unit or "column" in unit] for units in tree.filters] == [
        [f"reactor_{k}", f"column_ac_{k}", f"column_bd_{k}"] for k in range(1, 7)
    ]
    assert "These units share one: feed_1+mixer_1+" in str(tree)
    scored = scored_states(site(6))
    assert ((tree.mean - central.mean) / central.sd)[scored].iloc[1:].abs().max().max() < 0.1


def test_one_group_is_the_centralised_filter():
    data = simulated(purge, 10).data
    central, grouped = pt.estimate(purge(), data), pt.estimate(purge(), data, method="distributed", group="*")
    np.testing.assert_allclose(grouped.mean, central.mean, rtol=1e-9)
    assert grouped.log_likelihood == pytest.approx(central.log_likelihood)


def branches():
    """One upset source feeds two tanks, and only one of them is read."""
    plant = pt.Flowsheet(dt=0.1)
    plant.add(lag("source", 4.0, 0.3, inlets=0), lag("read", 0.3, 0.01), lag("unread", 0.5, 0.01))
    plant.connect("source.out0", "read.in0")
    plant.connect("source.out1", "unread.in0")
    plant.sensor("C", "read.x", 0.02)
    return plant


def test_a_sensor_reveals_what_is_upstream_and_on_another_branch():
    assert_like_central(branches(), pt.simulate(branches(), 20, seed=1).data)


def test_smoothing_does_so_too():
    data = pt.simulate(branches(), 20, seed=1).data.drop(np.arange(50, 70) / 10, errors="ignore")
    assert_like_central(branches(), data, smooth=True)


def test_a_scaled_gain_is_that_of_one_filter():
    data, settings = pt.simulate(branches(), 10, seed=1).data, {"method": "distributed", "gain_factor": 0.6}
    one, tree = (pt.estimate(branches(), data, group=group, **settings) for group in ("*", ()))
    assert ((tree.mean - one.mean).abs() / one.sd).max().max() < 0.05
    np.testing.assert_allclose(tree.sd, one.sd, rtol=0.03)
    assert (one.sd.iloc[-1] > 1.01 * pt.estimate(branches(), data).sd.iloc[-1]).all()


def test_an_initial_error_washes_out_of_a_strong_recycle():
    plant = pt.Flowsheet(dt=0.25)
    plant.add(*(lag(f"t{k}", 0.3, 0.01, gain=0.9 if k == 0 else 1.0, initial_sd=1.0) for k in range(5)))
    for k in range(5):
        plant.connect(f"t{k}.out0", f"t{(k + 1) % 5}.in0")
    plant.sensor("C", "t4.x", 1000.0)
    _, tree = assert_like_central(plant, pt.simulate(plant, 150, seed=1).data)
    settled = pt.linearise(plant)
    np.testing.assert_allclose(
        tree.sd.iloc[-1] ** 2, solve_continuous_lyapunov(settled.A, -settled.Q).diagonal(), 0.02
    )


def test_an_algebraic_loop_of_units_is_solved_and_its_streams_are_reported(tmp_path):
    plant = tanks(1)
    plant.add(pt.units.mixer("mix", ["flow"]), pt.units.splitter("split", ["flow"], back=0.5), tank("last"))
    for link in (
        "tank1.outlet mix.inlet1",
        "mix.outlet split.inlet",
        "split.back mix.inlet2",
        "split.rest last.inlet",
    ):
        plant.connect(*link.split())
    plant.sensor("F", "split.inlet.flow", 0.01)
    _, tree = assert_like_central(plant, pt.simulate(plant, 10, seed=1).data)
    np.testing.assert_allclose(tree.mean["split.inlet.flow"], np.sqrt(tree.mean["tank1.level"]), rtol=1e-3)
    tree.report(tmp_path / "report.html")
    assert "split.inlet.flow" in (tmp_path / "report.html").read_text()


def test_a_discrete_controller_has_its_own_filter_whatever_its_period():
    controller = pt.Unit("controller", period=0.25)
    move = controller.state("move", 0.0, noise=0.05)
    controller.update(move, 0.8 * move - 0.5 * controller.inlet("in0", ["x"]).x)
    controller.outlet("out0", x=move)
    plant = pt.Flowsheet(dt=0.1)
    plant.add(controller, lag("process", 0.5, 0.2), lag("probe", 0.2, 0.01))
    for link in ("controller.out0 process.in0", "process.out0 probe.in0", "probe.out0 controller.in0"):
        plant.connect(*link.split())
    plant.sensor("U", "process.in0.x", 0.05)
    plant.sensor("Y", "probe.x", 0.05)
    data = pt.simulate(plant, 10, seed=1).data
    assert_like_central(plant, data)
    assert_like_central(plant, data, smooth=True)


def test_a_bound_moves_the_units_around_it_and_what_is_passed_on_keeps_it():
    source, meter = pt.Unit("source"), pt.Unit("meter")
    x = source.state("x", 0.05, noise=0.3, bounds=(0, None))
    source.derivative(x, 0.05 - x)
    source.outlet("out0", x=x)
    source.outlet("out1", x=x)
    meter.output("square", ca.power(meter.inlet("in0", ["x"]).x, 2))
    plant = pt.Flowsheet(dt=0.1)
    plant.add(source, meter, lag("read", 0.3, 0.01))
    plant.connect("source.out0", "read.in0")
    plant.connect("source.out1", "meter.in0")
    plant.sensor("C", "read.x", 0.02)
    data = pd.DataFrame({"time": np.arange(60) / 10, "C": 0.05 + 0.08 * np.sin(np.arange(60) / 4)})
    central, tree = (pt.estimate(plant, data, method=method) for method in ("central", "distributed"))
    assert (central.mean["source.x"] < 1e-9).sum() > 10
    assert ((tree.mean - central.mean) / central.sd)[["source.x", "read.x"]].abs().max().max() < 0.05
    np.testing.assert_allclose(tree.mean["meter.square"], tree.mean["source.x"] ** 2, atol=1e-4)


def test_first_readings_that_all_belie_the_start_are_believed_at_once():
    data = pt.simulate(tanks(3), 3, seed=1).data
    wrong = pt.Tuning(initial={"*.level": 2.0}, initial_sd={"*.level": 0.01})
    _, tree = assert_like_central(tanks(3), data, sds=0.3, tuning=wrong)
    assert (tree.verdicts.iloc[0] == 1).all()


def test_a_limit_that_binds_is_told():
    plant = pt.Flowsheet(dt=1.0)
    plant.add(lag("first", 1e-5, 1.0, inlets=0), lag("second", 1e-5, 0.0))
    plant.connect("first.out0", "second.in0")
    plant.sensor("Y", "first.x", 0.01)
    data = pd.DataFrame({"time": [0.0, 1.0, 2.0], "Y": [0.001, -0.002, 0.003]})
    apart, joined = (pt.estimate(plant, data, method="distributed", group=group) for group in ((), "*"))
    assert any("streams into second changed too fast" in note for note in apart.notes)
    assert apart.summary()["event_counts"] == {"unresolved": 2}
    assert not joined.notes


def chain(scale):
    """Two mixing tanks in a ring, whose streams carry a flow and a concentration times `scale`."""
    plant = pt.Flowsheet(dt=0.1)
    for name in "ab":
        unit = pt.Unit(name)
        h, c = unit.state("h", 1.0, noise=0.05), unit.state("c", 1.0, noise=0.05)
        inlet = unit.inlet("inlet", ["flow", "c"])
        unit.derivative(h, 0.5 + 0.5 * inlet.flow / scale[0] - h**1.5)
        unit.derivative(c, (inlet.flow / scale[0] * (0.5 * inlet.c / scale[1] - c) + 0.5) / h)
        unit.outlet("outlet", flow=scale[0] * h**1.5, c=scale[1] * c)
        plant.add(unit)
    plant.connect("a.outlet", "b.inlet")
    plant.connect("b.outlet", "a.inlet")
    plant.sensor("LT", "a.h", 0.02)
    plant.sensor("AT", "b.c", 0.02)
    return plant


def test_a_streams_units_of_measure_change_no_estimate():
    data = pt.simulate(chain((1, 1)), 20, seed=1).data
    plain, scaled = (pt.estimate(chain(s), data, method="distributed") for s in ((1, 1), (3.6e6, 1e-7)))
    np.testing.assert_allclose(scaled.mean, plain.mean, rtol=1e-6)
    np.testing.assert_allclose(scaled.sd, plain.sd, rtol=1e-6)


def late_rmse(method, tuning=None):
    run = simulated(recycle, 60, 0.02)
    error = pt.estimate(recycle(), run.data, method=method, tuning=tuning).mean - run.truth
    return np.sqrt((error.loc[30:, scored_states(recycle())] ** 2).mean())


rmse_from_a_good_start = cache(late_rmse)


@pytest.mark.parametrize("method", ["central", "distributed"])
@pytest.mark.parametrize("start", ["wrong concentrations", "the thesis's covariance"])
def test_a_bad_start_is_forgotten(method, start):
    steady = pt.steady_state(recycle())
    wrong = {f"reactor.c{species}": 1.2 * steady[f"reactor.c{species}"] for species in "ABCD"}
    tuning = pt.Tuning(initial=wrong) if start.startswith("wrong") else pt.Tuning(initial_sd={"*": 0.5**0.5})
    good, bad = rmse_from_a_good_start(method), late_rmse(method, tuning)
    assert (bad / good).mean() < 1.15


def test_a_filter_that_diverges_is_named_and_restarted_and_its_neighbour_widens():
    plant = tanks(2)
    unit = plant._units["tank1"]
    unit._dynamics["tank1.level"] += 1e-9 * np.e ** (plant["tank1.level"] ** 2)
    data = pt.simulate(tanks(2), 20, seed=1).data.assign(LT2=np.nan)
    data.loc[10.0, "LT1"] = 40.0
    result = pt.estimate(plant, data, method="distributed", screen=False)
    assert result.events[["time", "kind", "name"]].to_numpy().tolist() == [[10.1, "restart", "tank1.level"]]
    assert result.sd.loc[10.1, "tank1.level"] > 5 * result.sd.loc[9.9, "tank1.level"]
    assert result.sd.loc[10.2, "tank2.level"] > result.sd.loc[9.9, "tank2.level"]
    assert abs(result.mean["tank1.level"] - data["LT1"]).loc[12:].max() < 0.1


def test_a_model_that_keeps_blowing_up_stops_the_run():
    plant = tanks(2)
    plant._units["tank2"]._dynamics["tank2.level"] += 5 * plant["tank2.level"] ** 2
    data = pd.DataFrame({"time": np.arange(100) / 10, "FT": 0.5, "LT1": 1.0})
    with pytest.raises(pt.DivergenceError, match=r"tank2.level") as caught:
        pt.estimate(plant, data, method="distributed")
    assert caught.value.partial.mean["tank1.level"].tolist() == pytest.approx(
        [1.0] * len(caught.value.partial.mean)
    )


def bent_stream(time):
    """A valve follows its logged set point, and a slow tank collects the square of its opening."""
    trim = pt.Unit("trim")
    trim.outlet("out0", x=trim.output("flow", trim.inlet("in0", ["x"]).x ** 2))
    plant = pt.Flowsheet(dt=1.0, start="steady")
    plant.add(pt.units.feed("set", x=1.0), lag("valve", time, 0.01, initial_sd=0.003), trim)
    plant.add(lag("tank", 20.0, 0.0003, initial_sd=0.001))
    for link in ("set.outlet valve.in0", "valve.out0 trim.in0", "trim.out0 tank.in0"):
        plant.connect(*link.split())
    plant.input("U", "set.x", excitation=(0.5, 1.5))
    plant.sensor("Y", "tank.x", 0.002)
    return plant


@pytest.mark.parametrize("group", [(), "trim,tank"])
@pytest.mark.parametrize("time", [0.3, 0.03])
def test_a_curved_unit_behind_a_stream_that_moves_within_a_row(time, group):
    plant = bent_stream(time)
    data = pd.DataFrame({"time": [0.0, 1.0, 2.0], "U": [1.0, 2.0, 2.0], "Y": [1.0, np.nan, np.nan]})
    result = pt.estimate(plant, data, method="distributed", group=group).mean["tank.x"].iloc[-1]
    gathered = quad(lambda t: np.exp((t - 1) / 20) * (2 - np.exp(-t / time)) ** 2 / 20, 0, 1)[0]
    assert result == pytest.approx(np.exp(-1 / 20) + gathered, abs=1e-4)


def test_a_stream_that_was_shut_is_remembered_from_when_it_opens():
    fed = pt.Unit("fed")
    x, valve = fed.state("x", 0.0, noise=0.05), fed.input("open", 0.0)
    fed.derivative(x, valve * (fed.inlet("in0", ["x"]).x - x) - 0.05 * x)
    plant = pt.Flowsheet(dt=0.05)
    plant.add(lag("source", 20.0, 0.1, inlets=0, initial_sd=0.3), fed)
    plant.connect("source.out0", "fed.in0")
    plant.input("V", "fed.open")
    plant.sensor("Y", "fed.x", 0.05)
    assert_like_central(plant, pt.simulate(plant, 10, seed=1, changes={"V": {0: 0, 6.5: 1}}).data)


def test_a_weir_that_starts_dry_begins_to_spill():
    pond = pt.Unit("pond")
    level = pond.state("level", 1.0, noise=0.02)
    pond.derivative(level, pond.input("rain", 1.0) - level)
    pond.outlet("out0", x=3 * ca.sqrt(ca.fmax(level - 1, 1e-100)))
    plant = pt.Flowsheet(dt=1.0)
    plant.add(pond, lag("tank", 1.0, 0.02))
    plant.connect("pond.out0", "tank.in0")
    plant.input("U", "pond.rain")
    plant.sensor("L", "pond.level", 0.02)
    data = pd.DataFrame({"time": [0.0, 1.0, 2.0], "U": [0.5, 2.0, 2.0], "L": [1.0, np.nan, np.nan]})
    result = pt.estimate(plant, data, method="distributed")
    above = 1.5 - np.exp(-1) / 2
    spilt = quad(lambda t: np.exp(t - 1) * 3 * max(1 - above * np.exp(-t), 0) ** 0.5, 0, 1)[0]
    assert result.events.empty
    assert result.mean["tank.x"].iloc[-1] == pytest.approx(spilt, abs=0.01)


def test_noise_that_no_filter_can_learn_is_named():
    data = pt.simulate(branches(), 5, seed=1).data
    apart, joined = (
        pt.estimate(branches(), data, method="distributed", adapt=True, group=group) for group in ((), "*")
    )
    assert any("The noise of source and unread was not learnt" in note for note in apart.notes)
    assert not joined.notes


def test_a_ringing_loop_is_followed_through_a_gap_of_a_thousand_periods():
    plant = pt.Flowsheet(dt=0.002)
    plant.add(lag("a", 1.0, 0.1, gain=-7.5), lag("b", 1.0, 0.1), lag("c", 1.0, 0.1))
    for link in ("a.out0 b.in0", "b.out0 c.in0", "c.out0 a.in0"):
        plant.connect(*link.split())
    plant.sensor("Y", "c.x", 0.05)
    data = pd.DataFrame({"time": [0.0, 0.002, 0.004, 4000.0], "Y": [0.01, 0.02, 0.0, np.nan]})
    result, settled = pt.estimate(plant, data, method="distributed"), pt.linearise(plant)
    assert result.events.empty
    np.testing.assert_allclose(
        result.sd.iloc[-1] ** 2, solve_continuous_lyapunov(settled.A, -settled.Q).diagonal(), 0.2
    )
