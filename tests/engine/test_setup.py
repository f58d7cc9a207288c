import pandas as pd
import pytest

import plantest as pt
from tests.plants import tanks


@pytest.mark.parametrize("as_table", [False, True])
def test_data_that_has_changed_is_read_anew(as_table):
    frame = pd.DataFrame({"FT": 0.5, "LT1": [1.01, 1.02, 0.99]}, pd.Index([0.0, 0.1, 0.2], name="time"))
    data = pt.Table(frame) if as_table else frame
    first = pt.estimate(tanks(), data)
    first.data.iloc[0, 1], first.data.index.name, frame.index.name = 7.0, "renamed", "time"
    assert pt.estimate(tanks(), data).data["LT1"].to_dict() == {0.0: 1.01, 0.1: 1.02, 0.2: 0.99}
    assert pt.estimate(tanks(), data, map={"LT1": "LT2"}).data["LT2"].iloc[0] == 1.01
    unread = pt.estimate(tanks(), data)
    frame.iloc[1, 1], frame.index = 1.03, frame.index * 2
    assert pt.estimate(tanks(), data).data["LT1"].to_dict() == {0.0: 1.01, 0.2: 1.03, 0.4: 0.99}
    assert unread.data["LT1"].to_dict() == {0.0: 1.01, 0.1: 1.02, 0.2: 0.99}


def test_a_tables_units_and_a_plants_interval_count_every_time():
    table, plant = pt.read_data(pt.simulate(tanks(), 1.0).data), tanks()
    metres = pt.estimate(plant, table).data["LT1"]
    table.units["LT1"] = "mm"
    assert pt.estimate(plant, table).data["LT1"].tolist() == pytest.approx(list(metres / 1000))
    plant.dt = 100.0
    for _ in range(2):
        with pytest.warns(pt.PlantestWarning, match="usual interval is 100"):
            pt.estimate(plant, table)


def test_a_map_counts_by_its_entries():
    class Names(dict):
        __repr__ = object.__repr__

    frame = pd.DataFrame({"FT": 0.5, "x": [1.01, 1.02, 0.99]}, pd.Index([0.0, 0.1, 0.2], name="time"))
    names = Names()
    for tag in ("LT1", "LT2"):
        names["x"] = tag
        assert pt.estimate(tanks(), frame, map=names).data[tag].iloc[0] == 1.01
