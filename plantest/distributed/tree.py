"""Lay a tree over the parts. A link that is no edge of it is carried along the edges between its ends."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from plantest.distributed.columns import Columns, columns_of
from plantest.distributed.node import Wiring
from plantest.distributed.partition import Link, Part
from plantest.model.symbols import dependence, stack
from plantest.model.system import System

Pair = tuple[int, int]
COURSE = 3  # the numbers that give a stream variable's course over a step; the last is its value at the end
MOST_IMPROVED = 100  # links; the tree of a larger plant is left as it was first laid


@dataclass(frozen=True, eq=False)
class Branch:
    """A part, with its place in the tree and among the plant's columns. The root's `parent` is None.

    `wiring` is for a step, in which a variable has `COURSE` numbers and, if it is among those `jumping`, one more
    for its value just after. `instant` is for one number each.
    """

    part: Part
    columns: Columns
    parent: int | None
    children: tuple[int, ...]
    wiring: Wiring
    instant: Wiring
    jumping: frozenset[int]


def cost(part: Part) -> float:
    """A row's work, in that of a filter with nothing to do. The terms are fitted to the library's units."""
    size = part.system.input_slice.start
    return 1.0 + size / 20 + (size / 45) ** 3


def grow(parts: Sequence[Part], whole: System) -> list[Branch]:
    """The branch of each part. The root is in the middle of the work, so that both sides sweep at once."""
    links = [link for part in parts for link in part.outgoing]
    edges = _spanning(len(parts), links)
    parent = _rooted(edges, _middle(edges, parts))
    children: list[list[int]] = [[] for _ in parts]
    for number in sorted(parent):
        if (above := parent[number]) is not None:
            children[above].append(number)
    entering: list[list[int]] = [[] for _ in parts]
    leaving: list[list[int]] = [[] for _ in parts]
    depth = _depths(parent)
    for link in links:
        for crossing, numbers in zip((leaving, entering), _route(parent, depth, link[:2]), strict=True):
            for number in numbers:
                crossing[number] += link.variables
    jumping = _jumping(parts)

    def numbers_of(variables: Sequence[int]) -> list[Pair]:
        return [(v, k) for k in range(COURSE + 1) for v in variables if k < COURSE or v in jumping]

    branches = []
    for k, (part, columns) in enumerate(zip(parts, columns_of(parts, whole), strict=True)):
        own = (entering[k], leaving[k], part.inlets, part.outlets)
        below = [(entering[child], leaving[child]) for child in children[k]]
        into, out, inlets, outlets = map(numbers_of, own)
        wiring = Wiring.of(into, out, inlets, outlets, [(numbers_of(a), numbers_of(b)) for a, b in below])
        jumps = frozenset(jumping.intersection(part.inlets + part.outlets))
        branches.append(
            Branch(part, columns, parent[k], tuple(children[k]), wiring, Wiring.of(*own, below), jumps)
        )
    return branches


def _spanning(count: int, links: Sequence[Link]) -> list[Pair]:
    """Kruskal's tree of the widest links. Edges are then exchanged while that makes the separators cheaper."""
    widths = Counter[Pair]()
    for link in links:
        widths[min(link[:2]), max(link[:2])] += len(link.variables)
    sets = DisjointSet(range(count))
    # Edges without a stream join the pieces of a plant that is not connected.
    candidates = [pair for pair, _ in widths.most_common()] + [(k, k + 1) for k in range(count - 1)]
    edges = [pair for pair in candidates if sets.merge(*pair)]

    def burden(tree: list[Pair]) -> int:
        parent, carried = _rooted(tree, 0), Counter[int]()
        depth = _depths(parent)
        for pair, width in widths.items():
            for number in (number for side in _route(parent, depth, pair) for number in side):
                carried[number] += width
        return sum(width**3 for width in carried.values())

    for pair in [*widths, *widths] if len(widths) <= MOST_IMPROVED else []:
        parent = _rooted(edges, 0)
        way = [{k, parent[k]} for side in _route(parent, _depths(parent), pair) for k in side]
        if len(way) > 1:
            edges = min([edges, *([e for e in edges if set(e) != out] + [pair] for out in way)], key=burden)
    return edges


def _rooted(edges: Iterable[Pair], root: int) -> dict[int, int | None]:
    """The parent of each node, parents first."""
    neighbours: dict[int, list[int]] = {root: []}
    for first, second in edges:
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    parent: dict[int, int | None] = {root: None}
    for number in (order := [root]):
        new = [other for other in neighbours[number] if other not in parent]
        parent |= dict.fromkeys(new, number)
        order += new
    return parent


def _depths(parent: dict[int, int | None]) -> dict[int, int]:
    depth: dict[int, int] = {}
    for number, above in parent.items():
        depth[number] = 0 if above is None else depth[above] + 1
    return depth


def _route(parent: dict[int, int | None], depth: dict[int, int], pair: Pair) -> tuple[list[int], list[int]]:
    """The nodes whose edges lead up from each of two nodes to where their ways meet."""
    ends, ways = list(pair), (list[int](), list[int]())
    while ends[0] != ends[1]:
        side = int(depth[ends[1]] > depth[ends[0]])
        ways[side].append(ends[side])
        ends[side] = parent[ends[side]] or 0
    return ways


def _middle(edges: Sequence[Pair], parts: Sequence[Part]) -> int:
    """The node whose heaviest side is lightest."""
    below, heaviest = np.array([cost(part) for part in parts]), np.zeros(len(parts))
    for number, above in reversed(_rooted(edges, 0).items()):
        if above is not None:
            below[above] += below[number]
            heaviest[above] = max(heaviest[above], below[number])
    return int(np.argmin(np.maximum(heaviest, below[0] - below)))


def _jumping(parts: Sequence[Part]) -> set[int]:
    """The stream variables that follow an input or a discrete-time state at once, and so jump when that does."""
    found, passed_to = list[int](), dict[int, list[int]]()
    for part in (part for part in parts if part.outgoing):
        system, equations, inlets, outlets = part.system, part.system.equations(), part.inlets, part.outlets
        uses = dependence(stack([equations.outlets, equations.residuals]), equations.point).toarray() > 0
        by_algebraics = uses[: len(outlets), system.algebraic_slice].any(axis=1)
        uses = uses[: len(outlets)] | np.outer(by_algebraics, uses[len(outlets) :].any(axis=0))
        discrete = [k for k, state in enumerate(system.states) if state.period]
        jumps = uses[:, system.input_slice].any(axis=1) | uses[:, discrete].any(axis=1)
        found += [outlets[k] for k in np.flatnonzero(jumps)]
        for outlet, inlet in np.argwhere(uses[:, len(system.states) : system.input_slice.start]):
            passed_to.setdefault(inlets[inlet], []).append(outlets[outlet])
    for variable in found:
        found += passed_to.pop(variable, [])
    return set(found)
