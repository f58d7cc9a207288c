"""Cut a plant into parts, each with its own system, and the links between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from plantest.distributed.grouping import Group, economical, joined, least_groups
from plantest.distributed.switched import reached_by_switches
from plantest.model.assembly import assemble_part, units_read
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.switches import has_comparisons
from plantest.model.system import System
from plantest.numerics.compiled import compile_system


class Link(NamedTuple):
    """All streams from one part to another. Their `variables` are numbered over the whole plant."""

    sender: int
    receiver: int
    variables: range


@dataclass(frozen=True, eq=False)
class Part:
    """What one filter estimates. Its system's inlets and outlets are its links' variables, in their order."""

    number: int
    units: Group
    system: System
    incoming: tuple[Link, ...]
    outgoing: tuple[Link, ...]

    @property
    def name(self) -> str:
        """Its units, as in messages and reports."""
        return "+".join(self.units)

    @property
    def reports_inlets(self) -> bool:
        """Whether an algebraic variable or an output depends on an inlet."""
        return bool((compile_system(self.system).reported.pattern[1] >= len(self.system.states)).any())

    @property
    def inlets(self) -> list[int]:
        """The number of each inlet variable."""
        return [variable for link in self.incoming for variable in link.variables]

    @property
    def outlets(self) -> list[int]:
        """The number of each outlet variable."""
        return [variable for link in self.outgoing for variable in link.variables]


def partition(plant: Flowsheet, whole: System) -> list[Part]:
    """The parts of a started plant, whose system is `whole`."""
    return cut(plant, whole, default_groups(plant, whole))


def default_groups(plant: Flowsheet, whole: System) -> list[Group]:
    """`least_groups`, joined where a switch needs it, and made `economical`."""
    groups = least_groups(plant)
    if has_comparisons(whole):
        parts = cut(plant, whole, groups)
        reaches = reached_by_switches([(part.system, part.inlets, part.outlets) for part in parts])
        groups = joined(plant, [*groups, *([groups[k][0] for k in reach] for reach in reaches)])
    return economical(plant, groups)


def cut(
    plant: Flowsheet, whole: System, groups: Sequence[Group], carried: Sequence[Group] = ()
) -> list[Part]:
    """A part for each group of units. Its system has those `carried`, which by default are the same."""
    carried, description = carried or groups, describe(plant)
    owner = {unit: k for k, group in enumerate(groups) for unit in group}
    tags_on: dict[str, list[str]] = {unit: [] for unit in description.units}
    for tag in description.sensors:
        tags_on[units_read(plant, tag)[0]].append(tag)
    inlets: list[list[str]] = [[] for _ in groups]
    outlets: list[list[str]] = [[] for _ in groups]
    incoming: list[list[Link]] = [[] for _ in groups]
    outgoing: list[list[Link]] = [[] for _ in groups]
    count = 0
    for receiver, group in enumerate(carried):
        by_sender: dict[int, list[tuple[str, str]]] = {}
        for inlet, variables in (port for unit in group for port in description.units[unit].inlets.items()):
            outlet = description.sources[inlet]
            if (source := outlet.split(".")[0]) not in group:
                by_sender.setdefault(owner[source], []).extend(
                    (f"{outlet}.{v}", f"{inlet}.{v}") for v in variables
                )
        for sender, pairs in by_sender.items():
            link, count = Link(sender, receiver, range(count, count + len(pairs))), count + len(pairs)
            outgoing[sender].append(link)
            incoming[receiver].append(link)
            outlets[sender] += [sent for sent, _ in pairs]
            inlets[receiver] += [taken for _, taken in pairs]
    on_loops: list[list[str]] = [[] for _ in groups]
    for variable in whole.algebraics:
        if variable.name not in description.units[variable.owner].variables:
            on_loops[owner[variable.owner]].append(variable.name)
    parts = []
    for k, group in enumerate(carried):
        tags = [tag for unit in group for tag in tags_on[unit]]
        system = assemble_part(plant, group, tags, inlets[k], outlets[k], on_loops[k])
        parts.append(Part(k, groups[k], system, tuple(incoming[k]), tuple(outgoing[k])))
    return parts
