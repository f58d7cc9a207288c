"""Sweep over a connected piece of the tree: all of it in one process, or one actor's share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.distributed import memories, sweeps
from plantest.distributed.channel import Channel
from plantest.distributed.node import COMPRESSED, Edge, Node, Wiring
from plantest.distributed.tree import Branch
from plantest.numerics.structs import typed_list

NO_SUMMARY = np.zeros(0)


class Segment(NamedTuple):
    """Nodes that are swept without waiting, by their `numbers`, children first. The first has `remote` children."""

    numbers: list[int]
    nodes: list[Node]
    remote: list[int]


Kernel = Callable[[list[Node]], None]
Work = Callable[[Segment], None]


class Subtree:
    """A node for each of these branches, with the `wirings` in their order. `channel` reaches the other branches.

    A sweep up can gather `summary`, a vector that is merged over all actors: by default, to its largest entries. The
    next sweep down hands that to all, so that they come to the same decisions.
    """

    def __init__(self, branches: Sequence[Branch], wirings: Sequence[Wiring], channel: Channel) -> None:
        self.branches, self._channel = {branch.part.number: branch for branch in branches}, channel
        self.edges = {k: Edge() for branch in branches for k in (branch.part.number, *branch.children)}
        self.nodes = {
            k: Node.between(self.edges[k], [self.edges[child] for child in branch.children], wiring)
            for (k, branch), wiring in zip(self.branches.items(), wirings, strict=True)
        }
        self._top = next(k for k, branch in self.branches.items() if branch.parent not in self.branches)
        self._above = self.branches[self._top].parent
        self._unfinished: Callable[[], object] | None = None
        for k in (order := [self._top]):
            order += [child for child in self.branches[k].children if child in self.nodes]
        self.waiting: set[int] = set()  # the nodes with another actor's below them
        for k in reversed(order):
            if any(child in self.waiting or child not in self.nodes for child in self.branches[k].children):
                self.waiting.add(k)
        runs: list[tuple[list[int], list[int]]] = []
        for k in sorted(reversed(order), key=self.waiting.__contains__):
            remote = [child for child in self.branches[k].children if child not in self.nodes]
            if remote or not runs:
                runs.append(([], remote))
            runs[-1][0].append(k)
        self._upwards = [self._segment(numbers, remote) for numbers, remote in runs]
        self._downwards = [self._segment(numbers[::-1], remote) for numbers, remote in reversed(runs)]
        # If no other actor has a piece: all nodes, in the orders of the sweeps up and down.
        is_whole = self._above is None and not self.waiting
        self.whole = (self._upwards[0].nodes, self._downwards[0].nodes) if is_whole else None

    def up(
        self,
        work: Sequence[Kernel],
        fields: Sequence[str],
        summary: Array = NO_SUMMARY,
        merge: np.ufunc = np.maximum,
    ) -> Array:
        """Run these kernels, and send these fields of the edges. Gives the summary of this piece and those below."""
        return self.each_up(partial(run_kernels, work), fields, summary, merge)

    def each_up(
        self,
        work: Work,
        fields: Sequence[str],
        summary: Array = NO_SUMMARY,
        merge: np.ufunc = np.maximum,
        skip: int = 0,
    ) -> Array:
        """As `up`, for any work on a segment, from the one after the first `skip`."""
        for segment in self._upwards[skip:]:
            for child in segment.remote:
                summary = merge(summary, self._receive(child, child, segment.numbers[0]))
            work(segment)
        if self._above is not None:
            self._send(self._top, self._top, self._above, fields, summary)
        return summary

    def start_up(self, work: Sequence[Kernel], fields: Sequence[str]) -> None:
        """As `up`, but the `waiting` nodes are left to `finish`, so that other work can come between."""
        if not self.waiting:
            self.up(work, fields)
            return
        free = int(not self._upwards[0].remote)
        for segment in self._upwards[:free]:
            run_kernels(work, segment)
        self._unfinished = partial(self.each_up, partial(run_kernels, work), fields, skip=free)

    def finish(self) -> None:
        """End the sweep that `start_up` left, if it left one."""
        unfinished, self._unfinished = self._unfinished, None
        if unfinished:
            unfinished()

    def down(
        self,
        work: Sequence[Kernel],
        fields: Sequence[str],
        summary: Array = NO_SUMMARY,
        first: Sequence[Kernel] = (),
    ) -> Array:
        """As `up`. Gives the summary of the whole tree. What comes `first` needs no message, and fills the wait."""
        if self._above is not None:
            for segment in self._downwards:
                run_kernels(first, segment)
            summary, first = self._receive(self._top, self._above, self._top), ()
        for segment in self._downwards:
            run_kernels([*first, *work], segment)
            for child in segment.remote:
                self._send(child, segment.numbers[-1], child, fields, summary)
        return summary

    def largest(self, value: float) -> float:
        """The largest of the values that the actors give."""
        if self.whole:
            return value
        return float(self.down([], [], self.up([], [], np.array([value])))[0])

    def inside(self, number: int) -> list[Array]:
        """The `inside` that each child of a node last sent."""
        return [self.edges[child].read().inside for child in self.branches[number].children]

    def choose_memories(self) -> None:
        """In place of the sweep `compress`: choose each memory anew, and compress to that."""
        self.up([sweeps.compress, memories.summarise_inside], [*COMPRESSED, "inside"])
        self.down([memories.summarise_outside], ["outside"])
        self.up([memories.choose], COMPRESSED)

    def stop(self) -> None:
        """Tell the neighbouring actors not to wait."""
        self._unfinished = None
        pairs = [(segment.numbers[0], child) for segment in self._upwards for child in segment.remote]
        self._channel.stop(pairs if self._above is None else [*pairs, (self._top, self._above)])

    def _segment(self, numbers: list[int], remote: list[int]) -> Segment:
        return Segment(numbers, typed_list((self.nodes[k] for k in numbers), self.nodes[self._top]), remote)

    def _send(self, edge: int, sender: int, receiver: int, fields: Sequence[str], summary: Array) -> None:
        held = self.edges[edge].read()
        self._channel.send(
            sender, receiver, {name: getattr(held, name) for name in fields} | {"summary": summary}
        )

    def _receive(self, edge: int, sender: int, receiver: int) -> Array:
        packet: dict[str, Any] = self._channel.receive(sender, receiver)
        summary = packet.pop("summary")
        self.edges[edge].write(**packet)
        return summary


def run_kernels(kernels: Sequence[Kernel], segment: Segment) -> None:
    for run in kernels:
        run(segment.nodes)
