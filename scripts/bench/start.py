"""Time the first run after installing, and the start of a later one."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from plantest.data.writing import write_series
from plantest.flowsheets import recycle
from scripts.bench.records import simulated

PROGRAM = "import sys, plantest as pt; pt.estimate(pt.flowsheets.recycle(), sys.argv[1], method=sys.argv[2])"


def cold_and_warm() -> pd.DataFrame:
    """Seconds for each method, with a cache of its own."""
    table, data = {}, simulated(recycle(), 5).data
    for method in ("central", "distributed"):
        with TemporaryDirectory() as folder:
            write_series(data, path := Path(folder, "data.csv"))
            environment = os.environ | {"PLANTEST_CACHE": folder}
            for cache in ("empty", "full"):
                began, used = time.perf_counter(), _children_seconds()
                subprocess.run([sys.executable, "-c", PROGRAM, path, method], env=environment, check=True)
                table[method, cache] = time.perf_counter() - began, _children_seconds() - used
    index = pd.MultiIndex.from_tuples(table, names=["method", "cache"])
    return pd.DataFrame(table.values(), index, ["seconds", "processor_seconds"])


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system
