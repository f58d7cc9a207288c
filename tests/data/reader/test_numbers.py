import numpy as np
import pandas as pd
import pytest

from plantest.errors import InputError


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1,5E+03|-2,5e-3|,5", [1500, -0.0025, 0.5]),
        ("1.234,5|1.234|12,5", [1234.5, 1234, 12.5]),
        ("1,234.5|1,234|1,234,567", [1234.5, 1234, 1234567]),
        ("1.234.567|2.345", [1234567, 2345]),
        ("1 234,5|1\xa0234|1\u202f000,25", [1234.5, 1234, 1000.25]),
        ("1'234.5|+7|8.", [1234.5, 7, 8]),
        ("\u22122.5|(3.5)|4.5-|\uff11\uff12|1.5D+02", [-2.5, -3.5, -4.5, 12, 150]),
        ("1,234|0,234", [1.234, 0.234]),
        ("21,500|21,750", [21.5, 21.75]),
        ("21.500|21.750", [21.5, 21.75]),
        ("1,5|2.5", [1.5, 2.5]),
        ("On|off|TRUE", [1, 0, 1]),
    ],
)
def test_numbers_as_they_are_written(read, cells, values):
    rows = " / ".join(f"{time};{cell}" for time, cell in enumerate(cells.split("|")))
    assert read(f"time;A / {rows}").frame["A"].tolist() == values


@pytest.mark.parametrize(
    "status",
    [
        "Bad",
        "I/O Timeout",
        "#N/A",
        "---",
        "inf",
        "1e999",
        "NaN",
        "<0.1",
        "1.2.3",
        "1-2",
        "Off",
        "10²",
        "0x1F",
    ],
)
def test_status_text_is_a_bad_reading(read, status):
    table = read(f"time,A,B / 0,{status},1 / 1,2.5, / 2,3.5,3")
    np.testing.assert_array_equal(table.frame, [[np.nan, 1], [2.5, np.nan], [3.5, 3]])
    assert table.bad == {"A": 1}


def test_a_tag_that_is_always_bad_or_empty_is_kept(read):
    table = read("time,A,B,C / 0,Bad,,1 / 1,Bad,,2")
    assert (list(table.frame), table.bad) == (["A", "B", "C"], {"A": 2})


def test_one_column_shows_the_decimal_mark_of_another(read):
    assert list(read("time\tA / 1,125\t1,5 / 2,375\t2").frame.index) == [1.125, 2.375]
    assert read("time;A;B / 0;1.234;1,5 / 1;987;2,5").frame["A"].tolist() == [1234, 987]


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ('time,A / 0,"1,234" / 1,"1,250"', 1234, 1.234),
        ("time\tA / 0\t1,234 / 1\t1,250", 1234, 1.234),
        ("time;A / 0;1.234 / 1;987", 1.234, 1234),
        ("time;A / 0;21.500 / 1;21.250 / 2;21,5", 21.5, 21500),
    ],
)
def test_an_open_mark_is_settled_by_the_option(read, text, with_point, with_comma):
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(text)
    assert [read(text, decimal=mark).frame["A"].iloc[0] for mark in ".,"] == [with_point, with_comma]


def test_a_quoted_export_of_many_blocks(read):
    values = np.random.default_rng(0).normal(0, 900, (60_000, 5)).round(3)
    lines = [
        f'{row},"' + '","'.join(f"{value:,.3f}" for value in cells) + '"'
        for row, cells in enumerate(values.tolist())
    ]
    np.testing.assert_array_equal(read("\r\n".join(["time,A,B,C,D,E", *lines])).frame, values)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 4), (300, 7), (3, 25_000)])
def test_a_result_file_reads_back_bit_for_bit(read, rows, columns):
    random = np.random.default_rng(rows)
    values = random.normal(size=(rows, columns)) * 10.0 ** random.integers(-30, 30, (rows, columns))
    values[random.random(values.shape) < 0.2] = np.nan
    names = [f"unit{column}.x" for column in range(columns)]
    index = pd.Index(np.arange(rows) * 0.02 + 45000.1, name="time")
    lines = [",".join(map(repr, [time, *row])) for time, row in zip(index, values.tolist(), strict=True)]
    table = read("\n".join([",".join(["time", *names]), *lines]).replace("nan", ""))
    assert table.frame.to_numpy().tobytes() == values.tobytes()
    assert table.frame.index.equals(index)
    assert list(table.frame) == names
