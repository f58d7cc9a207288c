"""Score the distributed filter against the centralised one, pooled over seeds. docs/method.md has the figures."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import plantest as pt
from plantest.analysis.scores import scored_states
from plantest.flowsheets import purge, recycle, site
from plantest.model.assembly import assemble

METHODS: dict[str, dict[str, Any]] = {
    "central": {},
    "distributed": {"method": "distributed"},
    "means": {"method": "distributed", "exchange": "means"},
}
MEAN_RMSE, WORST_RMSE = 1.01, 1.05


class Trial(NamedTuple):
    """`gap`, in which no sensor reads, and `scored` are from and to a share of the run."""

    tuning: pt.Tuning | None = None
    gap: tuple[float, float] | None = None
    scored: tuple[float, float] = (0.0, 1.0)
    methods: Sequence[str] = ("central", "distributed")


def trials(plant: pt.Flowsheet) -> dict[str, Trial]:
    integrals = pt.steady_state(plant).filter(regex=r"\.I.$").index
    vague = {name: 0.002 if name.startswith("column") else 0.1 for name in integrals}
    return {
        "as it is": Trial(methods=list(METHODS)),
        "vague integrals": Trial(pt.Tuning(initial_sd=vague)),
        "P0 = 0.5 I, second half": Trial(pt.Tuning(initial_sd={"*": 0.5**0.5}), scored=(0.5, 1.0)),
        "after a gap": Trial(gap=(0.3, 0.6), scored=(0.6, 1.0)),
    }


def pooled(plant: pt.Flowsheet, runs: Sequence[pt.Simulation], trial: Trial) -> pd.DataFrame:
    """RMSE over the centralised filter's, and true over claimed variance: mean and worst scored state."""
    names, rows, base, end = scored_states(plant), {}, None, runs[0].data.index[-1]
    scored, records = slice(*(end * share for share in trial.scored)), [run.data.copy() for run in runs]
    tags = [sensor.tag for sensor in assemble(plant).sensors]
    for data in records if trial.gap else ():
        first, last = (end * share for share in trial.gap)
        data.loc[(first < data.index) & (data.index < last), tags] = np.nan
    for method in trial.methods:
        results = [pt.estimate(plant, data, tuning=trial.tuning, **METHODS[method]) for data in records]
        errors = [
            (result.mean - run.truth).loc[scored, names] for result, run in zip(results, runs, strict=True)
        ]
        true = (pd.concat(errors) ** 2).mean()
        claimed = (pd.concat([result.sd.loc[scored, names] for result in results]) ** 2).mean()
        base = true if base is None else base
        rmse, variance = np.sqrt(true / base), true / claimed
        rows[method] = [rmse.mean(), rmse.max(), variance.mean(), variance.max()]
    return pd.DataFrame(rows, ["rmse", "worst rmse", "variance", "worst variance"]).T


def main(seeds: Sequence[int]) -> bool:
    """Whether the distributed filter kept to the limits everywhere."""
    cases = [(recycle(), 100, 0.02), (recycle(), 200, 0.1), (purge(), 200, 0.05), (site(3), 100, 0.02)]
    met = True
    for plant, duration, dt in cases:
        runs = [pt.simulate(plant, duration, dt, seed=seed) for seed in seeds]
        table = pd.concat({name: pooled(plant, runs, trial) for name, trial in trials(plant).items()})
        print(f"\n{plant.name}, {duration} h at dt {dt}\n{table.round(3).to_string()}", flush=True)
        ours = table.xs("distributed", level=1)
        met &= bool((ours["rmse"] <= MEAN_RMSE).all() and (ours["worst rmse"] <= WORST_RMSE).all())
    print(f"\nThe limits of {MEAN_RMSE} and {WORST_RMSE} are {'met' if met else 'MISSED'}.")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/figures accuracy", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3], help="to pool over")
    raise SystemExit(0 if main(parser.parse_args().seeds) else 1)
