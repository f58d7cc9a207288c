import numpy as np
import pandas as pd
import pytest

from plantest.errors import InputError


def times(read, cells, heading="time", **options):
    rows = " / ".join(f"{cell};{number}" for number, cell in enumerate(cells))
    return read(f"{heading};A / {rows}", **options).frame.index


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-03-25T14:05:00",
            "2024/03/25 14:05",
            "2024.03.25 14:05:00,000",
            "20240325T140500",
            "20240325140500",
        ),
        *(
            "25/03/2024 14:05",
            "3/25/2024 2:05:00 PM",
            "25.03.24 14:05",
            "3/25/24 2:05 p.m.",
            "25-03-2024 14.05.00",
        ),
        *("25-Mar-24 14:05:00.0", "March 25, 2024 2:05 PM", "Mon Mar 25 14:05:00 2024", "25MAR2024:14:05:00"),
        *("25. März 2024 14:05", "25 Mrz 24 14:05 Uhr", "lundi 25 mars 2024 14h05", "25 marzo 2024 14:05"),
        *("25 de março de 2024 14:05", "25 mrt. 2024 14:05", "25 marca 2024 14:05", "14:05:00 25/03/2024"),
        *("45376.586805556", "45376,58681", "2024年3月25日 14:05"),
    ],
)
def test_stamps_as_they_are_written(read, cell):
    assert list(times(read, [cell], "date")) == [pd.Timestamp("2024-03-25 14:05")]


@pytest.mark.parametrize(
    "names",
    [
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "januari februari maart april mei juni juli augustus september oktober november december",
    ],
)
def test_every_month_of_a_language(read, names):
    assert list(times(read, [f"05-{name}-24 10:00" for name in names.split()]).month) == list(range(1, 13))


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(
            ("time", cell)
            for cell in ("2024-03-25T13:05:00Z", "2024-03-25 14:05:00+01:00", "25.03.2024 14:05 CET")
        ),
        *(("time", cell) for cell in ("3/25/2024 9:05 AM -0400", "1711371900", "1711371900000")),
        ("Time (UTC)", "2024-03-25 13:05"),
        ("Time (UTC+01:00)", "2024-03-25 14:05"),
    ],
)
def test_zones_give_utc(read, heading, cell):
    assert list(times(read, [cell], heading)) == [pd.Timestamp("2024-03-25 13:05", tz="UTC")]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Date;Time", "25.03.2024;14:05:00.5"),
        ("Time;Date", "2:05:00.5 PM;3/25/2024"),
        ("Date;Time;Millitm", "03/25/2024;14:05:00;500"),
        ("Date;Time", "45376;0,586811343"),
        ("Data;Ora", "2024-03-25 00:00:00;14:05:00,5"),
    ],
)
def test_time_in_several_columns(read, heading, cell):
    assert list(times(read, [cell], heading)) == [pd.Timestamp("2024-03-25 14:05:00.5")]


def test_noon_and_midnight(read):
    index = times(read, ["3/25/2024", "3/25/2024 12:30 AM", "3/25/2024 12:30 PM", "3/25/2024 24:00"])
    assert list((index - index[0]).total_seconds() / 3600) == [0, 0.5, 12.5, 24]


def test_a_clock_without_a_date_runs_through_midnight(read):
    assert list(times(read, ["23:59:00", "23:59:30.5", "00:00:30"])) == [86340, 86370.5, 86430]


def test_serials_are_told_from_a_plants_own_time(read):
    minutes = times(read, [f"{45376 + minute / 1440:.6f}" for minute in range(5)])
    assert list(minutes) == list(pd.date_range("2024-03-25", periods=5, freq="min"))
    for own in ([45376.0, 45377.0], [45376.02, 45376.04], [45376.0012, 45377.0031]):
        assert list(times(read, own)) == own


@pytest.mark.parametrize(
    ("form", "said"), [("%d/%m/%Y %H:%M", "day"), ("%m/%d/%y %H:%M", "month"), ("%y-%m-%d %H:%M", "year")]
)
def test_the_order_that_makes_the_sampling_regular_is_taken(read, form, said):
    stamps = pd.date_range("2011-03-01", periods=12, freq="6h")
    table = read("time,A / " + " / ".join(f"{stamp:{form}},1" for stamp in stamps))
    assert list(table.frame.index) == list(stamps)
    assert f"{said} first, which makes the sampling regular" in table.notes[0]


def test_an_open_order_is_settled_by_the_option_or_by_another_file(read):
    text = "time,A / 01/02/2024 10:00,1 / 01/02/2024 11:00,2"
    with pytest.raises(InputError, match=r"line 2.*--day-first or --month-first"):
        read(text)
    assert [read(text, day_first=first).frame.index[0].month for first in (True, False)] == [2, 1]
    assert list(read(text, "time,A / 31/01/2024 10:00,0").frame.index.month) == [1, 2, 2]


@pytest.mark.parametrize("step", ["10min", "1h"])
@pytest.mark.parametrize(
    "shape", ["wide", "newest first", "long by time", "long by tag", "sorted by the clock"]
)
@pytest.mark.parametrize(("zone", "day"), [("Europe/Rome", "2024-10-26"), ("America/Chicago", "2024-11-02")])
def test_the_hour_that_comes_twice(read, step, shape, zone, day):
    utc = pd.date_range(f"{day} 22:00", periods=70, freq=step, tz="UTC")
    rows = [f"{stamp:%Y-%m-%d %H:%M},{number}" for number, stamp in enumerate(utc.tz_convert(zone))]
    lines = {
        "wide": ["time,A", *rows],
        "newest first": ["time,A", *rows[::-1]],
        "long by time": ["tag,time,value", *(f"{tag},{row}" for row in rows for tag in "AB")],
        "long by tag": ["tag,time,value", *(f"{tag},{row}" for tag in "AB" for row in rows)],
        "sorted by the clock": ["time,A", *sorted(rows, key=lambda row: row[:16])],
    }[shape]
    zoned, plain = (read(" / ".join(lines), timezone=given).frame for given in (zone, None))
    assert list(zoned.index) == list(utc)
    assert list(plain.index - plain.index[0]) == list(utc - utc[0])
    for frame in (zoned, plain):
        assert (frame.to_numpy() == np.arange(70)[:, None]).all()


def test_a_doubled_row_in_that_hour_is_not_a_change_of_the_clocks(read):
    stamps = list(pd.date_range("2024-10-27 01:00", periods=20, freq="10min"))
    assert list(times(read, [*stamps[:9], *stamps[8:]])) == stamps


def test_the_hour_that_is_skipped(read):
    stamps = ["2024-03-31 01:40", "2024-03-31 01:50", "2024-03-31 03:00", "2024-03-31 03:10"]
    assert set(np.diff(times(read, stamps, timezone="Europe/Rome"))) == {pd.Timedelta("10min")}
    assert "--timezone" in read("time,A / " + " / ".join(f"{stamp},1" for stamp in stamps)).notes[0]


def test_the_time_column_is_found_or_named(read):
    text = "residence_time,T,time,counter / 5,20,0,100 / 6,21,1,200"
    assert list(read(text).frame.index) == [0, 1]
    assert list(read(text, time_column="Counter").frame.index) == [100, 200]
