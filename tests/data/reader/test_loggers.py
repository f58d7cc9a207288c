"""LabVIEW's and Campbell Scientific's files, and files whose time the options have to give."""

import numpy as np
import pandas as pd
import pytest

from plantest.errors import InputError


def labview(*segments, separator="Tab", decimal="."):
    top = f"LabVIEW Measurement| / Writer_Version|2 / Separator|{separator} / Decimal_Separator|{decimal}"
    text = " / ".join([top, "Date|2024/05/14 / Time|08:00:00.5 / ***End_of_Header***| / |", *segments])
    return text.replace("|", {"Tab": "\t", "Comma": ","}[separator]).replace(".", decimal)


def segment(rows, start="0.0E+0", step="2.0", time="08:00:00.5", axis="Time", samples=1):
    tags = {"Samples": samples, "Date": "2024/05/14", "Time": time, "Y_Unit_Label": "degC"}
    tags |= {"X_Dimension": axis, "X0": start, "Delta_X": step}
    header = " / ".join(f"{tag}|{value}|{value}|" for tag, value in tags.items())
    return f"Channels|2|| / {header} / ***End_of_Header***||| / X_Value|TT1|TT2|Comment / {rows}"


@pytest.mark.parametrize(("separator", "decimal"), [("Tab", "."), ("Comma", "."), ("Tab", ",")])
@pytest.mark.parametrize(
    ("segments", "times"),
    [
        ([segment("0.0|61.2|3.11 / 2.0|61.9|3.12|checked / 4.0|61.4|3.15")], [0, 2, 4]),
        ([segment("|61.2|3.11 / |61.9|3.12 / |61.4|3.15", start="1.0E+1", step="0.5")], [10, 10.5, 11]),
        ([segment("|61.2|3.11 / |61.9|3.12"), segment("|61.4|3.15", time="08:01:00.5")], [0, 2, 60]),
    ],
)
def test_labview_times(read, segments, times, separator, decimal):
    table = read(labview(*segments, separator=separator, decimal=decimal))
    assert table.frame.to_dict("list") == {"TT1": [61.2, 61.9, 61.4], "TT2": [3.11, 3.12, 3.15]}
    assert (table.frame.index.tolist(), table.time_unit) == (times, "s")
    assert table.units == {"TT1": "degC", "TT2": "degC"}


def test_labview_channels_with_x_values_of_their_own(read):
    names = "Channels|2||| / ***End_of_Header***|||| / X_Value|TT1|X_Value|PT1|Comment"
    table = read(labview(f"{names} / 0|61.2|0|3.11 / 1|61.9|5|3.12"))
    assert table.frame["TT1"].dropna().to_dict() == {0: 61.2, 1: 61.9}
    assert table.frame["PT1"].dropna().to_dict() == {0: 3.11, 5: 3.12}


def test_a_labview_spectrum_is_refused(read):
    with pytest.raises(InputError, match="x axis of TT1 is Frequency, not time"):
        read(labview(segment("0|1|2 / 2|3|4", axis="Frequency")))


@pytest.mark.parametrize(("title", "blank"), [("", ""), ("Hourly table / ", " / ")])
def test_toa5_readings_stand_at_the_stamp_of_their_record(read, title, blank):
    table = read(
        f'{title}"TOA5","rig","CR300","1","os","CPU:rig.CR300","1","Hour" / {blank}'
        '"TIMESTAMP","RECORD","Flow_Max","Flow_TMx","Level" / "TS","RN","L/min","","m" / "","","Max","TMx","Smp" / '
        '"2024-05-14 22:00:00",1,12.5,"2024-05-14 21:10:00",1.51 / '
        '"2024-05-14 23:00:00",2,"NAN","2024-05-14 22:25:00",1.62 / '
        '"2024-05-14 24:00:00",3,11.5,"2024-05-14 23:05:00",1.73'
    )
    hours = pd.date_range("2024-05-14 22:00", periods=3, freq="h")
    assert table.frame["Level"].to_dict() == dict(zip(hours, [1.51, 1.62, 1.73], strict=True))
    assert (table.units, table.bad) == ({"Flow_Max": "L/min", "Level": "m"}, {"Flow_Max": 1})


@pytest.mark.parametrize("heading", ["Time of peak", "Flow_TMn", "Last calibrated"])
def test_the_times_of_events_time_nothing_else(read, heading):
    lines = [f"2024-05-14 1{hour}:00,12.{hour},2024-05-14 0{hour}:10,1.5{hour}" for hour in range(3)]
    table = read(" / ".join([f"Time,Flow,{heading},Level", *lines]))
    assert table.frame["Level"].dropna().index.hour.tolist() == [10, 11, 12]


def test_a_second_column_of_times_that_may_be_a_clock_is_refused(read):
    lines = [f"2024-05-14 1{hour}:00,12.{hour},2024-05-14 0{hour}:10,1.5{hour}" for hour in range(3)]
    text = " / ".join(["Time,Flow,Wann,Level", *lines])
    with pytest.raises(InputError, match=r"Wann holds times, .* --time-column 'Time,Wann'"):
        read(text)
    assert read(text, time_column="Time,Wann").frame["Level"].dropna().index.hour.tolist() == [0, 1, 2]
    assert read(text, time_column="Time").frame["Level"].dropna().index.hour.tolist() == [10, 11, 12]


@pytest.mark.parametrize(
    "text",
    [
        "u,y,Ts, / 3.2,5.2,4, / 3.0,5.0,, / 3.1,5.1,, / 3.2,5.3,,",
        "u,y,Sample time / 3.2,5.2,4 / 3.0,5.0,4 / 3.1,5.1,4 / 3.2,5.3,4",
        "u;y / 3,2;5,2 / 3,0;5,0 / 3,1;5,1 / 3,2;5,3",
        "level,y / 1.0,5.2 / 1.1,5.0 / 1.3,5.1 / 1.4,5.3",
        "y / 5.2 / 5.0 / 5.1 / 5.3",
    ],
)
def test_a_file_without_time_needs_the_sample_period(read, text):
    with pytest.raises(InputError, match="--sample-period"):
        read(text)
    assert read(text, sample_period=4).frame["y"].to_dict() == {0: 5.2, 4: 5.0, 8: 5.1, 12: 5.3}
    assert read(text, sample_period="4 min").time_unit == "min"


def test_a_bad_sample_keeps_its_place_in_time(read):
    table = read("u,y / 3.2,5.2 / Bad,Bad / , / 3.1,5.1", sample_period="30s", time_unit="min")
    np.testing.assert_array_equal(table.frame["y"], [5.2, np.nan, np.nan, 5.1])
    assert (table.frame.index[-1], table.time_unit) == (1.5, "min")


def test_the_time_unit_is_given_where_the_file_states_none(read):
    assert read("time,A / 0,1 / 60,2", time_unit="seconds").time_unit == "s"
    with pytest.raises(InputError, match=r"time \(min\) is in min, but --time-unit says s"):
        read("time (min),A / 0,1 / 60,2", time_unit="s")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_period": 4}, "without a time column, and this has time"),
        ({"sample_period": 0}, "takes a positive number"),
        ({"sample_period": "4 furlongs"}, "takes a positive number"),
        ({"time_unit": "weeks"}, "takes ms, s, min, h or d"),
    ],
)
def test_options_of_time_that_cannot_hold_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("time,A / 0,1 / 60,2", **options)
