"""Hold the simulator against SciPy's integrators with events, on random plants. Exits with 1 on a miss."""

import argparse
import sys
from collections import Counter

import numpy as np

import plantest as pt
from tests.numerics.simulator.family import Case


def main() -> int:
    parser = argparse.ArgumentParser("scripts/figures simulator", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--plants", type=int, default=280)
    options = parser.parse_args()
    errors: dict[str, list[float]] = {}
    met, misses = Counter(), 0
    for seed in range(options.first, options.first + options.plants):
        try:
            outcome = Case(seed).outcome()
        except pt.DivergenceError as error:
            print(f"seed {seed}: {error}", flush=True)
            misses += 1
            continue
        if not outcome.agrees:
            print(
                f"seed {seed}: {outcome.where} is off by {outcome.error:.2g}, among {outcome.kinds}",
                flush=True,
            )
            misses += 1
        group = "Chatter" if outcome.chatters else "Switching" if outcome.met else "No switch met"
        errors.setdefault(group, []).append(outcome.error)
        met += outcome.met
    print("| Plants | Count | Median error | Worst |\n|---|---|---|---|")
    for group, found in sorted(errors.items(), reverse=True):
        print(f"| {group} | {len(found)} | {np.median(found):.0e} | {max(found):.0e} |")
    print(", ".join(f"{count:,} {kind}" for kind, count in met.items()), f"and {misses} misses")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
