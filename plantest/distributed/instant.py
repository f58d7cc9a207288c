"""Make the streams agree with the units' present states, by Newton's method on the tree."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plantest.arrays import Array
from plantest.distributed import sweeps
from plantest.distributed.channel import Channel
from plantest.distributed.node import WIRED, Node
from plantest.distributed.part_ekf import PartEkf
from plantest.distributed.subtree import Subtree
from plantest.distributed.tree import Branch
from plantest.estimators.contract import Event
from plantest.numerics.algebraic import Dae, solve_algebraic
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.dense import copied, copy_into, picked, zeros
from plantest.numerics.jit import kernel
from plantest.numerics.structs import Struct, typed_list

CLOSE = 1e-4  # a relative change of the inlets, after which one more Newton step leaves only rounding
ROUNDING = 1e-9  # of a part's largest inlet, below which another counts as zero
MOST_PASSES = 30


class Outlets(Struct):
    """A part's outlets as a function of its `point`."""

    node: Node
    dae: Dae
    function: Differentiated
    point: Array
    change: float = 0.0  # the largest relative one of its inlets, in the last pass


class Instant:
    """Sets the inlets in the filters' points."""

    def __init__(self, branches: Sequence[Branch], filters: Sequence[PartEkf], channel: Channel) -> None:
        self.tree = Subtree(branches, [branch.instant for branch in branches], channel)
        self._filters = filters
        self._held = [
            Outlets(node=node, dae=ekf.flow.dae, function=ekf.flow.functions.outlets, point=ekf.point)
            for node, ekf in zip(self.tree.nodes.values(), filters, strict=True)
        ]
        self._all = typed_list(self._held, self._held[0])

    def solve(self, time: float, rescue: Callable[[Any], None]) -> None:
        """`rescue` must mend the point of a filter whose outlets have no value, or raise."""
        change = np.inf
        for _ in range(MOST_PASSES):
            place = _linearise(self._all, 0)
            while place < len(self._filters):
                rescue(self._filters[place])
                place = _linearise(self._all, place)
            summary = self.tree.up([sweeps.close, sweeps.wire], WIRED, np.array([change]))
            summary = self.tree.down([sweeps.feed], ["entering"], summary)
            change = _take(self._all)
            if summary[0] < CLOSE:
                return
        if change > CLOSE:
            ekf = self._filters[int(np.argmax([held.read().change for held in self._held]))]
            ekf.events.append(Event(time, "unsettled", ekf.part.name))


@kernel
def _linearise(parts: list[Outlets], first: int) -> int:
    for k in range(first, len(parts)):
        part = parts[k]
        node, states, inlets = part.node, part.dae.states, len(part.node.wiring.inlets)
        node.moved, slopes = np.empty(part.function.size), zeros(part.function.size, states + inlets)
        if solve_algebraic(part.dae, part.point) >= 0:
            return k
        evaluate(part.function, part.point, node.moved, slopes)
        node.by_inlets, node.guess = copied(slopes[:, states:]), part.point[states : states + inlets].copy()
        for i in range(len(slopes)):
            total = node.moved[i]
            for slope in node.by_inlets[i]:
                total += slope
            if not np.isfinite(total):
                return k
    return len(parts)


@kernel
def _take(parts: list[Outlets]) -> float:
    """Put the streams in the points. Gives the largest relative change."""
    worst = 0.0
    for part in parts:
        inlets, guess = picked(part.node.streams, part.node.wiring.inlets), part.node.guess
        copy_into(part.point[part.dae.states :], inlets)
        floor = part.change = 0.0
        for value in guess:
            floor = max(floor, ROUNDING * abs(value))
        for j in range(len(inlets)):
            if inlets[j] != guess[j]:
                size = abs(inlets[j]) + abs(guess[j]) + floor
                part.change = max(part.change, abs(inlets[j] - guess[j]) / size)
        worst = max(worst, part.change)
    return worst
