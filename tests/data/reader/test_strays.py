"""Names of zones that are shared, cells that no heading accounts for, and cells far from the table."""

import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.styles import Font

from plantest.data.reader import read_data
from plantest.errors import InputError


@pytest.mark.parametrize(
    ("name", "day", "zone"),
    [
        ("CST", "2024-05-14", "Asia/Shanghai"),
        ("CST", "2024-01-14", "America/Chicago"),
        ("IST", "2024-05-14", "Asia/Kolkata"),
        ("IST", "2024-05-14", "Europe/Dublin"),
        ("AST", "2024-05-14", "Asia/Riyadh"),
        ("PST", "2024-05-14", "Asia/Manila"),
        ("BST", "2024-05-14", "Asia/Dhaka"),
    ],
)
def test_the_option_says_which_zone_a_shared_name_means(read, name, day, zone):
    table = read(f"time,A / {day} 08:00:00 {name},1", timezone=zone)
    assert table.frame.index[0] == pd.Timestamp(f"{day} 08:00", tz=zone)


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
@pytest.mark.parametrize("name", ["CST", "IST", "GST"])
def test_a_shared_name_is_not_guessed(read, name, zone):
    with pytest.raises(InputError, match=f"line 2: {name} .*Asia/.*--timezone"):
        read(f"time,A / 2024-05-14 08:00:00 {name},1", timezone=zone)


def test_summer_time_shows_which_zone_is_meant(read):
    table = read("time,A / 2024-11-03 01:30 CDT,1 / 2024-11-03 01:30 CST,2")
    assert list(table.frame.index.strftime("%H:%M")) == ["06:30", "07:30"]
    assert "America/Chicago" in table.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Task / time;A [%];B [bar] / 0;0.1;;1.02 / 1;0.2;;1.03",
        "time,A,B / ,%,bar / 0,,0.1,,1.02 / 1,,0.2,,1.03",
        "time\tA (%)\tB (bar) / \t0\t0.1\t1.02 / \t1\t0.2\t1.03",
    ],
)
def test_cells_that_are_always_empty_need_no_heading(read, text):
    table = read(text)
    assert table.frame.to_dict() == {"A": {0: 0.1, 1: 0.2}, "B": {0: 1.02, 1: 1.03}}
    assert table.units == {"A": "%", "B": "bar"}


def test_empty_cells_that_leave_a_choice_are_refused(read):
    with pytest.raises(InputError, match="5 cells"):
        read("time,A,B,C / 0,,1.5,,2 / 1,,1.5,,2")


def workbook(path, stray, value):
    book = Workbook()
    for row in [("time", "A"), *((time, 1.5 * time) for time in range(400))]:
        book.active.append(row)
    book.active[stray].font = Font(bold=True)
    book.active[stray] = value
    book.create_sheet("Other").append(["time", "B"])
    book["Other"].append([0, 1])
    book.save(path)
    return path


@pytest.mark.parametrize("stray", ["XFD1048576", "XFD2", "H1048576"])
def test_a_cell_far_from_the_table_is_named(tmp_path, stray):
    path = workbook(tmp_path / "export.xlsx", stray, "x")
    with pytest.raises(InputError, match=f"cell {stray} of sheet Sheet"):
        read_data(path)
    assert list(read_data(path, sheet="Other").frame) == ["B"]


def test_a_far_cell_that_is_only_formatted_does_no_harm(tmp_path):
    assert len(read_data(workbook(tmp_path / "export.xlsx", "XFD1048576", None))) == 400


def test_an_unheaded_empty_cell_is_found_when_every_line_ends_with_a_separator(read):
    table = read("time;A;B; / 0;0.10;;1.02; / 1;0.11;;1.03;")
    assert table.frame.to_dict("list") == {"A": [0.10, 0.11], "B": [1.02, 1.03]}
