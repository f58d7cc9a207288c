"""Frames, workbooks, Parquet, several files at once, and the public data."""

import subprocess
import sys
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from plantest.data.reader import read_data
from plantest.errors import InputError

STAMPS = pd.date_range("2024-03-25 10:00", periods=3, freq="min", name="time")
CLEAN = pd.DataFrame({"A": [0.1 + 0.2, 1.234, np.nan], "B": [1.0, 0.0, 1.0]}, index=STAMPS)
FRAMES = {
    "index": CLEAN,
    "nameless index": CLEAN.rename_axis(None),
    "column": CLEAN.reset_index(),
    "filtered": CLEAN.reset_index().set_axis([3, 5, 9]),
    "other types": CLEAN.astype({"A": "Float64", "B": bool}),
    "objects": CLEAN.assign(A=[0.1 + 0.2, 1.234, "Bad"], B=["1,0", "0,0", 1]),
    "text": CLEAN.reset_index().astype(str),
    "long": CLEAN.melt(ignore_index=False),
    "long, all in the index": CLEAN.rename_axis(columns="tag").stack().to_frame("value"),
    "two levels": CLEAN.set_axis(pd.MultiIndex.from_tuples([("A", "degC"), ("B", "bar")]), axis=1),
}


def assert_clean(frame):
    assert (list(frame.index), list(frame)) == (list(STAMPS), ["A", "B"])
    np.testing.assert_array_equal(frame, CLEAN)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_frames(frame):
    before = frame.copy()
    assert_clean(read_data(frame).frame)
    pd.testing.assert_frame_equal(frame, before)


def test_other_kinds_of_index():
    assert list(read_data(CLEAN.set_axis([0.0, 0.5, 1.0])).frame.index) == [0, 0.5, 1]
    elapsed = read_data(CLEAN.set_axis(pd.to_timedelta([0, 1.5, 90000], unit="s")))
    assert (list(elapsed.frame.index), elapsed.time_unit) == ([0, 1.5, 90000], "s")
    zoned = read_data(CLEAN.tz_localize("Europe/Rome")).frame.index
    assert zoned[0] == pd.Timestamp("2024-03-25 09:00", tz="UTC")


def test_parquet(tmp_path):
    CLEAN.to_parquet(tmp_path / "export")
    assert_clean(read_data(tmp_path / "export").frame)


def test_a_workbook(tmp_path):
    book = Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Trend")
    for row in (
        ["Daily report"],
        [],
        [None, "Date", "Time", "A", "B"],
        [None, None, None, "°C", "bar"],
        [None, date(2024, 3, 25), time(23, 59), 1.234, "1,5"],
        [None, datetime(2024, 3, 26), time(0, 0), "#N/A", 2],
    ):
        sheet.append(row)
    book.save(tmp_path / "export.xlsx")
    table = read_data(tmp_path / "export.xlsx")
    assert list(table.frame.index) == [pd.Timestamp("2024-03-25 23:59"), pd.Timestamp("2024-03-26")]
    np.testing.assert_array_equal(table.frame, [[1.234, 1.5], [np.nan, 2]])
    assert table.units == {"A": "°C", "B": "bar"}
    assert "--sheet" in table.notes[0]
    with pytest.raises(InputError, match=r"no sheet Trends\. Did you mean Trend"):
        read_data(tmp_path / "export.xlsx", sheet="Trends")


def test_several_files_may_overlap_and_differ_in_units_and_case(read):
    table = read(
        "time (min),T (degC) / 0,10 / 1,20",
        "time (s);t [K] / 60;293,15 / 120;303,15",
        "tag,time (min),value / lab,0.5,7",
    )
    assert (list(table.frame.index), table.time_unit, table.units) == ([0, 0.5, 1, 2], "min", {"T": "degC"})
    np.testing.assert_allclose(table.frame, [[10, np.nan], [np.nan, 7], [20, np.nan], [30, np.nan]])


def test_a_clean_file_loads_no_library_that_it_does_not_need(tmp_path):
    (tmp_path / "data.csv").write_text("time,T (degC)\n2024-03-25T10:00:00,1.5\n")
    code = (
        "import sys; from plantest.data.reader import read_data; read_data('data.csv'); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert not {"pint", "babel", "charset_normalizer", "python_calamine"} & set(loaded.stdout.split())


@pytest.mark.parametrize(
    ("name", "time_unit"),
    [
        ("tclab/steps_1s.csv", "s"),
        ("tclab/random_3s_a.csv", "s"),
        ("gaslift/HRTO_1_measured.csv", "s"),
        ("gaslift/HRTO_1_authors_ekf.csv", None),
    ],
)
def test_public_rigs_agree_with_numpy(shared_data, name, time_unit):
    table = read_data(shared_data / name)
    np.testing.assert_array_equal(
        table.frame.reset_index(), np.loadtxt(shared_data / name, delimiter=",", skiprows=1)
    )
    assert table.time_unit == time_unit


def test_the_brewery_agrees_with_pandas(shared_data):
    path = shared_data / "historian/pi_brewery_wide_bad_input.csv"
    expected = pd.read_csv(path, index_col=0, parse_dates=True, na_values="Bad Input")
    expected, table = expected.select_dtypes("number"), read_data(path)
    assert (list(table.frame), list(table.frame.index)) == (list(expected), list(expected.index))
    np.testing.assert_allclose(table.frame, expected, rtol=1e-12)  # pandas 2 may miss the last digits
    assert table.bad["ADF"] == expected["ADF"].isna().sum()


def test_the_long_sample_agrees_with_strptime(shared_data):
    path = shared_data / "historian/pi_long_sample.csv"
    frame = read_data(path).frame
    assert frame.count().sum() == 4
    for tag, value, _, stamp in (line.split(",") for line in path.read_text().splitlines()):
        assert frame.loc[datetime.strptime(stamp, "%d-%b-%y %H:%M:%S.%f"), tag] == float(value)
