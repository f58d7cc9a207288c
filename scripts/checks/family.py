"""Score the distributed filter against the centralised one on random flowsheets. Exits with 1 on a miss."""

import argparse
import os
import sys

import numpy as np

from tests.families import Score, against_central, random_flowsheet

MEAN_RMSE, WORST_RMSE, VARIANCE = 1.01, 1.05, 0.2


def misses(score: Score) -> list[str]:
    """The limits that a plant misses. A figure that is not a number misses."""
    met = {
        "mean RMSE": score.rmse <= MEAN_RMSE,
        "worst RMSE": score.worst_rmse <= WORST_RMSE,
        "variance": 1 - VARIANCE <= score.lowest_variance <= score.highest_variance <= 1 + VARIANCE,
    }
    return [limit for limit, holds in met.items() if not holds]


def line(score: Score) -> str:
    return (
        f"rmse {score.rmse:#.4g}, worst {score.worst_rmse:#.4g} ({score.worst_state}); "
        f"variance {score.lowest_variance:#.4g} to {score.highest_variance:#.4g}, "
        f"in a row {score.lowest_row_variance:.3g} to {score.highest_row_variance:.3g}; "
        f"log likelihood {score.log_likelihood:+.2g}; "
        f"{score.filters} filters; {score.ms_per_row:.2f} ms a row"
    )


def summary(scores: list[Score]) -> str:
    column = dict(zip(Score._fields, zip(*scores, strict=True), strict=True))
    missed = [limit for score in scores for limit in misses(score)]
    rows = sum(
        not 1 - VARIANCE <= s.lowest_row_variance <= s.highest_row_variance <= 1 + VARIANCE for s in scores
    )
    return (
        f"Mean RMSE: up to {np.max(column['rmse']):#.4g}; {missed.count('mean RMSE')} above {MEAN_RMSE}\n"
        f"Worst state's RMSE: up to {np.max(column['worst_rmse']):#.4g}; "
        f"{missed.count('worst RMSE')} above {WORST_RMSE}\n"
        f"Claimed variance: {np.min(column['lowest_variance']):#.4g} to "
        f"{np.max(column['highest_variance']):#.4g}; "
        f"{missed.count('variance')} off by more than {VARIANCE:.0%}\n"
        f"In a single row, which has no limit: {np.min(column['lowest_row_variance']):.3g} to "
        f"{np.max(column['highest_row_variance']):.3g}; {rows} off by more than {VARIANCE:.0%}"
    )


def main(seeds: range, quiet: bool) -> int:
    scores, failed = [], []
    for seed in seeds:
        try:
            case = random_flowsheet(seed)
            score = against_central(case)
        except Exception as error:
            failed.append(seed)
            print(f"{seed} MISS {type(error).__name__}: {' '.join(str(error).split())}", flush=True)
            continue
        scores.append(score)
        if misses(score):
            failed.append(seed)
        if misses(score) or not quiet:
            verdict = "MISS" if misses(score) else "ok  "
            print(" | ".join([f"{seed} {verdict} {line(score)}", case.description, *score.notes]), flush=True)
    if scores:
        print(f"\n{summary(scores)}")
    print(f"{len(failed)} of {len(seeds)} plants miss, {len(seeds) - len(scores)} of them by an exception.")
    return 1 if failed else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/figures family", description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=[1000, 1099], metavar=("FIRST", "LAST"), help="both included"
    )
    parser.add_argument("--quiet", action="store_true", help="print only the plants that miss")
    arguments = parser.parse_args()
    first, last = arguments.seeds
    if not 0 <= first <= last:
        parser.error("--seeds needs 0 <= FIRST <= LAST")
    os.environ.setdefault("CC", "")  # compiling a plant that runs once costs more than it saves
    sys.exit(main(range(first, last + 1), arguments.quiet))
