"""Turn what the exchanges `correlated` and `overlap` of version 0.1 saved into the state of a tree of filters.

Those kept no correlation between filters, so the memories start empty. All else carries over by name.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from plantest.distributed.channel import Channel
from plantest.distributed.grouping import Group, streams
from plantest.distributed.held import Filters, held_partition
from plantest.distributed.network import by_part
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.partition import Part
from plantest.distributed.tree import Branch
from plantest.distributed.tree_filter import TreeFilter
from plantest.estimators.contract import Saved, under
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System

Source = tuple[Saved, int]  # what an old filter saved, and the place of a name in it


@runtime_checkable
class Successor(Protocol):
    """An adapter that can go on from that of a filter with other units."""

    def inherit(self, saved: Saved, system: System) -> None:
        """Take over what applies of that which the adapter of `system` saved."""


def is_outdated(saved: Saved) -> bool:
    """Whether the filters of 0.1 saved this."""
    return "0/reference" in saved


def upgraded(
    saved: Saved, plant: Flowsheet, whole: System, overlap: bool, branches: Sequence[Branch], scheme: Scheme
) -> Saved:
    """What a tree of these branches would save, with the estimates and the tuning that were `saved`."""
    entries, sensors, answering = dict[str, Source](), dict[str, Source](), dict[str, Part]()
    old_parts = by_part(saved)
    for part in held_partition(plant, whole, _overlapping if overlap else None):
        old, system = old_parts[part.number], part.system
        # A filter's word on a unit that it only carries stands until that of the unit's own filter is met.
        for found, names in (
            (entries, _entries(system)),
            (sensors, [sensor.tag for sensor in system.sensors]),
        ):
            for place, name in enumerate(names):
                if name not in found or name.split(".")[0] in part.units:
                    found[name] = old, place
        answering |= dict.fromkeys(part.units, part)
    tree = TreeFilter(branches, scheme, Channel())
    for local in tree.filters:
        system = local.system
        for k, name in enumerate(_entries(system)):
            if name in entries:
                local.point[k] = entries[name][0]["point"][entries[name][1]]
        states = [entries[state.name] for state in system.states]
        for i, (old, row) in enumerate(states):
            for j, (other, column) in enumerate(states):
                local.covariance[i, j] = old["covariance"][row, column] if other is old else 0.0
        for part in {answering[unit].number: answering[unit] for unit in local.part.units}.values():
            for k, adapter in enumerate(local.adapters, 1):
                if isinstance(adapter, Successor):
                    adapter.inherit(under(str(k), old_parts[part.number]), part.system)
        local.propagator.set_noise(np.array([old["0/noise"][place] for old, place in states]))
        for j, (old, place) in enumerate(sensors[sensor.tag] for sensor in system.sensors):
            local.sensor_variance[j], local.reading.memory[:, j] = (
                old["sensor_variance"][place],
                old["screen"][:, place],
            )
        local.begin()
    return tree.save()


def _entries(system: System) -> list[str]:
    """The names of a point's entries, as far as its algebraic variables."""
    inputs = [tag.tag for tag in system.inputs]
    return [v.name for v in system.states + system.inlets] + inputs + [v.name for v in system.algebraics]


def _overlapping(plant: Flowsheet, groups: Sequence[Group]) -> Filters:
    """For each filter of the exchange `overlap` of 0.1, the units that it answers for and all that it carries.

    A group with states carries the nearest such groups upstream and downstream, with the stateless ones on
    the way. It is answered for by the largest filter that carries it together with those upstream.
    """
    group_of = {unit: k for k, group in enumerate(groups) for unit in group}
    states = [sum(len(describe(plant).units[unit].states) for unit in group) for group in groups]
    upstream: list[set[int]] = [set() for _ in groups]
    downstream: list[set[int]] = [set() for _ in groups]
    for sender, receiver, _ in streams(plant):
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
    order = {unit: k for k, unit in enumerate(describe(plant).units)}

    def units(members: Iterable[int]) -> Group:
        return tuple(sorted((unit for k in members for unit in groups[k]), key=order.__getitem__))

    return [(units(owned), units(members)) for members, owned in owners.items()]
