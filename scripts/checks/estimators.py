"""Measure the estimators on the recycle plant and the batch reactor. Exits with 1 if a limit is missed."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import plantest as pt
from plantest.analysis.scores import scored_states
from tests.plants import batch_reactor

# The settings of each run, and the largest mean RMSE that it may have, over that of the first.
RECYCLE = {
    "central": ({}, None),
    "square-root": ({"method": "square-root"}, 1.0001),
    "euler": ({"method": "euler"}, None),
    "ukf": ({"method": "ukf"}, 1.05),
    "mhe": ({"method": "mhe"}, 1.05),
    "central, smoothed": ({"smooth": True}, 0.92),
    "distributed": ({"method": "distributed"}, None),
    "distributed, smoothed": ({"method": "distributed", "smooth": True}, None),
}
# The method, whether it knows that pressures are positive, and the largest median error at the end.
BATCH = {
    "central, no bounds": ("central", False, None),
    "central": ("central", True, None),
    "ukf": ("ukf", True, None),
    "mhe": ("mhe", True, 0.05),
    "particle": ("particle", True, 0.05),
}


def recycle(hours: float, seed: int) -> Iterator[dict]:
    plant = pt.flowsheets.recycle()
    run, names, base = pt.simulate(plant, hours, seed=seed), scored_states(plant), None
    for label, (settings, limit) in RECYCLE.items():
        pt.estimate(plant, run.data.iloc[:3], **settings)  # so that compiling is not timed
        result = pt.estimate(plant, run.data, **settings)
        squares = ((result.mean - run.truth)[names] ** 2).mean()
        base = base or (squares, result.filter_seconds)
        ratio = np.sqrt(squares / base[0])
        yield {
            "run": label,
            "figure": ratio.mean(),
            "limit": limit,
            "worst state": ratio.max(),
            "true over claimed variance": (squares / (result.sd[names] ** 2).mean()).mean(),
            "time over central": result.filter_seconds / base[1],
            "ms per row": 1e3 * result.filter_seconds / len(run.data),
        }


def batch(count: int, seed: int) -> Iterator[dict]:
    runs = [pt.simulate(batch_reactor(), 10, seed=seed + k) for k in range(count)]
    for label, (method, bounded, limit) in BATCH.items():
        plant = batch_reactor((0.1, 4.5), 6.0, (0 if bounded else None, None))
        ends = np.array([pt.estimate(plant, run.data, method=method).mean.iloc[-1] for run in runs])
        errors = np.linalg.norm(ends - [run.truth.iloc[-1] for run in runs], axis=1)
        yield {
            "run": label,
            "figure": np.median(errors),
            "limit": limit,
            "worst run": errors.max(),
            "runs that end below zero": (ends < 0).any(axis=1).sum(),
        }


def show(title: str, rows: Iterator[dict]) -> bool:
    table = pd.DataFrame(rows).set_index("run").astype({"limit": float})
    missed = table.index[table["limit"].notna() & ~(table["figure"] <= table["limit"])]
    print(title, table.to_string(float_format="{:.3f}".format, na_rep=""), sep="\n")
    print(f"MISSED: {', '.join(missed)}\n" if len(missed) else "All limits are met.\n", flush=True)
    return missed.empty


def main() -> int:
    parser = argparse.ArgumentParser("scripts/figures estimators", description=__doc__)
    parser.add_argument("--hours", type=float, default=100, help="of the recycle plant (default: 100)")
    parser.add_argument("--runs", type=int, default=40, help="of the batch reactor (default: 40)")
    parser.add_argument("--seed", type=int, default=2)
    args = parser.parse_args()
    met = [
        show("Recycle plant: mean RMSE of the scored states, over central", recycle(args.hours, args.seed)),
        show("Batch reactor: median distance from the truth at the end", batch(args.runs, args.seed)),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
