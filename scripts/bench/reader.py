"""The reader's time and memory against pandas.read_csv, on a year of one-minute data for 50 tags.

Each reading runs in a process of its own, and time is the processor time of all its threads: the best
of three rounds.
Exits with status 1 if a bound is missed.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from plantest.data.reader import read_data

TAGS, ROUNDS = 50, 3
MOST_OVER_PANDAS, MOST_FOR_TEN_TIMES = 3.0, 12.0


def write_files(folder: Path, rows: int) -> None:
    """A clean file, a tenth of it, the same data as a German export with status text, and a wide file."""
    random = np.random.default_rng(0)
    stamps = pd.date_range("2023-01-01", periods=rows, freq="min")
    values = {f"TI{tag}": np.round(random.normal(50, 20, rows), 4) for tag in range(TAGS)}
    clean = pa.table({"time": stamps.strftime("%Y-%m-%dT%H:%M:%S"), **values})
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(clean, folder / "clean.csv", plain)
    pyarrow.csv.write_csv(clean[: rows // 10], folder / "tenth.csv", plain)
    spoilt = {
        tag: pa.compute.if_else(random.random(rows) < 0.01, "Bad Input", pa.array(column).cast("string"))
        for tag, column in values.items()
    }
    export = folder / "export.csv"
    pyarrow.csv.write_csv(pa.table({"Zeit": stamps.strftime("%d/%m/%Y %H:%M:%S"), **spoilt}), export, plain)
    german = export.read_bytes().translate(bytes.maketrans(b",./", b";,.")).replace(b"\n", b"\r\n")
    export.write_bytes("Trend für Anlage 3\r\n\r\n".encode("cp1252") + german)
    wide = {"time": np.arange(200) * 0.02} | {f"x{tag}": random.normal(size=200) for tag in range(25_000)}
    pyarrow.csv.write_csv(pa.table(wide), folder / "wide.csv", plain)


def measure(path: Path, by_pandas: bool) -> tuple[float, float]:
    """Seconds, and the megabytes by which the peak of memory rose."""
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    (pd.read_csv if by_pandas else read_data)(path)
    seconds = time.process_time() - start
    risen = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory
    return seconds, risen / (1e6 if sys.platform == "darwin" else 1e3)


def main(rows: int) -> int:
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as name, fresh:
        fresh.submit(write_files, Path(name), rows).result()
        files = ("pandas clean", "clean", "export", "tenth", "pandas wide", "wide")
        paths = {file: Path(name, f"{file.split()[-1]}.csv") for file in files}
        rounds = [
            {file: fresh.submit(measure, path, "pandas" in file).result() for file, path in paths.items()}
            for _ in range(ROUNDS)
        ]
        results = {file: min(each[file] for each in rounds) for file in files}
        for file, path in paths.items():
            seconds, memory = results[file]
            print(
                f"{file:13}{path.stat().st_size / 1e6:6.0f} MB file{seconds:7.2f} s{memory:7.0f} MB of memory"
            )
    ratios = {
        "clean over pandas": (results["clean"][0] / results["pandas clean"][0], MOST_OVER_PANDAS),
        "export over pandas": (results["export"][0] / results["pandas clean"][0], MOST_OVER_PANDAS),
        "wide over pandas": (results["wide"][0] / results["pandas wide"][0], MOST_OVER_PANDAS),
        "time for ten times the rows": (results["clean"][0] / results["tenth"][0], MOST_FOR_TEN_TIMES),
        "memory for ten times the rows": (results["clean"][1] / results["tenth"][1], MOST_FOR_TEN_TIMES),
    }
    for label, (ratio, most) in ratios.items():
        print(f"{label}: {ratio:.2f} (at most {most:g})")
    return int(any(ratio > most for ratio, most in ratios.values()))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
