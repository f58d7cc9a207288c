"""Which units have a filter, who hears from whom, and how actors share the tree."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from queue import SimpleQueue

import numpy as np
import pytest

import plantest as pt
from plantest.distributed.channel import Channel
from plantest.distributed.grouping import streams
from plantest.distributed.packing import pack
from plantest.distributed.runners import network
from plantest.distributed.tree import cost
from plantest.engine.methods import tree_of
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record
from plantest.flowsheets import bsm1, recycle, site
from tests.families import random_flowsheet
from tests.plants import tanks


def tree(plant, data, **settings):
    setup = set_up(plant, data, Settings(method="distributed", **settings))
    return setup, *tree_of(setup.plant, setup.system, setup.settings)


def test_the_result_its_summary_and_its_report_say_which_units_share_a_filter(tmp_path):
    data = pt.simulate(recycle(), 0.5, seed=1).data
    apart = pt.estimate(recycle(), data, method="distributed")
    assert apart.filters == (("feed",), ("mixer",), ("reactor",), ("flash",), ("column_ac",), ("column_bd",))
    assert "6 filters, one for each unit." in str(apart)

    grouped = pt.estimate(recycle(), data, method="distributed", group="flash,column_*")
    grouped.save(tmp_path)
    grouped.report(tmp_path / "report.html")
    filters = json.loads((tmp_path / "summary.json").read_text())["filters"]
    assert filters == [["feed"], ["mixer"], ["reactor"], ["flash", "column_ac", "column_bd"]]
    for text in (str(grouped), (tmp_path / "report.html").read_text()):
        assert "4 filters. These units share one: flash+column_ac+column_bd." in text
    assert pt.estimate(recycle(), data, method="distributed", exchange="means").filters[0] == (
        "feed",
        "mixer",
    )
    assert "filters" not in pt.estimate(recycle(), data).summary()


def test_units_that_one_sensor_reads_share_a_filter():
    plant = tanks(3)
    plant.sensor("DP", plant["tank1.level"] - plant["tank3.level"], 0.01)
    result = pt.estimate(plant, pt.simulate(plant, 1, seed=1).data, method="distributed")
    assert result.filters == (("tank0",), ("tank1", "tank3"), ("tank2",))


def test_a_flow_that_passes_round_two_recycles_joins_no_filters():
    assert len(tree(bsm1(), pt.simulate(bsm1(), 0.02, seed=1).data)[1]) == 10


@pytest.mark.parametrize("seed", [3, 17])
def test_filters_hear_only_from_units_that_a_stream_joins_them_to(seed, monkeypatch):
    """Each filter runs alone in a thread, with its own readings. All that it learns of others comes in messages."""
    monkeypatch.setenv("CC", "")
    case = random_flowsheet(seed)
    data = case.simulate().data.iloc[:25]
    setup, branches, scheme = tree(case.plant, data)
    rows, spoken = setup.schedule().rows, set()
    wires = {pair: SimpleQueue() for pair in permutations(range(len(branches)), 2)}

    def put(sender, receiver, packet):
        spoken.add(frozenset(branches[k].part.name for k in (sender, receiver)))
        wires[sender, receiver].put(packet)

    def run(branch, channel):
        own, out = (
            rows.columns(*(np.arange(a.shape[1]) for a in (rows.inputs, rows.readings))),
            Record.of(setup.system, len(rows)),
        )
        own.readings[:, np.setdiff1d(np.arange(rows.readings.shape[1]), branch.columns.sensors)] = 1e9
        filters[branch.part.number].run(own, out.flat)
        return out.flat

    channels = [Channel(put, lambda *pair: wires[pair].get(timeout=60)) for _ in branches]
    filters = [network([branch], scheme, channel) for branch, channel in zip(branches, channels, strict=True)]
    with ThreadPoolExecutor(len(branches)) as threads:
        apart = sum(threads.map(run, branches, channels))
    together = Record.of(setup.system, len(rows)).flat
    setup.runner().run(rows, together)
    np.testing.assert_allclose(apart, together, rtol=1e-10)
    assert len(spoken) == len(branches) - 1
    assert spoken <= {frozenset(stream[:2]) for stream in streams(case.plant)}


def test_actors_get_equal_work_in_connected_pieces():
    _, branches, _ = tree(site(9), pt.simulate(site(9), 0.04, seed=1).data)
    home = pack(branches, 3)
    work = np.bincount(home, [cost(branch.part) for branch in branches])
    assert work.max() < 1.1 * work.mean()
    assert sum(b.parent is not None and home[b.parent] != home[b.part.number] for b in branches) == 2
