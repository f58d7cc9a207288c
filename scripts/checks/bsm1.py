"""Score the central and the distributed filter on BSM1, against a run of an outside simulator, bsm2-python.

Every state of the tanks and the clarifier starts 20% off its first true value, with one sign for each species,
and with 20% of that value as its sd. They are scored from day 1 on, but for S_I, which hardly moves.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import plantest as pt
from plantest.engine.plants import load_plant

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "bsm1"
CASES = {"logged": "known", "unknown": "wandering"}  # and the plant's `influent` in each
METHODS = ("central", "distributed")
DAYS, FIRST_SCORED_DAY, START_ERROR = 14.0, 1.0, 0.2


class Case(NamedTuple):
    """`truth` has the states of the tanks and the clarifier, indexed by the times of `data`."""

    plant: pt.Flowsheet
    data: pd.DataFrame
    tuning: pt.Tuning
    truth: pd.DataFrame


def load_case(
    name: str,
    days: float = DAYS,
    folder: Path = DATA,
    plant: str = "bsm1",
    arguments: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Case:
    """The case "logged" or "unknown". `plant` and `arguments` are PLANT and --set; `seed` draws the signs."""
    data, truth = (pd.read_csv(folder / file) for file in ("dry_data.csv", "dry_truth.csv.gz"))
    if not truth["time"].equals(data["time"]):
        raise pt.InputError(f"The data and the truth in {folder} are not at the same times.")
    data = data[data["time"] <= days]
    truth = truth.set_index("time").filter(regex=r"^(reactor\d\.[SX]_|clarifier\.)").loc[:days]
    if name == "unknown":
        data = data.drop(columns=[tag for tag in data if tag.endswith("_in") and tag != "Q_in"])

    first, kinds = truth.iloc[0], sorted(set(map(species, truth)))
    signs = dict(zip(kinds, np.random.default_rng(seed).choice([-1, 1], len(kinds)), strict=True))
    tuning = pt.Tuning(
        initial={state: x * (1 + START_ERROR * signs[species(state)]) for state, x in first.items()},
        initial_sd=(START_ERROR * first).to_dict(),
    )
    return Case(load_plant(plant, {"influent": CASES[name], **(arguments or {})}), data, tuning, truth)


def species(state: str) -> str:
    """As S_NH for reactor2.S_NH and clarifier.S_NH10."""
    return state.partition(".")[2].rstrip("0123456789")


def score(result: pt.Result, truth: pd.DataFrame) -> pd.DataFrame:
    """The `rmse` and the `variance_ratio`, true over claimed, of each scored state."""
    scored = truth[[state for state in truth if species(state) != "S_I"]]
    late = scored.index >= FIRST_SCORED_DAY
    error = (result.mean[scored.columns] - scored.to_numpy())[late]
    true, claimed = (error**2).mean(skipna=False), (result.sd[scored.columns][late] ** 2).mean(skipna=False)
    return pd.DataFrame({"rmse": np.sqrt(true), "variance_ratio": true / claimed})


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean(skipna=False)))


def describe(result: pt.Result, own: pd.DataFrame, alone: pd.DataFrame, central: pd.DataFrame) -> str:
    """A result's figures, from its `own` scores, those of the model `alone` and the `central` filter's."""
    ratio, variance = own["rmse"] / central["rmse"], own["variance_ratio"]
    lines = [
        ("filters", len(getattr(result, "filters", ()))),
        ("RMSE over the model alone", f"geometric mean {geometric_mean(own['rmse'] / alone['rmse']):.4f}"),
        (
            "RMSE over central",
            f"geometric mean {geometric_mean(ratio):.3f}, mean {ratio.mean():.3f}, "
            f"95th percentile {ratio.quantile(0.95):.3f}, worst {ratio.max():.3f} ({ratio.idxmax()})",
        ),
        (
            "true over claimed variance",
            f"geometric mean {geometric_mean(variance):.3f}, worst {variance.max():.3f} ({variance.idxmax()})",
        ),
        ("ms per row", f"{1000 * result.filter_seconds / len(result.mean):.1f}"),
        *(("note", note) for note in result.notes),
    ]
    return "\n".join(f"  {label:<28}{text}" for label, text in lines)


def check(name: str, case: Case) -> None:
    """Run the model alone and each method, and print the figures as they come."""
    plant, data, tuning, truth = case
    alone = score(pt.estimate(plant, data, tuning=tuning, method="open-loop"), truth)
    scores = {}
    for method in METHODS:
        result = pt.estimate(plant, data, tuning=tuning, method=method)
        scores[method] = score(result, truth)
        print(f"influent {name}, {method}: {len(data)} rows, {len(alone)} scored states")
        print(describe(result, scores[method], alone, scores["central"]), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/figures bsm1", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=DATA, metavar="FOLDER", help="with dry_data.csv and dry_truth.csv.gz")
    add("--days", type=float, default=DAYS, help="where to stop (default: 14)")
    add("--case", choices=list(CASES), help="whether the influent is logged or unknown (default: both)")
    add("--plant", default="bsm1", metavar="FILE", help="a flowsheet whose function takes `influent`")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="an argument of that function")
    add("--seed", type=int, default=0, help="of the signs of the starting errors")
    args = parser.parse_args()
    if not args.days > FIRST_SCORED_DAY:
        parser.error(f"--days must be above {FIRST_SCORED_DAY:g}, where scoring begins.")
    if not all("=" in text for text in args.set):
        parser.error("--set takes NAME=VALUE.")
    arguments = dict(text.split("=", 1) for text in args.set)
    try:
        for name in [args.case] if args.case else CASES:
            check(name, load_case(name, args.days, args.data, args.plant, arguments, args.seed))
    except (FileNotFoundError, pt.InputError, pt.RunError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
