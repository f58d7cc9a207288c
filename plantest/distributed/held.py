"""The parts of the exchange `means`, which holds each inlet over the interval and takes it as exact."""

from collections.abc import Callable, Sequence
from graphlib import CycleError, TopologicalSorter

from plantest.distributed.grouping import Group, joined, least_groups, streams
from plantest.distributed.partition import Part, cut
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System
from plantest.numerics.compiled import compile_system

Filters = list[tuple[Group, Group]]  # for each, the units that it answers for and all that it carries


def held_partition(
    plant: Flowsheet, whole: System, widen: Callable[[Flowsheet, Sequence[Group]], Filters] | None = None
) -> list[Part]:
    """Holding would lose a feed's course and a discrete-time unit's jumps, so these join the units that they feed.

    Parts on a loop that pass their inlets straight on are joined too. `widen` lets filters carry further units.
    """
    together: list[Sequence[str]] = list(least_groups(plant))
    for sender, receiver, _ in streams(plant):
        unit = describe(plant).units[sender]
        if unit.period or not (unit.inlets or unit.states):
            together.append((sender, receiver))
    while True:
        groups = joined(plant, together)
        parts = (
            cut(plant, whole, *zip(*widen(plant, groups), strict=True))
            if widen
            else cut(plant, whole, groups)
        )
        if not (loops := _loops(parts)):
            return parts
        together += loops


def _loops(parts: Sequence[Part]) -> list[list[str]]:
    """The units of parts that pass their inlets on to each other, for loops that share no part."""
    loops, waits = [], {part.number: _passed_on(part) for part in parts}
    while True:
        try:
            TopologicalSorter(waits).prepare()
        except CycleError as error:
            loops.append([unit for number in error.args[1] for unit in parts[number].units])
            waits = {number: senders for number, senders in waits.items() if number not in error.args[1]}
        else:
            return loops


def _passed_on(part: Part) -> list[int]:
    """The senders of the links on which the part's outlets depend at once."""
    places, inlets = compile_system(part.system).outlets.pattern[1] - len(part.system.states), part.inlets
    used = {inlets[place] for place in places[places >= 0]}
    return [link.sender for link in part.incoming if used.intersection(link.variables)]
