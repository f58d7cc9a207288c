"""What a report is about, and which of a large plant's variables and sensors it shows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, cycle, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from plantest.data.estimates import Estimates
from plantest.errors import InputError
from plantest.model.description import Description, describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.variables import Variable
from plantest.report.style import COLOURS
from plantest.report.traces import Clock
from plantest.report.verdict import Verdict, judge

GOLDEN = 0.618034  # its multiples, modulo 1, spread evenly however few of them are taken


@dataclass(frozen=True, eq=False)
class Subject:
    """The `runs` of one plant on the same data, by method, and the `truth` at their times if it is known."""

    plant: Flowsheet
    runs: Mapping[str, Estimates]
    truth: pd.DataFrame | None

    def __post_init__(self) -> None:
        if self.first.mean.index.empty:
            raise InputError("The run has no rows to show.")

    @property
    def first(self) -> Estimates:
        """The first method's run."""
        return next(iter(self.runs.values()))

    @cached_property
    def colours(self) -> dict[str, str]:
        """Each method's colour."""
        return dict(zip(self.runs, cycle(COLOURS)))

    @cached_property
    def pens(self) -> dict[str, dict[str, Any]]:
        """Each method's line. The earlier ones are thicker, so that all show where they agree."""
        widths = np.linspace(2.4, 1.2, len(self.runs)) if len(self.runs) > 1 else [1.4]
        return {m: {"color": self.colours[m], "lw": w} for m, w in zip(self.runs, widths, strict=True)}

    @cached_property
    def clock(self) -> Clock:
        """The time axis."""
        return Clock(self.first.mean.index, self.plant.time_unit)

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """Each method's verdict."""
        return {method: judge(run, self.plant, self.truth) for method, run in self.runs.items()}

    @cached_property
    def faulty(self) -> list[str]:
        """The sensors that failed a check by any method."""
        return _in_turn(verdict.checks.faulty for verdict in self.verdicts.values())

    @cached_property
    def sensors(self) -> list[str]:
        """The sensors that have readings: faulty ones first, then those with readings set aside."""
        worst = self.first.verdicts.max()
        return list(dict.fromkeys([*self.faulty, *worst.index[worst > 1], *worst.index[worst > 0]]))

    @cached_property
    def read_by(self) -> dict[str, list[str]]:
        """For each variable, the sensors whose readings can be drawn over it: those without a delay."""
        tags = defaultdict(list)
        for sensor in map(self.description.sensors.__getitem__, self.sensors):
            if sensor.measures in self.first.mean and not sensor.delay:
                tags[sensor.measures].append(sensor.tag)
        return dict(tags)

    @cached_property
    def description(self) -> Description:
        return describe(self.plant)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The plant's, and the streams at which algebraic loops are cut: those are estimated, but no unit's own."""
        return {name: Variable(name, "algebraic") for name in self.first.mean} | self.description.variables()

    @cached_property
    def tracked(self) -> list[str]:
        """The tracked parameters."""
        return [name for name in self.description.tracked if name in self.first.mean]

    @cached_property
    def unmeasured(self) -> list[str]:
        """The variables that no sensor reads, the most telling first.

        First come a few whose band missed the truth. Then the units take turns, each with a spread of its states
        that have noise, or of those along its profile. States without noise and algebraic variables come last.
        """
        variables = self.variables
        along = {name for unit in self.description.units.values() for name in chain(*unit.profiles.values())}
        ranks: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(3)]
        read = [self.description.sensors[tag].measures for tag in self.sensors]
        for name in self.first.mean.columns.difference([*read, *self.tracked], sort=False):
            variable = variables[name]
            off_profile = self.description.units[variable.owner].profiles and name not in along
            rank = 2 if variable.kind != "state" or not variable.noise else 1 if off_profile else 0
            ranks[rank][variable.owner].append(name)
        ranked = [name for units in ranks for name in _in_turn(map(_spread, units.values()))]
        checks = [verdict.checks.states for verdict in self.verdicts.values()]
        missed = _in_turn(
            list(states[states["fault"] == "narrow"].sort_values("variance_ratio", ascending=False).index)
            for states in checks
        )
        return list(dict.fromkeys([*pd.Index(missed).intersection(ranked, sort=False)[:3], *ranked]))

    def in_order(self, names: Iterable[str]) -> list[str]:
        """These variables, in the order in which the plant declares them."""
        return sorted(names, key=self.first.mean.columns.get_loc)


def _in_turn(lists: Iterable[list[str]]) -> list[str]:
    return list(dict.fromkeys(name for name in chain(*zip_longest(*lists)) if name is not None))


def _spread(names: list[str]) -> list[str]:
    left = names.copy()
    return [left.pop(int((0.5 + k * GOLDEN) % 1 * len(left))) for k in range(len(names))]
