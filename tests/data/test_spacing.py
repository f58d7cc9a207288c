"""The warning about rows that are spaced quite unlike the plant's interval."""

import warnings

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up


def notes_on(frame, dt=1 / 60, **options):
    tank = pt.Unit("tank")
    level = tank.state("level", 1.0)
    tank.derivative(level, -level)
    plant = pt.Flowsheet("h", dt=dt)
    plant.add(tank)
    for tag in ("LT1", "LT2"):
        plant.sensor(tag, "tank.level", 0.1)
    return set_up(plant, pt.read_data(frame, **options), Settings.of({})).table.notes


def levels(times):
    return pd.DataFrame({"time": times, "LT1": 1.0, "LT2": 1.0})


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 60, 120], "are 60 h apart, .* is 0.01667 h.* use --time-unit s"),
        ([0, 1, 2], "are 1 h apart, .* use --time-unit min"),
        (pd.date_range("2024-05-14", periods=3, freq="D"), "are 24 h apart, .* Check the data's time"),
        (pd.date_range("2024-05-14", periods=3, freq="s"), "are 0.0002778 h apart"),
    ],
)
def test_a_wild_spacing_is_warned_of_and_noted(times, message):
    with pytest.warns(pt.PlantestWarning, match=message) as caught:
        notes = notes_on(levels(times))
    assert str(caught[0].message) in notes


def test_a_fitting_spacing_is_not():
    staggered = levels(pd.to_datetime([0, 1, 60, 61, 120, 121], unit="s", origin="2024-05-14"))
    staggered.loc[1::2, "LT1"] = staggered.loc[::2, "LT2"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error", pt.PlantestWarning)
        assert "Time is converted from s to h." in notes_on(levels([0, 60, 120]), time_unit="s")
        assert not any("apart" in note for note in notes_on(staggered))
        assert not any("apart" in note for note in notes_on(levels([0, 60, 120]), dt=None))
