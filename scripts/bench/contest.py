"""Run filters in turns on the same data, and tabulate their speed beside their accuracy."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

import plantest as pt
from plantest.analysis.scores import scored_states
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record
from scripts.bench.peers import Run

Entrant = Callable[[pd.DataFrame], Run]


def ours(plant: pt.Flowsheet, **settings: Any) -> Entrant:
    return partial(_estimate, plant, **settings)


@contextmanager
def without_compiler(plant: pt.Flowsheet) -> Iterator[Entrant]:
    """In a process of its own, which holds no function that this one has compiled."""
    with ProcessPoolExecutor(1, get_context("spawn"), initializer=_hide_compiler) as other:
        yield lambda data: other.submit(_estimate, plant, data).result()


def _hide_compiler() -> None:
    os.environ["CC"] = "no-such-compiler"


def _estimate(plant: pt.Flowsheet, data: pd.DataFrame, **settings: Any) -> Run:
    result = pt.estimate(plant, data, **settings)
    return result.filter_seconds, result.mean, result.sd


def accuracy(
    plant: pt.Flowsheet, truth: pd.DataFrame, mean: pd.DataFrame, sd: pd.DataFrame
) -> dict[str, float]:
    """Over the scored states: the geometric mean of their RMSEs, and the mean of true over claimed variance."""
    names = scored_states(plant)
    squares = ((mean[names] - truth.loc[mean.index, names]) ** 2).mean()
    return {
        "rmse": np.exp(np.log(squares).mean() / 2),
        "variance_ratio": (squares / (sd[names] ** 2).mean()).mean(),
    }


def contest(
    plant: pt.Flowsheet,
    run: pt.Simulation,
    entrants: Mapping[str, Entrant],
    turns: int,
    yardstick: Callable[[], Run] | None = None,
) -> pd.DataFrame:
    """A row for each entrant, with its median time and its speed as a multiple of the first one's.

    `yardstick`, a run on other data, takes its turn too. `relative_cost` is a row's time over one of its rows'.
    """
    seconds: dict[str, list[float]] = {name: [] for name in entrants}
    rows, measures = {}, []
    for _ in range(turns):
        if yardstick:
            spent, mean, _ = yardstick()
            measures.append(spent / len(mean))
        for name, entrant in entrants.items():
            spent, mean, sd = entrant(run.data)
            seconds[name].append(spent / len(mean))
            rows[name] = accuracy(plant, run.truth, mean, sd) | {"rows": len(mean)}
    ms = 1e3 * pd.DataFrame(seconds).median()
    costs = pd.DataFrame({"ms_per_step": ms, "speed": ms.iloc[0] / ms})
    if yardstick:
        costs["relative_cost"] = pd.DataFrame(seconds).div(measures, axis=0).median()
    return costs.join(pd.DataFrame(rows).T)


def in_blocks(
    cases: Mapping[str, tuple[pt.Flowsheet, pt.Simulation, dict[str, Any]]], size: int = 100
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The accuracy of runs that take `size` rows each in turns, and their time per step in each turn."""
    with ExitStack() as stack:
        setups = {
            name: set_up(plant, run.data, Settings(**given)) for name, (plant, run, given) in cases.items()
        }
        runners = {name: stack.enter_context(closing(setup.runner())) for name, setup in setups.items()}
        rows = {name: setup.schedule().rows for name, setup in setups.items()}
        count = min(map(len, rows.values()))
        records = {name: Record.of(setup.system, count) for name, setup in setups.items()}
        ms: dict[str, list[float]] = {name: [] for name in cases}
        for first in range(0, count, size):
            for name, runner in runners.items():
                start = time.perf_counter()
                runner.run(rows[name][first : first + size], records[name].flat[first : first + size])
                ms[name].append(1e3 * (time.perf_counter() - start) / min(size, count - first))
    table = {}
    for name, (plant, run, _) in cases.items():
        names = [variable.name for variable in setups[name].system.variables]
        mean, sd = (
            pd.DataFrame(values, run.data.index, names) for values in (records[name].mean, records[name].sd)
        )
        table[name] = {"ms_per_step": np.median(ms[name])} | accuracy(plant, run.truth, mean, sd)
    return pd.DataFrame(table).T, pd.DataFrame(ms)


def floor_ms(states: int) -> float:
    """The two products of F P F', which no dense filter can do without."""
    matrix, times = np.random.default_rng(0).random((states, states)), []
    for _ in range(max(3, 10**8 // states**3)):
        start = time.perf_counter()
        matrix @ matrix @ matrix.T
        times.append(time.perf_counter() - start)
    return 1e3 * float(np.median(times))
