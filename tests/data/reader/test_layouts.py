"""Each file holds the same readings, in another layout."""

import numpy as np
import pandas as pd
import pytest

from plantest.errors import InputError

A, B = "2024-03-25 10:00:00", "2024-03-25 10:01:00"
ROWS = f"{A},1.5,20 / {B},2.5,30"
HEAD = "time,TI1,FI2"
LONG = [("TI1", A, 1.5), ("FI2", A, 20), ("TI1", B, 2.5), ("FI2", B, 30)]


def long(header, row):
    lines = [row.format(tag=tag, time=time, value=value) for tag, time, value in LONG]
    return " / ".join([header, *lines] if header else lines)


SAME = {
    "clean": f"{HEAD} / {ROWS}",
    "semicolons": f"Zeit;TI1;FI2 / {A};1,5;20 / {B};2,5;30",
    "tabs": f"time\tTI1\tFI2 / {A}\t1,5\t20 / {B}\t2,5\t30",
    "bars": f"time|TI1|FI2 / {A}|1.5|20 / {B}|2.5|30",
    "spaces": f"time TI1 FI2 / {A} 1.5 20 / {B} 2.5 30",
    "spaces, two headings": f"Date Time TI1 FI2 / {A} 1,5 20 / {B} 2,5 30",
    "aligned": f"   time      TI1 (degC)   FI2 /  {A}    1.5   20  /  {A[:-4]}1:00    2.5   30",
    "numpy": f"# time TI1 FI2 / {A} 1.5 20 / {B} 2.5 30",
    "quoted": f'"time","TI1","FI2" / "{A}","1,5","20" / "{B}","2,5","30"',
    "padded quotes": f'time, "TI1", "FI2" / {A}, "1.5" , 20 / {B}, 2.5, "30"',
    "remarks": f'{HEAD},Note / {A},1.5,20,2" pipe / {B},2.5,30,"a, ""b"" / c"',
    "title": f"Plant report; unit 3 /  / {HEAD} / {ROWS}",
    "details": f"Exported,{A} / Interval,60 / Rows,2 / Unit,Crude / Start time,{A},1 /  / {HEAD} / {ROWS}",
    "sep line": f"sep=, / {HEAD} / {ROWS}",
    "groups": f",Reactor,Feed / {HEAD} / {ROWS}",
    "descriptions": f"{HEAD} / ,Reactor temperature,Feed flow / {ROWS}",
    "ranges": f"{HEAD} / Min,0,0 / Max,100,200 / {ROWS}",
    "tags over roles": f",TI1,FI2 / Timestamp,Value,Value / {ROWS}",
    "labelled rows": f"Tag,TI1,FI2 / Description,Reactor,Feed / Units,degC,kg/h / {ROWS}",
    "repeated header": f"{HEAD} / ,K,bar / {A},1.5,20 /  / {HEAD} / ,K,bar / {B},2.5,30",
    "footer": f"{HEAD} / {ROWS} / ,, / Total,4,50 / ,4,50 / (2 rows affected)",
    "stop marker": f"{HEAD} / {ROWS} / 2024-03-25 10:01:30,Logging stopped,",
    "trailing delimiter": f"{HEAD}, / {A},1.5,20, / {B},2.5,30,",
    "trailing delimiter in rows": f"{HEAD} / {A},1.5,20, / {B},2.5,30,",
    "no heading for time": f"TI1,FI2 / {ROWS}",
    "row numbers": f",{HEAD} / 0,{A},1.5,20 / 1,{B},2.5,30",
    "time last": f"TI1,FI2,stamp / 1.5,20,{A} / 2.5,30,{B}",
    "unsorted and doubled": f"{HEAD} / {B},2.5,30 / {ROWS}",
    "half rows": f"{HEAD} / {A},1.5, / {A},,20 / {B},2.5,30",
    "wide quality": f"time,TI1,TI1 Quality,FI2,FI2.Status / {A},1.5,192,20,Good / {B},2.5,192,30,Good",
    "pairs": f"TI1 Time;TI1 ValueY;FI2 Time;FI2 ValueY / {A};1,5;{B};30 / {B};2,5;{A};20",
    "pairs under tags": f"TI1,,FI2, / {A},1.5,{B},30 / {B},2.5,{A},20",
    "long": long("tag,time,value", "{tag},{time},{value}"),
    "long, another order": long("Value;Quality;DateTime;TagName", "{value};Good;{time};{tag}"),
    "long, no header": long("", "{tag},{value},GOOD,{time}"),
    "long, no header, codes": long("", "{time},192,{value},{tag}"),
    "long, no header, validity": long("", "{tag},{time},{value},1"),
    "long, header too short": long("tag,time,value", "{tag},{value},Good,{time}"),
    "long, header out of order": long("Tag,Timestamp,Value,Quality", "{tag},{value},192,{time}"),
    "long, quality for value": long("tag,time,quality,value", "{tag},{time},{value},192"),
    "long, unknown headings": long("Hvad,Hvornaar,Hvormeget", "{tag},{time},{value}"),
    "long, more columns": long(
        "Server,Name,Descriptor,Time,Value,Questionable", "S1,{tag},A b,{time},{value},False"
    ),
    "long, other case": long("tag,time,value", "{tag},{time},{value}").replace(f"TI1,{B}", f"ti1,{B}"),
    "WinCC": long(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', '"{tag}";"{time}";{value};1;45376416666,7'
    )
    + ' / "$RT_OFF$";"2024-03-25 10:02:00";0;2;45376418055,6 / "$RT_COUNT$";6;;;;',
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_layout_gives_the_clean_table(read, text):
    frame = read(text).frame
    assert frame.to_dict("list") == {"TI1": [1.5, 2.5], "FI2": [20, 30]}
    assert list(frame.index) == [pd.Timestamp(A), pd.Timestamp(B)]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    table = read(f"time;Kühler (°C){end}0;1,5{end}1;2,5{end}".encode(encoding))
    assert table.frame.to_dict("list") == {"Kühler": [1.5, 2.5]}
    assert table.units == {"Kühler": "°C"}


def test_other_code_pages_are_found_or_named(read):
    assert list(read("Время;Температура реактора\n0;1\n".encode("cp1251")).frame) == ["Температура реактора"]
    assert list(read("time;反応器温度\n0;1\n".encode("cp932")).frame) == ["反応器温度"]
    assert list(read("czas;Przepływ\n0;1\n".encode("cp1250"), encoding="cp1250").frame) == ["Przepływ"]


@pytest.mark.parametrize(
    "text",
    [
        "time [min],T (degC),F [kg/h] / 0,1,2",
        "time,T,F / min,degC,kg/h / 0,1,2",
        "time;T;F / [min];[degC];[kg/h] / 0;1;2",
        "min,degC,kg/h / time,T,F / 0,1,2",
        "t_min,T,F / ,Reactor temperature,Feed flow / Units,degC,kg/h / 0,1,2",
        "Run time (min),T,Unit,F,F unit / 0,1,degC,2,kg/h",
        "time/min,tag,value,unit / 0,T,1,degC / 0,F,2,kg/h",
        "TimeMin,tag,value / 0,T (degC),1 / 0,F [kg/h],2",
    ],
)
def test_units_are_found(read, text):
    table = read(text)
    assert (table.units, table.time_unit) == ({"T": "degC", "F": "kg/h"}, "min")
    assert table.frame.to_dict("list") == {"T": [1], "F": [2]}


def test_tags_that_are_spelt_like_units_stay_tags(read):
    table = read("time,T1,L2,h / ,MMSCFD,Brix,°F / 0,1,2,3")
    assert table.units == {"T1": "MMSCFD", "L2": "Brix", "h": "°F"}


def test_a_tag_in_two_units_is_converted(read):
    table = read("time,tag,value,unit / 0,T,100,degC / 1,T,212,degF")
    np.testing.assert_allclose(table.frame["T"], [100, 100])


def test_names_stay_whole_and_apart(read):
    table = read("time,x[1],c[A],c[B],'=cmd,T (in),T (out),P,P,101 / 0,1,2,3,4,5,6,7,8,9")
    assert list(table.frame) == ["x[1]", "c[A]", "c[B]", "=cmd", "T (in)", "T (out)", "P #8", "P #9", "101"]
    assert not {"c[A]", "x[1]"} & set(table.units)


def test_a_wide_table_without_a_header_numbers_its_columns(read):
    assert read("0,1.5,2 / 1,2.5,3").frame.to_dict() == {
        "column 2": {0: 1.5, 1: 2.5},
        "column 3": {0: 2, 1: 3},
    }


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Status", "GOOD", "Uncertain"),
        ("Quality", "192", "0"),
        ("Quality", "216", "64"),
        ("QualityCode", "0x80", "0x4C"),
        ("StatusCode", "0", "2147483648"),
        ("Quality", "0x00000000", "0x40000000"),
        ("Validity", "1", "0"),
        ("Good", "True", "False"),
        ("Questionable", "FALSE", "TRUE"),
    ],
)
def test_quality_conventions(read, heading, good, bad):
    as_long = f"tag,time,value,{heading} / T,0,1.5,{good} / T,1,99,{bad} / T,2,2.5,{good}"
    as_wide = f"time,T,T {heading} / 0,1.5,{good} / 1,99,{bad} / 2,2.5,{good}"
    for table in (read(as_long), read(as_wide)):
        np.testing.assert_array_equal(table.frame, [[1.5], [np.nan], [2.5]])
        assert table.bad == {"T": 1}


def test_quality_is_decided_from_all_of_its_columns(read):
    table = read("time,A,Quality,B,Quality / 0,1,192,5,0 / 1,2,192,6,0")
    np.testing.assert_array_equal(table.frame, [[1, np.nan], [2, np.nan]])


def test_open_quality_codes_are_settled_by_the_option(read):
    text = "tag,time,value,quality / T,0,5,0 / T,1,6,1"
    with pytest.raises(InputError, match="--good-quality"):
        read(text)
    np.testing.assert_array_equal(read(text, good_quality="1").frame["T"], [np.nan, 6])


def test_readings_that_look_like_quality_stay_readings(read):
    table = read("time,pump,pump_status,Q,Quality / 0,5,0,0,98.5 / 1,6,1,100,97.5")
    assert table.frame.to_numpy().tolist() == [[5, 0, 0, 98.5], [6, 1, 100, 97.5]]


def test_a_column_of_remarks_does_not_make_a_table_long(read):
    assert list(read("time,Grade,T / 0,A1,5 / 1,A1,6 / 2,B2,7").frame) == ["T"]


def test_whatever_is_dropped_is_counted(read):
    rows = " / ".join(f"{time},1,2" for time in range(20))
    notes = " ".join(read(f"time,A,B / {rows} / 19,1,3 / 20,1 / 21,1,2,3 / time,A,B / 22,Bad,2 / End").notes)
    for expected in (
        "1 row with too few cells (line 23",
        "1 row with more cells than the table has columns (line 24",
        "1 row repeating the header (line 25",
        "1 row without a valid time (line 27",
        "1 cell with text in place of a number: 'Bad'",
        "1 had other readings, first at 19",
    ):
        assert expected in notes


@pytest.mark.parametrize("end", ["4", "4,1", "4,14.25,", "4,14.25,24", "4,14.25,24.", "4,14.25,24.2"])
def test_a_line_that_is_cut_off_gives_no_wrong_reading(read, end):
    table = read(f"time,A,B\n1,11.25,21.25\n2,12.25,22.25\n3,13.25,23.25\n{end}".encode())
    assert set(table.frame.stack().dropna() % 1) == {0.25}
    assert any("line end" in note for note in table.notes)


@pytest.mark.parametrize("end", ["T,4", "T,4,2024-03-25", "T,4,2024-03-25 10:03", "T,4,2024-03-25 10:03:1"])
def test_a_long_table_that_is_cut_off(read, end):
    rows = [f"T,{row},2024-03-25 10:0{row}:15" for row in range(3)]
    assert read("\n".join([*rows, end]).encode()).frame.to_dict("list") == {"T": [0, 1, 2]}


def test_a_whole_last_line_needs_no_line_end(read):
    assert read(b"time,A\n1,1.25\n2,2.5\n3,3.75\n4,4").frame["A"].tolist() == [1.25, 2.5, 3.75, 4]
