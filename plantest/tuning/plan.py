"""The noise levels of a flowsheet: which to learn, and how they become a tuning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.model.flowsheet import matching
from plantest.model.system import System
from plantest.model.tuning import Tuning
from plantest.tuning.levels import Levels, declared_groups, in_words, regrouped

DIGITS = 4  # of a learnt level in a tuning file
LINEARISATION = 0.01  # of an sd: what a filter's own approximations can add, however long the record


class Plan:
    """The levels of a system. Those that match a wildcard in `share` have one, and those in `fix` none."""

    def __init__(self, system: System, share: Sequence[str], fix: Sequence[str]) -> None:
        declared, what = declared_groups(system), "state, sensor or tracked parameter"
        self._kinds = {v.name: "noise" if v.kind == "state" else "drift" for v in system.states}
        self._kinds |= {sensor.tag: "sensor_sd" for sensor in system.sensors}
        for pattern in share:
            if len({self._kinds[name] for name in matching(pattern, declared, f"{what} to share named")}) > 1:
                raise InputError(
                    f"{pattern!r} mixes states, sensors or parameters, which cannot share a level."
                )
        fixed = {name for pattern in fix for name in matching(pattern, declared, f"{what} to fix named")}
        groups = [
            None if n in fixed else g for n, g in zip(declared, regrouped(declared, share), strict=True)
        ]
        self._variances = np.array([v.noise for v in system.states] + [s.sd for s in system.sensors]) ** 2
        self.levels = Levels.of(groups, self._variances)
        if not self.levels.names:
            raise InputError(
                "There is no noise level to tune: a level of zero is kept. Give the states a rough noise, "
                "and the sensors a rough sd, in the plant or with --tuning."
            )
        sources, shares = list(declared), self.levels.shares
        self.members = {
            sources[source]: (int(level), float(shares[level, source]))
            for level, source in np.argwhere(shares)
        }
        self._level_kinds = [self._kinds[sources[source]] for source in shares.argmax(axis=1)]
        self.labels = list(map(in_words, self.levels.names, self._level_kinds))

    def tuning(self, levels: Array) -> Tuning:
        """Every noise, sensor sd and drift of the system, with these variances in force."""
        sections: dict[str, dict[str, float]] = {"noise": {}, "drift": {}, "sensor_sd": {}}
        sds = np.sqrt(self.levels.applied(levels, self._variances))
        for (name, kind), sd in zip(self._kinds.items(), sds, strict=True):
            sections[kind][name] = float(f"{sd:.{DIGITS if name in self.members else 12}g}")
        track = {name: {"drift": drift} for name, drift in sections["drift"].items()}
        return Tuning(sections["noise"], sections["sensor_sd"], track=track)

    def described(self, verdicts: pd.DataFrame) -> pd.DataFrame:
        """The verdicts on the variances, by label, as sds by name and with each level's kind and members."""
        members: list[list[str]] = [[] for _ in self.levels.names]
        for name, (level, _) in self.members.items():
            members[level].append(name)
        table = verdicts.loc[self.labels].set_axis(pd.Index(self.levels.names, name="level"))
        table = table.assign(**{column: table[column] ** 0.5 for column in ("prior", "value", "low", "high")})
        value, margin = table["value"], LINEARISATION * table["value"]
        table["low"] = (value - np.hypot(value - table["low"], margin)).clip(lower=0.0)
        table["high"] = value + np.hypot(table["high"] - value, margin)
        table.insert(0, "kind", self._level_kinds)
        return table.assign(members=[tuple(names) for names in members])
