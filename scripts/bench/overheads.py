"""What is spent beside the filter's steps: in a short run that is repeated, and in each online update."""

import copy
import time
from collections.abc import Callable

import casadi as ca
import numpy as np
import pandas as pd

import plantest as pt

TARGET = 2.0  # a run with new parameter values, over its steps
MOST_GROWTH = 1.2  # of an update's cost
EARLY, TIMED = 200, 300  # rows


def two_tanks(valve: float = 0.5) -> pt.Flowsheet:
    unit, plant = pt.Unit("tanks"), pt.Flowsheet(dt=0.1)
    upper, lower = (unit.state(name, 1.0, noise=0.02) for name in ("upper", "lower"))
    flow = unit.parameter("valve", valve) * ca.sqrt(upper)
    unit.derivative(upper, unit.input("feed", 0.5) - flow)
    unit.derivative(lower, flow - 0.5 * ca.sqrt(lower))
    plant.add(unit)
    plant.input("FT1", "tanks.feed", excitation=(0.4, 0.6))
    plant.sensor("LT2", "tanks.lower", 0.02)
    return plant


def run_again(rows: int = 200, turns: int = 200) -> pd.DataFrame:
    """Medians of the whole call of `estimate` and of its steps, each time with another valve."""
    plant, random = two_tanks(), np.random.default_rng(0)
    data = pt.simulate(plant, (rows - 1) * 0.1, seed=1).data

    def changed(valve: float) -> pt.Flowsheet:
        plant.set("tanks.valve", valve)
        return plant

    ways: dict[str, Callable[[float], tuple[pt.Flowsheet, pd.DataFrame]]] = {
        "plant.set": lambda valve: (changed(valve), data),
        "built again": lambda valve: (two_tanks(valve), data),
        "new data too": lambda valve: (changed(valve), data + 1e-3 * valve),
    }
    seconds = np.empty((turns, len(ways), 2))
    for turn in range(turns):
        for k, way in enumerate(ways.values()):
            arguments = way(random.uniform(0.49, 0.51))
            began = time.perf_counter()
            steps = pt.estimate(*arguments).filter_seconds
            seconds[turn, k] = time.perf_counter() - began, steps
    table = pd.DataFrame(1e3 * np.median(seconds, axis=0), list(ways), ["call_ms", "steps_ms"])
    return table.assign(ratio=table["call_ms"] / table["steps_ms"])


def online(rows: int = 20_000) -> pd.DataFrame:
    """The mean processor time of an update early and late in a run, timed in turns."""
    data, table = pt.simulate(two_tanks(), (rows + TIMED) * 0.1, seed=1).data, {}
    fed = list(zip(data.index, data.to_dict("records"), strict=True))
    for max_lateness in (0.0, 1e9):
        late = pt.OnlineEstimator(two_tanks(), max_lateness=max_lateness)
        for row in fed[:EARLY]:
            late.update(*row)
        early = copy.deepcopy(late)
        for row in fed[EARLY:rows]:
            late.update(*row)
        seconds = np.zeros(2)
        for k in range(TIMED):
            for j, (estimator, first) in enumerate([(early, EARLY), (late, rows)]):
                began = time.process_time()
                estimator.update(*fed[first + k])
                seconds[j] += (time.process_time() - began) * (k > 0)  # a copy first makes its filter
        table[f"max_lateness {max_lateness:g}"] = [*1e3 * seconds / (TIMED - 1), seconds[1] / seconds[0]]
    return pd.DataFrame(table, ["early_ms", "late_ms", "ratio"]).T
