"""The distributed filter in one process. scripts/check_accuracy.py makes the longer, pooled runs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.analysis.scores import scored_states
from plantest.distributed.packing import cost, lay_out, pack
from plantest.distributed.partition import partition
from plantest.flowsheets import purge, recycle, site
from plantest.numerics.steady import started
from tests.plants import tank, tanks


@cache
def simulated(make, duration, dt=None):
    return pt.simulate(make(), duration, dt, seed=2)


def names(plant, overlap=False):
    return [part.name for part in partition(started(plant)[0], overlap)]


def test_each_unit_has_a_filter_unless_the_user_groups_them():
    plant = recycle()
    assert names(plant) == ["feed+mixer", "reactor", "flash", "column_ac", "column_bd"]
    plant.group("flash", "column_*")
    assert names(plant) == ["feed+mixer", "reactor", "flash+column_ac+column_bd"]


def test_units_on_an_algebraic_loop_share_a_filter():
    plant = tanks(1)
    plant.add(pt.units.mixer("mix", ["flow"]), pt.units.splitter("split", ["flow"], back=0.5), tank("last"))
    for outlet, inlet in [
        ("tank1.outlet", "mix.inlet1"),
        ("mix.outlet", "split.inlet"),
        ("split.back", "mix.inlet2"),
    ]:
        plant.connect(outlet, inlet)
    plant.connect("split.rest", "last.inlet")
    assert names(plant) == ["tank0+tank1", "mix+split", "last"]
    run = pt.simulate(plant, 30, seed=1)
    assert pt.compare(plant, run.data, truth=run.truth).table.loc["distributed", "worst_rmse_ratio"] < 1.02


def test_one_group_is_the_centralised_filter():
    data = simulated(purge, 10).data
    central, grouped = pt.estimate(purge(), data), pt.estimate(purge(), data, method="distributed", group="*")
    np.testing.assert_allclose(grouped.mean, central.mean, rtol=1e-9)
    assert grouped.log_likelihood == pytest.approx(central.log_likelihood)


@pytest.mark.parametrize(("duration", "dt"), [(100, 0.02), (200, 0.1)])
def test_the_recycle_plant_is_estimated_nearly_as_well_with_error_bars_that_hold(duration, dt):
    run = simulated(recycle, duration, dt)
    methods = ["central", "distributed", "distributed-overlap", "distributed-means"]
    table = pt.compare(recycle(), run.data, truth=run.truth, methods=methods).table
    assert table["variance_ratio"].iloc[:3].between(0.8, 1.3).all()
    assert (table["worst_variance_ratio"].iloc[:3] <= 2).all()
    assert (table["rmse_ratio"].iloc[1:3] <= [1.07, 1.03]).all()
    assert (table["worst_rmse_ratio"].iloc[1:3] <= [1.25, 1.10]).all()
    assert table.loc["distributed-means", "worst_variance_ratio"] > 5


def test_overlap_on_a_row_of_trains_has_a_filter_for_each_and_is_as_good_as_one_for_all():
    assert len(names(site(3), overlap=True)) == 3
    run = pt.simulate(site(2), 20, seed=1)
    row = pt.compare(site(2), run.data, truth=run.truth, exchange="overlap").table.loc["distributed-overlap"]
    assert row["rmse_ratio"] < 1.03
    assert row["worst_rmse_ratio"] < 1.10


def test_a_plant_with_an_equilibrium_flash_and_a_purge():
    run = simulated(purge, 200)
    row = pt.compare(purge(), run.data, truth=run.truth).table.loc["distributed"]
    assert row["rmse_ratio"] < 1.15
    assert 0.8 < row["variance_ratio"] < 1.3
    assert row["worst_variance_ratio"] < 2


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
    np.testing.assert_allclose(scaled.mean, plain.mean, rtol=1e-9)
    np.testing.assert_allclose(scaled.sd, plain.sd, rtol=1e-9)


@pytest.mark.parametrize("method", ["central", "distributed"])
@pytest.mark.parametrize("start", ["wrong concentrations", "the thesis's covariance"])
def test_a_bad_start_is_forgotten(method, start):
    run, steady = simulated(recycle, 100, 0.02), pt.steady_state(recycle())
    wrong = {f"reactor.c{species}": 1.2 * steady[f"reactor.c{species}"] for species in "ABCD"}
    tuning = pt.Tuning(initial=wrong) if start.startswith("wrong") else pt.Tuning(initial_sd={"*": 0.5**0.5})
    scored = scored_states(recycle())
    errors = [
        (pt.estimate(recycle(), run.data.loc[:60], method=method, tuning=t).mean - run.truth).loc[
            30:60, scored
        ]
        for t in (None, tuning)
    ]
    good, bad = (np.sqrt((error**2).mean()) for error in errors)
    assert (bad / good).mean() < 1.15


def test_a_filter_hears_from_its_neighbours_alone():
    """A changed reading travels one tank in each row, and never upstream."""
    data = pt.simulate(tanks(5), 2, seed=1).data
    changed = data.copy()
    changed.loc[1.0, "LT2"] += 0.02
    before, after = (pt.estimate(tanks(5), each, method="distributed").mean for each in (data, changed))
    moved = before != after
    assert moved.loc[1.0].tolist() == [False, True, True, False, False]
    assert not moved["tank1.level"].any()
    assert moved["tank5.level"].any()


def test_links_follow_the_streams():
    parts = partition(started(recycle())[0])
    heard = {part.name: [parts[link.sender].name for link in part.incoming] for part in parts}
    assert heard == {
        "feed+mixer": ["column_ac"],
        "reactor": ["feed+mixer"],
        "flash": ["reactor"],
        "column_ac": ["flash"],
        "column_bd": ["flash"],
    }


def test_actors_get_equal_work_and_few_links_between_them():
    parts = partition(started(site(6))[0])
    home = pack(parts, 3)
    work = np.bincount(home, [cost(part) for part in parts])
    assert work.max() < 1.1 * work.mean()
    assert sum(home[link.sender] != home[link.receiver] for part in parts for link in part.outgoing) == 2


def test_a_long_plant_is_cut_into_networks_which_changes_no_estimate(monkeypatch):
    data = pt.simulate(tanks(9), 3, seed=1).data
    whole = pt.estimate(tanks(9), data, method="distributed")
    monkeypatch.setattr("plantest.distributed.packing.NETWORK_COST", 2.5)
    assert lay_out(partition(started(tanks(9))[0]), 1).network == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    cut = pt.estimate(tanks(9), data, method="distributed")
    assert cut.mean.equals(whole.mean)
    assert cut.log_likelihood == pytest.approx(whole.log_likelihood)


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
