"""Cut a plant into parts, each with its own system, and the links between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from plantest.distributed.grouping import Group, default_groups, joined, overlapping
from plantest.model.assembly import assemble_part, units_read
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System
from plantest.numerics.compiled import compile_system


@dataclass(frozen=True)
class Link:
    """All streams from one part to another: `size` variables, from these places among outlets and inlets on.

    It is `direct` if what the receiver sends depends on it at once, as with a mixer's inlets.
    """

    sender: int
    receiver: int
    size: int
    first_outlet: int
    first_inlet: int
    direct: bool = False


@dataclass(frozen=True, eq=False)
class Part:
    """What one filter estimates. It reports its own `units` and `tags`; its system may carry more.

    A part sends after those of a lower `level`, because it has direct links from some of them.
    """

    number: int
    units: Group
    tags: tuple[str, ...]
    system: System
    incoming: tuple[Link, ...]
    outgoing: tuple[Link, ...]
    level: int

    @property
    def name(self) -> str:
        """Its units, as in messages and reports."""
        return "+".join(self.units)


def partition(plant: Flowsheet, overlap: bool = False) -> list[Part]:
    """The parts of a started plant. Units on a loop of direct links come to share one."""
    groups = default_groups(plant)
    while True:
        parts = _cut(plant, overlapping(plant, groups) if overlap else [(group, group) for group in groups])
        waits = {part.number: [link.sender for link in part.incoming if link.direct] for part in parts}
        try:
            order = list(TopologicalSorter(waits).static_order())
        except CycleError:
            groups = joined(plant, [*groups, *_loops(parts, waits)])
            continue
        levels: dict[int, int] = {}
        for number in order:
            levels[number] = max((levels[sender] + 1 for sender in waits[number]), default=0)
        return [replace(part, level=levels[part.number]) for part in parts]


def _loops(parts: Sequence[Part], waits: dict[int, list[int]]) -> list[list[str]]:
    """The units of parts that wait for each other, for loops that share no part."""
    loops = []
    while True:
        try:
            TopologicalSorter(waits).prepare()
        except CycleError as error:
            loops.append([unit for number in error.args[1] for unit in parts[number].units])
            waits = {number: senders for number, senders in waits.items() if number not in error.args[1]}
        else:
            return loops


def _cut(plant: Flowsheet, filters: Sequence[tuple[Group, Group]]) -> list[Part]:
    owner = {unit: k for k, (owned, _) in enumerate(filters) for unit in owned}
    tags_on: dict[str, list[str]] = {unit: [] for unit in plant._units}
    for tag in plant._sensors:
        tags_on[units_read(plant, tag)[0]].append(tag)
    inlets: list[list[str]] = [[] for _ in filters]
    outlets: list[list[str]] = [[] for _ in filters]
    links: list[Link] = []
    for receiver, (_, carried) in enumerate(filters):
        by_sender: dict[int, list[tuple[str, str]]] = {}
        for inlet, variables in (port for unit in carried for port in plant._units[unit]._inlets.items()):
            outlet = plant._sources[inlet]
            if (source := outlet.split(".")[0]) not in carried:
                by_sender.setdefault(owner[source], []).extend(
                    (f"{outlet}.{v}", f"{inlet}.{v}") for v in variables
                )
        for sender, pairs in by_sender.items():
            links.append(Link(sender, receiver, len(pairs), len(outlets[sender]), len(inlets[receiver])))
            outlets[sender] += [sent for sent, _ in pairs]
            inlets[receiver] += [taken for _, taken in pairs]

    def tags(units: Group) -> tuple[str, ...]:
        return tuple(tag for unit in units for tag in tags_on[unit])

    systems = [
        assemble_part(plant, units, tags(units), inlets[k], outlets[k])
        for k, (_, units) in enumerate(filters)
    ]
    incoming: list[list[Link]] = [[] for _ in filters]
    outgoing: list[list[Link]] = [[] for _ in filters]
    for link in links:
        system = systems[link.receiver]
        passed_on = compile_system(system).outlets.pattern[1] - len(system.states) - link.first_inlet
        link = replace(link, direct=bool(((passed_on >= 0) & (passed_on < link.size)).any()))
        incoming[link.receiver].append(link)
        outgoing[link.sender].append(link)
    return [
        Part(k, owned, tags(owned), systems[k], tuple(incoming[k]), tuple(outgoing[k]), 0)
        for k, (owned, _) in enumerate(filters)
    ]
