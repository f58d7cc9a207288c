"""Which parts a switch ties together.

Streams travel as parabolas, which can follow neither a jump nor a slide along a switch. So a switch needs one filter
for the states that it looks at, and for all that jumps with it. A guard against division by zero needs none: a plant
stays away from it, and one in every vessel would leave a single filter.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plantest.model.memo import per_function
from plantest.model.symbols import stack
from plantest.model.system import System
from plantest.numerics.compiled import part_of
from plantest.numerics.flow import Flow
from plantest.numerics.jumps import influence

Streams = tuple[
    System, list[int], list[int]
]  # a part's system, and the numbers of its inlets and of its outlets


class _Passage(NamedTuple):
    """What a part does at once with its inlets: which it uses at all, and which outlet (row) follows which."""

    used: np.ndarray
    passed: np.ndarray


def reached_by_switches(parts: Sequence[Streams]) -> Iterator[list[int]]:
    """For each switch that reaches beyond its own part, the places of all parts that it reaches."""
    sender = {number: (k, row) for k, part in enumerate(parts) for row, number in enumerate(part[2])}
    receiver = {number: (k, column) for k, part in enumerate(parts) for column, number in enumerate(part[1])}

    def passage(k: int) -> _Passage:
        return _passage(parts[k][0])

    for own, (system, inlets, outlets) in enumerate(parts):
        if not (switches := Flow(system).switches):
            continue
        looks, acts = switches.looks.toarray()[:, len(system.states) :], switches.jumps["outlets"].toarray().T
        moves = switches.acting["rates"] | switches.acting["updates"]
        for s in np.flatnonzero(~switches.guards):
            reached, waiting, seen = {own}, _chosen(outlets, acts[s]), set[int]()
            while waiting:  # downstream, to all that use the jump
                seen.add(number := waiting.pop())
                k, column = receiver[number]
                if passage(k).used[column]:
                    reached.add(k)
                    waiting |= _chosen(parts[k][2], passage(k).passed[:, column]) - seen
            waiting, seen = _chosen(inlets, looks[s] & (moves[s] or len(reached) > 1)), set()
            while waiting:  # upstream, to the states
                seen.add(number := waiting.pop())
                k, row = sender[number]
                reached.add(k)
                waiting |= _chosen(parts[k][1], passage(k).passed[row]) - seen
            if len(reached) > 1:
                yield sorted(reached)


def _chosen(numbers: list[int], mask: np.ndarray) -> set[int]:
    return {numbers[k] for k in np.flatnonzero(mask)}


@per_function
def _passage(system: System) -> _Passage:
    equations = system.equations()
    inlets = part_of(equations.point, slice(len(system.states), system.input_slice.start))
    uses = influence(system, equations, stack(equations[1:]), inlets).toarray()
    return _Passage(uses.any(axis=0), uses[len(uses) - len(system.outlets) :])
