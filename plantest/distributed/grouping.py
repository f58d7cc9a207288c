"""Which units share a filter, and which others that filter also carries."""

from collections.abc import Iterable, Sequence

from scipy.cluster.hierarchy import DisjointSet

from plantest.model.assembly import units_read
from plantest.model.flowsheet import Flowsheet

Group = tuple[str, ...]


def streams(plant: Flowsheet) -> list[tuple[str, str]]:
    """The sending and the receiving unit of each stream."""
    return [(outlet.split(".")[0], inlet.split(".")[0]) for inlet, outlet in plant._sources.items()]


def joined(plant: Flowsheet, together: Iterable[Sequence[str]]) -> list[Group]:
    """All units in groups, in the flowsheet's order, such that each set in `together` lies in one."""
    sets = DisjointSet(plant._units)
    for units in together:
        for unit in units[1:]:
            sets.merge(units[0], unit)
    groups: dict[str, list[str]] = {}
    for unit in plant._units:
        groups.setdefault(sets[unit], []).append(unit)
    return [tuple(group) for group in groups.values()]


def default_groups(plant: Flowsheet) -> list[Group]:
    """One unit to a filter, but for the user's groups and for those that cannot work apart.

    A feed has nothing to estimate; a sensor needs all that it reads; and what a discrete-time unit sends
    jumps, so that it cannot travel as a smooth path.
    """
    together: list[Sequence[str]] = [*plant._groups, *(units_read(plant, tag) for tag in plant._sensors)]
    for sender, receiver in streams(plant):
        unit = plant._units[sender]
        if unit._period or not (unit._inlets or unit._state_names):
            together.append((sender, receiver))
    return joined(plant, together)


def overlapping(plant: Flowsheet, groups: Sequence[Group]) -> list[tuple[Group, Group]]:
    """For each filter of the overlap exchange, the units that it answers for and all that it carries.

    A group with states carries the nearest such groups upstream and downstream, with the stateless ones on
    the way. It is answered for by the largest filter that carries it together with those upstream.
    """
    group_of = {unit: k for k, group in enumerate(groups) for unit in group}
    states = [sum(len(plant._units[unit]._state_names) for unit in group) for group in groups]
    upstream: list[set[int]] = [set() for _ in groups]
    downstream: list[set[int]] = [set() for _ in groups]
    for sender, receiver in streams(plant):
        upstream[group_of[receiver]].add(group_of[sender])
        downstream[group_of[sender]].add(group_of[receiver])

    def reached(start: int, neighbours: list[set[int]]) -> set[int]:
        found, front = {start}, [start]
        while front:
            new = neighbours[front.pop()] - found
            found |= new
            front += [k for k in new if not states[k]]
        return found

    carried = {k: reached(k, upstream) | reached(k, downstream) for k in range(len(groups)) if states[k]}
    owners: dict[frozenset[int], list[int]] = {}
    for k in range(len(groups)):
        needed = reached(k, upstream) if states[k] else {k}
        nearby = [k, *sorted(reached(k, downstream) | reached(k, upstream))]
        able = [carried[j] for j in nearby if j in carried and needed <= carried[j]]
        largest = max(able, key=lambda members: sum(states[j] for j in members), default=needed)
        owners.setdefault(frozenset(largest), []).append(k)
    order = {unit: k for k, unit in enumerate(plant._units)}

    def units(members: Iterable[int]) -> Group:
        return tuple(sorted((unit for k in members for unit in groups[k]), key=order.__getitem__))

    return [(units(owned), units(members)) for members, owned in owners.items()]
