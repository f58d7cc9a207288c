"""Time `plantest study` on 40 runs, as a whole command, with one worker and with two."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

TARGET = 1.6
STUDY = """
format = 1
plant = "recycle"
duration = {duration}
seeds = {seeds}

[grid]
method = ["central", "distributed"]
"""


def command(duration: float, seeds: int, workers: int) -> tuple[float, pd.DataFrame]:
    """The wall seconds, and the table of runs."""
    with TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY.format(duration=duration, seeds=seeds), "utf-8")
        words = [sys.executable, "-m", "plantest", "study", "study.toml", "--workers", str(workers)]
        start = time.perf_counter()
        subprocess.run(words, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start, pd.read_csv(Path(folder, "out", "runs.csv"))


def main(duration: float) -> int:
    """Print the times. Gives 1 if two workers are not fast enough, or give other results."""
    command(1, 1, 1)  # so that neither of the timed commands compiles
    fixed = command(1, 1, 1)[0]
    (slow, one), (quick, two) = (command(duration, 20, workers) for workers in (1, 2))
    times = ["ms_per_step", "seconds"]
    same = (one["status"] == "ok").all() and one.drop(columns=times).equals(two.drop(columns=times))
    print(f"{len(one)} runs: {slow:.1f} s on one worker, {quick:.1f} s on two.")
    print(f"Two are {slow / quick:.2f} times faster; the target is {TARGET}.")
    print(f"Start-up and the report take {fixed:.1f} s of each.")
    print("The scores are identical." if same else "A run failed, or the scores differ.")
    return 0 if same and slow / quick >= TARGET else 1
