"""Which units share a filter."""

from collections import Counter
from collections.abc import Iterable, Sequence

from scipy.cluster.hierarchy import DisjointSet

from plantest.model.assembly import units_read
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet

Group = tuple[str, ...]

LARGE_PLANT, GROUPED_STATES = 500, 100  # above that many states, filters of up to this many are the cheapest
GROUPED_UNITS = 30  # so that units without states do not gather without limit


def streams(plant: Flowsheet) -> list[tuple[str, str, int]]:
    """The sending and the receiving unit of each stream, and the number of its variables."""
    return [
        (describe(plant).sources[inlet].split(".")[0], name, len(variables))
        for name, unit in describe(plant).units.items()
        for inlet, variables in unit.inlets.items()
    ]


def joined(plant: Flowsheet, together: Iterable[Sequence[str]]) -> list[Group]:
    """All units in groups, in the flowsheet's order, such that each set in `together` lies in one."""
    sets = DisjointSet(describe(plant).units)
    for units in together:
        for unit in units[1:]:
            sets.merge(units[0], unit)
    groups: dict[str, list[str]] = {}
    for unit in describe(plant).units:
        groups.setdefault(sets[unit], []).append(unit)
    return [tuple(group) for group in groups.values()]


def least_groups(plant: Flowsheet) -> list[Group]:
    """One unit to a filter, but for the user's groups and for units that one sensor reads together."""
    description = describe(plant)
    return joined(plant, [*description.groups, *(units_read(plant, tag) for tag in description.sensors)])


def economical(plant: Flowsheet, groups: list[Group]) -> list[Group]:
    """The groups. On a large plant they are merged across the widest streams, so that narrow ones are cut."""
    states = [sum(len(describe(plant).units[unit].states) for unit in group) for group in groups]
    if sum(states) <= LARGE_PLANT:
        return groups
    number = {unit: k for k, group in enumerate(groups) for unit in group}
    widths = Counter[tuple[int, int]]()
    for sender, receiver, width in streams(plant):
        widths[min(number[sender], number[receiver]), max(number[sender], number[receiver])] += width
    sets = DisjointSet(range(len(groups)))
    for (first, second), _ in widths.most_common():
        members = sets.subset(first) | sets.subset(second)
        if sum(states[k] for k in members) <= GROUPED_STATES and len(members) <= GROUPED_UNITS:
            sets.merge(first, second)
    return joined(plant, ([unit for k in members for unit in groups[k]] for members in sets.subsets()))
