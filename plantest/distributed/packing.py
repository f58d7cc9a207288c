"""Share parts among actors: equal work for each, and neighbours together."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from plantest.distributed.partition import Part

BALANCE = 0.02  # of an actor's work, by which a cut may move to where fewer streams cross it


def cost(part: Part) -> float:
    """A row's work, in that of a filter with nothing to do. The terms are fitted to the library's units."""
    size = part.system.input_slice.start
    return 1.0 + size / 20 + (size / 45) ** 3


def pack(parts: Sequence[Part], actors: int) -> list[int]:
    """The actor of each part: the parts are lined up so that links are short, and the line is cut."""
    pairs = np.array(
        [(k.sender, k.receiver) for part in parts for k in part.outgoing], dtype=np.int32
    ).reshape(-1, 2)
    graph = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(parts), len(parts)))
    line = reverse_cuthill_mckee(graph)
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
