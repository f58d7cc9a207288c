"""Columns matched to a plant's tags and units, and the description of a table."""

import numpy as np
import pandas as pd
import pytest

from plantest.data.align import Wanted, select
from plantest.data.describe import describe
from plantest.data.reader import read_data
from plantest.errors import InputError


def table(columns, time="time"):
    return read_data(
        pd.DataFrame({time: [0.0, 30.0]} | {name: [value] * 2 for name, value in columns.items()})
    )


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "TI101 (degF)",
            "ti101 [°F]",
            "TI101_degF",
            "TI101 degF",
            "TI101, °F",
            "TI101 / degF",
            "TI101 in degF",
        ),
        *("TI-101.PV (degF)", r"\\server\TI101 (degF)", "Reactor temperature (degF)"),
    ],
)
def test_a_tag_is_found_and_converted(heading):
    chosen = select(
        table({heading: 212.0, "other": 1.0}), [Wanted("TI101", "degC", ("reactor temperature",))], "h"
    )
    assert list(chosen.frame) == ["TI101"]
    np.testing.assert_allclose(chosen.frame, 100)
    assert "1 column not used: other." in chosen.notes


def test_time_is_converted_to_the_plants_unit():
    assert list(select(table({"A": 1.0}, "time (min)"), [Wanted("A")], "h").frame.index) == [0, 0.5]


def test_a_mapped_column_keeps_its_unit():
    for heading in ("Outlet (K)", "Outlet_temp_degK", "Outlet degK"):
        chosen = select(table({heading: 273.15}), [Wanted("T", "degC")], "h", {heading: "T"})
        np.testing.assert_allclose(chosen.frame, 0, atol=1e-9)


def test_a_second_instrument_is_not_a_unit():
    chosen = select(table({"CV101_A": 0.02}), [Wanted("CV101", "%")], "h")
    assert chosen.frame["CV101"].isna().all()


@pytest.mark.parametrize(
    ("columns", "mapped", "message"),
    [
        ({"FI102": 1.0}, {}, "no column for FI101.*Did you mean FI102"),
        ({"FI101 (bar)": 1.0}, {}, "is in bar, but FI101 is in kg/h"),
        ({"fi101": 1.0, "Fi101": 2.0}, {}, "could each be FI101"),
        ({"FI101": np.nan}, {}, "no good value"),
        ({"flow": 1.0}, {"flwo": "FI101"}, "Did you mean flow"),
        ({"flow": 1.0}, {"flow": "FI10"}, "Did you mean FI101"),
    ],
)
def test_a_column_that_cannot_serve_is_named(columns, mapped, message):
    with pytest.raises(InputError, match=message):
        select(table(columns), [Wanted("FI101", "kg/h", required=True)], "h", mapped)


def test_the_description_counts_gaps_and_bad_values():
    readings = [1, 2, 3, "Bad", None, None, 7, 8, 9]
    text = describe(read_data(pd.DataFrame({"time (min)": range(9), "T (degC)": readings})))
    row = next(line for line in text.splitlines() if line.startswith("T "))
    assert " ".join(row.split()) == "T degC 6 1 2 1 min 1 4 min 1 9"


def test_a_notebook_shows_names_as_text():
    assert "<script>" not in table({"<script>x</script>": 1.0, "<script>y": "words"})._repr_html_()
