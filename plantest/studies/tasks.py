"""What a worker does: make the data of one seed, or run one estimator on it and score it."""

import hashlib
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plantest.analysis.scores import aligned_truth, scores
from plantest.data.rows import elapsed
from plantest.data.table import Table
from plantest.distributed.warming import warm_up
from plantest.engine.result import Result
from plantest.engine.run import run
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.errors import InputError, RunError
from plantest.model.tuning import Tuning, tuned
from plantest.runs.simulate import simulate
from plantest.studies.packed_plant import PackedPlant

Scores = dict[str, Any]  # what JSON can hold; those of a failed run have only a "reason"


class Sample(NamedTuple):
    """Data, and its truth if that is known."""

    data: Table
    truth: Table | None


@dataclass(frozen=True)
class Ramp:
    """A course of straight lines between points, which holds its value before the first and after the last."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, time: float) -> float:
        """The value at a time."""
        return float(np.interp(time, self.times, self.values))


@dataclass(frozen=True)
class Simulated:
    """The true plant and its noise, and the arguments of `simulate` other than the seed."""

    plant: PackedPlant
    tuning: Tuning
    options: Mapping[str, Any]

    def sample(self, seed: int) -> Sample:
        """Simulate."""
        simulation = simulate(tuned(self.plant.plant(), self.tuning), seed=seed, **self.options)
        return Sample(Table(simulation.data), Table(simulation.truth))


@dataclass(frozen=True)
class Measured:
    """Data as it was read, with a digest of it."""

    read: Sample = field(repr=False)
    digest: str

    def sample(self, seed: int) -> Sample:
        """The same for every seed."""
        return self.read


@dataclass(frozen=True)
class Scoring:
    """The `states` that are scored together, the variables and levels `named` apart, and from when.

    `constants` holds the truth of tracked parameters, for those that the simulation does not change.
    """

    states: tuple[str, ...]
    named: tuple[str, ...]
    constants: Mapping[str, float]
    after: float


@dataclass(frozen=True)
class Run:
    """Everything that a run's result depends on. All of it shows in the repr, in full or as a digest."""

    source: Simulated | Measured
    seed: int
    plant: PackedPlant
    settings: Settings
    columns: Mapping[str, str]
    scoring: Scoring

    @cached_property
    def key(self) -> str:
        """What the run is known by, once it is finished."""
        return hashlib.sha256(repr(self).encode()).hexdigest()


def sampled(source: Simulated | Measured, seed: int) -> Sample | Scores:
    """The sample, or why there is none."""
    return _guarded(lambda: source.sample(seed), "The simulation failed. ")


def scored(task: Run, sample: Sample | Scores) -> Scores:
    """The scores of a run, or why there are none."""
    return _guarded(lambda: _score(task, sample), "") if isinstance(sample, Sample) else sample


def _guarded(work: Callable[[], Any], preface: str) -> Any:
    """Failures that would only come again are results. Others go to the driver as exceptions."""
    try:
        return work()
    except (InputError, RunError) as error:
        return {"reason": f"{preface}{error}"}


def _score(task: Run, sample: Sample) -> Scores:
    warm_up(task.settings.method == "distributed")
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = run(set_up(task.plant.plant(), sample.data, task.settings, task.columns))
    time_unit, scoring = result.plant.time_unit, task.scoring
    late = elapsed(result.mean.index, time_unit) >= scoring.after * (1 - 1e-9)
    if not late.any():
        raise InputError(f"The data end before score_after, which is {scoring.after:g} {time_unit}.")
    figures = {} if sample.truth is None else _errors(result, sample.truth, scoring, late)
    figures |= {
        "innovation_ratio": float((result.normalised_innovations[late] ** 2).mean().mean()),
        "log_likelihood": result.log_likelihood,
        "readings": int((result.verdicts.to_numpy() == 1).sum()),
    }
    for name in result.levels.columns.intersection(scoring.named):
        level = result.levels[name].reindex(result.mean.index[late], method="ffill")
        scatter = level.std() if level.nunique() > 1 else 0.0
        figures |= {f"{name}.level": float(level.mean()), f"{name}.level_sd": float(scatter)}
    return figures | {
        "ms_per_step": 1e3 * result.filter_seconds / len(result.mean),
        "seconds": time.perf_counter() - start,
        "warnings": " ".join(dict.fromkeys(str(warning.message) for warning in caught)),
    }


def _errors(result: Result, known: Table, scoring: Scoring, late: np.ndarray) -> Scores:
    truth = aligned_truth(known, result)
    truth = truth.assign(**{name: value for name, value in scoring.constants.items() if name not in truth})
    rows = pd.Series(late, truth.index)
    score = scores(result, truth.where(rows, axis=0))
    states = score.loc[score.index.intersection(scoring.states)]
    errors = states["rmse"][states["rmse"] > 0]
    figures = {
        "by_state": errors.to_dict(),
        "rmse": float(np.exp(np.log(errors).mean())),  # geometric, as the states' units differ
        "variance_ratio": float(states["variance_ratio"].mean()),
        "worst_variance_ratio": float(states["variance_ratio"].max()),
    }
    for name in truth.columns.intersection(scoring.named):
        error = result.mean[name] - truth[name]
        figures[f"{name}.rmse"] = float(score.at[name, "rmse"])
        if not late.all():
            figures[f"{name}.early_rmse"] = float((error[~late] ** 2).mean() ** 0.5)
        figures[f"{name}.mean_error"] = float(error[late].mean())
        figures[f"{name}.variance_ratio"] = float(score.at[name, "variance_ratio"])
    return figures
