"""Which states and sensors share a noise level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from plantest.arrays import Array
from plantest.model.system import System


@dataclass(frozen=True, eq=False)
class Levels:
    """Variances to be learnt. Each is that of its largest member, and the others keep their ratio to it.

    `shares` has a row for each level and a column for each source of noise, which holds that ratio or zero.
    """

    names: tuple[str, ...]
    prior: Array
    shares: Array

    @classmethod
    def of(cls, groups: Sequence[str | None], variances: Array) -> "Levels":
        """From each source's group and variance. One without a group or without noise stays as it is."""
        members: dict[str, list[int]] = {}
        for source, group in enumerate(groups):
            if group is not None and variances[source] > 0:
                members.setdefault(group, []).append(source)
        shares = np.zeros((len(members), len(variances)))
        for level, sources in enumerate(members.values()):
            shares[level, sources] = variances[sources]
        prior = shares.max(axis=1, initial=0.0)
        return cls(tuple(members), prior, shares / prior[:, None])

    def applied(self, levels: Array, variances: Array) -> Array:
        """The sources' `variances`, with `levels` in force."""
        return np.where(self.shares.any(axis=0), levels @ self.shares, variances)


def regrouped(declared: Mapping[str, str], patterns: Sequence[str]) -> list[str]:
    """Each name's group: itself if it is among `patterns`, or the last that it matches, or its declared one."""
    return [
        name if name in patterns else next((p for p in reversed(patterns) if fnmatchcase(name, p)), group)
        for name, group in declared.items()
    ]


def declared_groups(system: System) -> dict[str, str]:
    """The group of each state, tracked parameter and sensor; its own name where it declares none."""
    return {v.name: v.group or v.name for v in system.states} | {s.tag: s.tag for s in system.sensors}


def in_words(name: str, kind: str) -> str:
    """A level for a message, in which a parameter's bare name would be taken for its value."""
    return f"the drift of {name}" if kind == "drift" else name
