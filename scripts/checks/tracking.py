"""Track the recycle plant's U, started at 90%, while it stays constant, fouls, and jumps by 10%.

python scripts/figures tracking [--seeds 3] [--ray]
"""

import argparse
import sys

import numpy as np
import pandas as pd

import plantest as pt

U, FOULS, JUMPS, ENDS = 3425.6, 120.0, 240.0, 300.0
LIMITS = {"constant %": 0.25, "fouling %": 0.4, "after jump %": 1.0, "outside 3 sd %": 10.0}


def course(time: float) -> float:
    """The true U."""
    return (U - (min(max(time, FOULS), JUMPS) - FOULS)) * (1.1 if time >= JUMPS else 1.0)


def figures(result: pt.Result, truth: pd.Series) -> dict[str, float]:
    """RMS errors after 60 h and while fouling, the largest error from 5 h after the jump, and the coverage."""
    error = result.mean["reactor.U"] - truth
    percent, time = (100 * error / truth).to_numpy(), truth.index.to_numpy()
    return {
        "constant %": np.sqrt(np.mean(percent[(time >= 60) & (time < FOULS)] ** 2)),
        "fouling %": np.sqrt(np.mean(percent[(time >= FOULS) & (time < JUMPS)] ** 2)),
        "after jump %": np.abs(percent[time >= JUMPS + 5]).max(),
        "outside 3 sd %": 100 * (error.abs() > 3 * result.sd["reactor.U"]).mean(),
        "reopenings": (result.events["kind"] == "reopened").sum(),
        "largest drift": result.levels["reactor.U"].max(),
    }


def main() -> int:
    """Print a row for each seed and method. Gives 1 if a limit is missed."""
    parser = argparse.ArgumentParser("scripts/figures tracking", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ray", action="store_true", help="also run the last seed on Ray actors")
    arguments = parser.parse_args()
    plant = pt.flowsheets.recycle(jacket_sensor=True)
    guess = plant.copy()
    guess.set("reactor.U", 0.9 * U)
    rows = {}
    for seed in range(arguments.seeds):
        run = pt.simulate(plant, ENDS, seed=seed, changes={"reactor.U": course})
        for method in ("central", "distributed"):
            result = pt.estimate(guess, run.data, method=method, track=["reactor.U"], adapt=True)
            rows[seed, method] = figures(result, run.truth["reactor.U"])
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string(), f"Limits: {LIMITS}", sep="\n")
    met = all((table[name] <= limit).all() for name, limit in LIMITS.items())
    if arguments.ray:
        remote = pt.estimate(guess, run.data, method="distributed", actors=2, track=["reactor.U"], adapt=True)
        gap = ((remote.mean - result.mean).abs() / (result.sd + 1e-6)).to_numpy().max()
        print(f"Ray differs from one process by {gap:.1e} sd at most.")
        met = met and gap < 1e-6
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
