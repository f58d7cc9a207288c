"""Time whole commands, each in a process of its own."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import plantest as pt
from plantest.data.writing import write_series
from scripts.bench.contest import Entrant
from scripts.bench.peers import Run

SHORT = 100  # rows, whose run stands for the fixed costs


def command(data: pd.DataFrame, *arguments: str) -> tuple[float, float, float, pd.DataFrame]:
    """Wall seconds, filter seconds, peak bytes and estimates of `plantest estimate`."""
    with TemporaryDirectory() as folder:
        write_series(data, Path(folder, "data.csv"))
        words = [sys.executable, "-m", "plantest", "estimate", arguments[0], "data.csv", *arguments[1:]]
        start = time.perf_counter()
        process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
        if os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT).si_status:  # type: ignore[union-attr]
            raise SystemExit(f"{' '.join(words)} failed")
        wall, peak = time.perf_counter() - start, 1024.0 * os.wait4(process.pid, 0)[2].ru_maxrss
        summary = json.loads(Path(folder, "out", "summary.json").read_text(encoding="utf-8"))
        return wall, summary["filter_seconds"], peak, pt.read_data(Path(folder, "out", "estimates.csv")).frame


def split(estimates: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The means and the sds in an estimates.csv."""
    mean = estimates.iloc[:, ::2]
    return mean, estimates.iloc[:, 1::2].set_axis(mean.columns, axis=1)


def per_extra_row(*arguments: str) -> Entrant:
    """The command's time with all rows less that with a few: reading, filtering, writing and the report."""

    def run(data: pd.DataFrame) -> Run:
        (short, *_), (long, *_, estimates) = (command(rows, *arguments) for rows in (data.iloc[:SHORT], data))
        return (long - short) * len(data) / (len(data) - SHORT), *split(estimates)

    return run
