import gzip

import numpy as np
import pandas as pd
import pytest

from plantest.data.reader import context, read_data
from plantest.errors import InputError


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (np.random.default_rng(0).bytes(3000), "binary"),
        (bytes(100), "binary"),
        (np.arange(500.0).tobytes(), "binary"),
        (gzip.compress(b"time,A\n0,1\n"), "gzip"),
        (b"PK\x03\x04 cut", "not a workbook"),
        (b"PAR1\x00 cut", "Parquet file is damaged"),
        ('{"time": [0, 1], "A": [1, 2]}', "JSON"),
        ("time,A,B", "no rows of data"),
        ("TI1,FI2 / 20,1 / 21,2", "--time-column"),
        ("level,flow / 2,1 / 1,2", "--time-column"),
        ("Index,flow / 1,1 / 2,2", "--time-column"),
        (",2024-03-25,2024-03-26,2024-03-27 / T1,1,2,3 / T2,4,5,6", "line 1: time runs along"),
        ("time,Note / 2024-03-25 10:00,hello", "no readings"),
        ("time (weeks),A / 0,1", "'weeks'"),
        ("time,A,B / 0,1,5,2,5 / 1,1,6,2,6", "line 2: this row has 5 cells"),
        ("time,A,B,C / 0,1,2 / 1,1,2", "4 headings, but the rows have 3"),
        ("time,A,B / 0,1,2 / time,B,A / 1,2,1", "line 3: a second table"),
        ("time,A / ,degC / 0,1 / time,A / ,degF / 1,2", "line 5: a second table"),
        ('time,A,N / 0,1,"x / 1,2,y / 2,3,z" / 3,4,w', "line 2: a quotation mark"),
        ("time,A / 13/01/2024,1 / 01/14/2024,2", "line 3.*month first.*line 2"),
        ("time,A / 2024-03-25 10:00Z,1 / 2024-03-25 10:01,2", "line 3.*--timezone"),
        ("time,A / 2024-03-25 10:00 XYZ,1", "line 2.*is not a time"),
        (
            "time,A / " + " / ".join(f"2024-03-25 10:0{row // 6},{row}" for row in range(30)),
            "lost its seconds",
        ),
        ("time,tag,value,unit / 0,T,1,degC / 1,T,2,bar", "degC and in bar"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_is_refused_by_name_and_cause(read, content, message):
    with pytest.raises(InputError, match=rf"export0\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timezone": "Europe/Roma"}, "Did you mean Europe/Rome"),
        ({"timezone": "Europe/Rome"}, "line 2.*does not exist"),
        ({"encoding": "utf-9"}, "not a text encoding"),
        ({"decimal": ";"}, "--decimal"),
        ({"time_column": "tme"}, "Did you mean time"),
        ({"day_first": False}, "no date when read month first"),
        ({"dayfirst": True}, "Did you mean day_first"),
    ],
)
def test_a_wrong_option_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read("time,A / 31/03/2024 02:30,1", **options)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "export.csv").touch()
    with pytest.raises(InputError, match=r"exprot\.csv: no such file\. Did you mean export\.csv"):
        read_data(tmp_path / "exprot.csv")
    with pytest.raises(InputError, match="directory"):
        read_data(tmp_path)


def test_an_empty_frame_is_refused():
    for frame in (pd.DataFrame(), pd.DataFrame({"time": [], "A": []})):
        with pytest.raises(InputError, match="no rows of data"):
            read_data(frame)


def test_files_on_different_clocks_are_not_joined(read):
    with pytest.raises(InputError, match="--timezone"):
        read("time,A / 2024-03-25 10:00Z,1", "time,B / 2024-03-25 10:00,1")
    with pytest.raises(InputError, match="numbers"):
        read("time,A / 0,1", "time,B / 2024-03-25 10:00,1")


def test_the_limits(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(context.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit is 2 GB"):
        read_data(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit is 200,000"):
        read("time" + ",A" * context.MOST_COLUMNS + " / 0,1")
    with pytest.raises(InputError, match="limit is 400,000,000"):
        read("tag,time,value / " + " / ".join(f"T{row},{row},1" for row in range(20_001)))
