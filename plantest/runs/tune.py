"""Learn a plant's noise levels from its history."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.engine.adapting import Collecting
from plantest.engine.methods import unheard_notes
from plantest.engine.run import Run
from plantest.engine.settings import Settings
from plantest.engine.setup import Data, Setup, configured, set_up
from plantest.errors import DivergenceError, InputError, PlantestWarning, listed
from plantest.estimators.contract import Record
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet, as_names
from plantest.model.tuning import Tuning, tuned
from plantest.numerics.steady import started
from plantest.tuning.collector import Collected, Collector, collected
from plantest.tuning.outcome import Outcome
from plantest.tuning.plan import Plan
from plantest.tuning.search import MOST_PASSES, Search, require_rows
from plantest.tuning.verdict import verdict

SETTINGS = ("method", "tuning", "track", "screen", "group", "backend", "address", "actors")
CHUNK = 2000  # rows whose estimates are held at a time
MOST_TUNED_WHOLE = 300  # states. Only one filter of all units finds noise that shows in another unit
COLOURED = 0.2  # an autocorrelation that tuning should have removed


class Tuned(Outcome):
    __doc__ = Outcome.__doc__

    def report(self, path: str | Path) -> None:
        """Write the report of `plantest tune`."""
        from plantest.report.tuning import write_tuning_report

        write_tuning_report(self, path)


@dataclass(frozen=True, eq=False)
class Pass:
    """One run through the record: each filter's findings, and the last row's estimates."""

    filters: list[Collected]
    log_likelihood: float
    last: dict[str, float]


def tune(
    plant: Flowsheet,
    data: Data,
    *,
    share: Sequence[str] = (),
    fix: Sequence[str] = (),
    map: Mapping[str, str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Tuned:
    """Learn the states' noise, the sensors' sds and the tracked parameters' drifts, starting from the plant's.

    Whatever matches one name or wildcard in `share` has one level, in place of the units' own groups. What
    matches `fix` keeps its level, and so does a level of zero. The other arguments are those of `estimate`;
    with `method="distributed"` each filter of a large plant tunes from its own innovations.
    """
    chosen = Settings.of(settings)
    for name in settings:
        if name not in SETTINGS:
            raise InputError(f"Tuning does not take {name}. It takes {', '.join(SETTINGS)}.")
    if chosen.method not in ("central", "distributed"):
        raise InputError(f"The method for tuning is central or distributed, not {chosen.method!r}.")
    setup = set_up(plant, data, chosen, map)
    if chosen.method == "distributed" and len(setup.system.states) <= MOST_TUNED_WHOLE:
        setup.plant.group(*describe(setup.plant).units)  # a copy, by now
    rows = setup.schedule().rows
    count = int(np.isfinite(rows.readings).any(axis=1).sum())
    require_rows(count)
    plan = Plan(setup.system, as_names(share), as_names(fix))
    labels, levels = np.array(plan.labels), plan.levels.prior.copy()

    first = last = _collect(setup, rows, plan, levels)
    for level, filters in Counter(level for part in first.filters for level in part.levels).items():
        if filters > 1:
            raise InputError(
                f"The level of {labels[level]} spans {filters} filters. Join their units with --group."
            )
    searches = {k: Search(levels[part.levels]) for k, part in enumerate(first.filters) if len(part.levels)}
    with tqdm(desc="tune", unit="pass", initial=1, disable=None if progress else True, leave=False) as bar:
        for passes in range(1, MOST_PASSES + 1):
            for k, search in searches.items():
                search.step(last.filters[k].evidence)
                levels[first.filters[k].levels] = search.levels
            if (settled := all(search.settled for search in searches.values())) or passes == MOST_PASSES:
                break
            last = _collect(setup, rows, plan, levels)
            bar.update()

    verdicts = [
        verdict(search, list(labels[first.filters[k].levels]), count) for k, search in searches.items()
    ]
    tags = [sensor.tag for sensor in setup.system.sensors]
    (before, _), (after, readings) = _whiteness(first, tags), _whiteness(last, tags)
    doubts = [] if settled else [f"The noise levels had not settled after {passes} passes."]
    if coloured := [
        tag for tag in tags if after[tag].abs().max() > COLOURED + 4 / max(readings[tag], 1) ** 0.5
    ]:
        doubts.append(
            f"The innovations of {listed(coloured, 10)} are still correlated, so noise levels do not explain "
            "them. Look for a wrong parameter to track, or for a noise or sd that is zero and should not be."
        )
    for doubt in doubts:
        warnings.warn(doubt, PlantestWarning, stacklevel=2)
    return Tuned(
        name=plant.name,
        tuning=_completed(plan.tuning(levels), configured(plant, chosen), setup, last),
        levels=plan.described(pd.concat(verdicts)),
        before=before,
        after=after,
        readings=readings,
        log_likelihood=(first.log_likelihood, last.log_likelihood),
        passes=passes,
        notes=(*setup.table.notes, *unheard_notes(setup.plant, setup.system, setup.settings)),
        warnings=tuple(doubts),
    )


def _collect(setup: Setup, rows: Rows, plan: Plan, levels: Array) -> Pass:
    """Run the filters through the record with these levels."""
    tags = {sensor.tag: k for k, sensor in enumerate(setup.system.sensors)}
    collector = partial(Collector, members=plan.members, tags=tags, duration=rows.time[-1], rows=len(rows))
    plant, system = started(tuned(setup.plant, plan.tuning(levels)))
    setup = Setup(plant, system, setup.table, Collecting(**vars(setup.settings), collector=collector))
    record, log_likelihood = Record.of(system, min(CHUNK, len(rows))), 0.0
    with closing(Run(setup)) as run:
        run.take(rows)
        while left := len(rows) - run.done:
            count = min(left, CHUNK)
            try:
                run.advance(record.flat[:count])
            except DivergenceError as error:
                error.time = setup.clock(np.array([error.time]))[0]
                raise
            log_likelihood += float(record.log_likelihood[:count].sum())
        run.mark()
        last = {v.name: float(mean) for v, mean in zip(system.variables, record.mean[count - 1], strict=True)}
        return Pass(collected(run.marks[-1].state), log_likelihood, last)


def _whiteness(run: Pass, tags: list[str]) -> tuple[pd.DataFrame, pd.Series]:
    """The autocorrelations of all sensors by lag, and the number of readings behind them."""
    order = np.argsort(np.concatenate([part.sensors for part in run.filters]))
    values = np.hstack([part.autocorrelations for part in run.filters])[:, order]
    readings = np.concatenate([part.readings for part in run.filters])[order]
    return pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="lag"), tags), pd.Series(
        readings, tags
    )


def _completed(learnt: Tuning, plant: Flowsheet, setup: Setup, run: Pass) -> Tuning:
    """The learnt levels with the plant's start, and each tracked parameter starting where the record left it.

    What a sensor initialises gets no value, so that it still starts from each record's own first reading.
    """
    read = {name for sensor in setup.system.sensors for name in sensor.initialises} - set(
        describe(plant).pinned
    )
    track = {
        v.name: ({} if v.name in read else {"value": run.last[v.name]}) | {"sd": v.sd, **learnt.track[v.name]}
        for v in setup.system.states
        if v.name in learnt.track
    }
    states = [v for v in started(tuned(plant, Tuning(track=track)))[1].states if v.name in learnt.noise]
    return replace(
        learnt,
        initial={v.name: v.value for v in states if v.name not in read},
        initial_sd={v.name: describe(plant).variable(v.name).sd for v in states},
        track=track,
        time_unit=plant.time_unit,
    )
