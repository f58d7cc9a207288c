"""Score the distributed filter against the centralised one, pooled over seeds. docs/method.md has the figures."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import plantest as pt
from plantest.analysis.scores import scored_states
from plantest.flowsheets import purge, recycle, site

CENTRAL: dict[str, Any] = {}
DISTRIBUTED = {"method": "distributed"}
METHODS = {
    "central": CENTRAL,
    "correlated": DISTRIBUTED,
    "overlap": DISTRIBUTED | {"exchange": "overlap"},
    "means": DISTRIBUTED | {"exchange": "means"},
}


def pooled(
    plant: pt.Flowsheet, runs: Sequence[pt.Simulation], methods: dict[str, dict[str, Any]], after: float = 0.0
) -> pd.DataFrame:
    """RMSE over that of the first method, and true over claimed variance: mean and worst scored state."""
    names, rows, base = scored_states(plant), {}, None
    for label, settings in methods.items():
        results = [pt.estimate(plant, run.data, **settings) for run in runs]
        errors = [
            (result.mean - run.truth).loc[after:, names] for result, run in zip(results, runs, strict=True)
        ]
        true = (pd.concat(errors) ** 2).mean()
        claimed = (pd.concat([result.sd.loc[after:, names] for result in results]) ** 2).mean()
        base = true if base is None else base
        rmse, variance = np.sqrt(true / base), true / claimed
        rows[label] = [rmse.mean(), rmse.max(), variance.mean(), variance.max()]
    return pd.DataFrame(rows, ["rmse", "worst", "variance", "worst"]).T.round(3)


def main(seeds: Sequence[int]) -> None:
    cases = [(recycle(), 100, 0.02), (recycle(), 200, 0.1), (purge(), 200, 0.05), (site(3), 100, 0.02)]
    for plant, duration, dt in cases:
        runs = [pt.simulate(plant, duration, dt, seed=seed) for seed in seeds]
        print(f"\n{plant.name}, {duration} h at dt {dt}\n{pooled(plant, runs, METHODS)}", flush=True)

    steady, runs = pt.steady_state(recycle()), [pt.simulate(recycle(), 60, seed=seed) for seed in seeds]
    wrong = {name: 1.2 * steady[name] for name in steady.filter(like="reactor.c").index}
    starts = {
        "good": None,
        "20% off": pt.Tuning(initial=wrong),
        "P0 = 0.5 I": pt.Tuning(initial_sd={"*": 0.5**0.5}),
    }
    for label in ("central", "correlated"):
        methods = {start: METHODS[label] | {"tuning": tuning} for start, tuning in starts.items()}
        print(
            f"\nrecycle, {label}, second half of 60 h, by start\n{pooled(recycle(), runs, methods, 30.0)}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3], help="to pool over")
    main(parser.parse_args().seeds)
