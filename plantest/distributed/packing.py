"""Share parts among actors: equal work for each, and neighbours together."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from plantest.arrays import Indices
from plantest.distributed.partition import Part
from plantest.distributed.post import Route, routes_of

BALANCE = 0.02  # of an actor's work, by which a cut may move to where fewer streams cross it
NETWORK_COST = 60.0  # the work of filters whose matrices fill a core's own cache


class Layout(NamedTuple):
    """The `network` of each part, and the `actor` of each network. An actor runs its networks in their order.

    If no stream leads back to an actor that it came from, they work `one_way`: each can run ahead of the next.
    """

    network: list[int]
    actor: list[int]
    routes: list[Route]
    one_way: bool


def lay_out(parts: Sequence[Part], actors: int) -> Layout:
    """Share the parts among actors, and cut each share into networks where no recycle is cut."""
    home, pairs = np.array(pack(parts, actors)), _pairs(parts)
    if connected_components(_graph(home[pairs], actors), connection="strong")[0] < actors:
        return Layout(home.tolist(), list(range(actors)), routes_of(parts, home.tolist()), False)
    _, loop = connected_components(_graph(pairs, len(parts)), connection="strong")
    upstream: dict[int, set[int]] = {number: set() for number in loop.tolist()}
    for sender, receiver in loop[pairs].tolist():
        upstream[receiver] |= {sender} - {receiver}
    work, network, actor = np.bincount(loop, [cost(part) for part in parts]), {}, list[int]()
    actor_of, filled = dict(zip(loop.tolist(), home.tolist(), strict=True)), 0.0
    for number in sorted(TopologicalSorter(upstream).static_order(), key=actor_of.__getitem__):
        if filled > NETWORK_COST or actor[-1:] != [actor_of[number]]:
            actor, filled = [*actor, actor_of[number]], 0.0
        network[number], filled = len(actor) - 1, filled + work[number]
    networks = [network[number] for number in loop.tolist()]
    return Layout(networks, actor, routes_of(parts, networks), True)


def cost(part: Part) -> float:
    """A row's work, in that of a filter with nothing to do. The terms are fitted to the library's units."""
    size = part.system.input_slice.start
    return 1.0 + size / 20 + (size / 45) ** 3


def pack(parts: Sequence[Part], actors: int) -> list[int]:
    """The actor of each part: the parts are lined up so that links are short, and the line is cut."""
    pairs = _pairs(parts)
    line = reverse_cuthill_mckee(_graph(pairs, len(parts)))
    spans = np.sort(np.argsort(line)[pairs], axis=1)
    crossing = np.cumsum(
        np.bincount(spans[:, 0], minlength=len(line)) - np.bincount(spans[:, 1], minlength=len(line))
    )
    work = np.cumsum([cost(parts[k]) for k in line]) / sum(map(cost, parts)) * actors
    home, start = np.full(len(parts), actors - 1), 0
    for actor in range(actors - 1):
        ends = np.arange(start, len(line) - (actors - 1 - actor))
        end = ends[np.argmin(np.abs(work[ends] - actor - 1) + BALANCE * np.minimum(crossing[ends], 5))]
        home[line[start : end + 1]], start = actor, end + 1
    return home.tolist()


def _pairs(parts: Sequence[Part]) -> Indices:
    """The sender and the receiver of each link."""
    return np.array(
        [(k.sender, k.receiver) for part in parts for k in part.outgoing], dtype=np.int64
    ).reshape(-1, 2)


def _graph(pairs: Indices, size: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
