"""Choose what each edge remembers: the combinations of the states below it that the rest of the plant knows most of.

They are canonical variates (Hotelling, "Relations between two sets of variates"). Three sweeps find them, after
`sweeps.settle`. Each state counts as if it were read with a little noise, its blur, so that no memory rests on
a combination that is known but for rounding.
"""

import numpy as np

from plantest.arrays import Array
from plantest.distributed.node import Edge, Node
from plantest.distributed.sweeps import children_memories, covariance, keep
from plantest.numerics.blas import add_product, eigen
from plantest.numerics.dense import (
    add_into,
    cholesky,
    copied,
    identity,
    root,
    rows_of,
    sandwich,
    solve,
    times,
    whiten,
    zeros,
)
from plantest.numerics.jit import kernel

KEPT = 0.01  # the weakest correlation that is remembered for its own sake
SPARE = 4  # directions beyond those, because a correlation that matters later starts small
FAINTEST = 1e-6  # a correlation that is only rounding
BLUR = 1e-6  # of a prior variance
ROUNDING = 1e-14


@kernel
def summarise_inside(nodes: list[Node]) -> None:
    """Up. The states below an edge tell as much of its s as a reading `inside` s + white noise would."""
    for node in nodes:
        if node.G.shape[1]:
            H, blur = pseudo_readings(node, BLUR)
            node.edge.inside = _fewest(whitened(sandwich(H, node.C), blur, times(H, node.G)))
        else:
            node.edge.inside = zeros(0, 0)


@kernel
def summarise_outside(nodes: list[Node]) -> None:
    """Down. `outside` is the covariance of s with the states beyond its edge, once those are whitened."""
    for node in nodes:
        if not len(node.children):
            continue
        # Seen = (the states, each child's `inside`, the outside), with the covariance S, and `cross` with w.
        (H, blur), outside = pseudo_readings(node, BLUR), node.edge.outside
        count = len(H) + len(outside)
        cross, S = zeros(count, len(node.G)), zeros(count, count)
        add_product(cross[: len(H)], H, covariance(node, node.edge.posterior, 0, len(node.G)), 1.0)
        add_product(cross[len(H) :], outside, node.G.T, 1.0)
        add_product(S[:, : len(H)], cross, H.T, 1.0)
        add_into(S[: len(H), len(H) :], S[len(H) :, : len(H)].T, 1.0)
        for i in range(count):
            S[i, i] += blur[i] if i < len(H) else 1.0 + BLUR
        row = node.states
        for k, child in enumerate(node.children):
            others = np.arange(count - len(child.inside))
            for i in range(row, len(others)):
                others[i] += len(child.inside)
            with_s = rows_of(cross[:, node.starts[k] : node.starts[k + 1]], others)
            spread = rows_of(rows_of(S, others).T, others)
            child.outside = _fewest(whiten(cholesky(spread), with_s))
            row += len(child.inside)


@kernel
def choose(nodes: list[Node]) -> None:
    """Up, after `sweeps.compress` with the old memories. Choose new ones, compress to those, and note `lost`."""
    for node in nodes:
        edge, states = node.edge, node.states
        P, by_s, lift, noise = children_memories(node)
        blurred = copied(P)
        for i in range(len(P)):
            blurred[i, i] += BLUR * (node.variances[i] if i < states else 1.0)
        cross = times(by_s, edge.outside.T)
        regression = solve(cholesky(blurred), cross) if len(edge.outside) else cross
        variates = times(cross.T, regression)
        squares = eigen(variates, True)
        strong = faint = 0
        for square in squares:
            strong, faint = strong + (square > KEPT**2), faint + (square > FAINTEST**2)
        T = times(variates[: min(strong + SPARE, faint)], regression.T)
        node.directions = whiten(cholesky(sandwich(T, P)), T)

        before = _explained(edge)
        keep(node, P, lift, noise)
        gained, left = _explained(edge), identity(len(before))
        add_into(gained, before, -1.0)
        add_into(left, before, -1.0)
        white = whitened(left, np.full(len(left), BLUR), identity(len(left)))
        node.lost = np.sqrt(abs(eigen(sandwich(white, gained), False)[0])) if len(white) else 0.0


@kernel
def pseudo_readings(node: Node, share: float) -> tuple[Array, Array]:
    """H and the noise's variances, for readings H w of the states, and of the states below each child."""
    row = count = states = node.states
    for child in node.children:
        count += len(child.inside)
    H, variances = zeros(count, len(node.G)), np.full(count, 1.0)
    for i in range(states):
        H[i, i], variances[i] = 1.0, share * node.variances[i]
    for k, child in enumerate(node.children):
        add_into(H[row : row + len(child.inside), node.starts[k] : node.starts[k + 1]], child.inside, 1.0)
        row += len(child.inside)
    return H, variances


@kernel
def whitened(S: Array, variances: Array, matrix: Array) -> Array:
    """inv(L) matrix, where L L' = S + diag(variances). S is used up."""
    for i in range(len(S)):
        S[i, i] += variances[i]
    return whiten(cholesky(S), matrix)


@kernel
def _explained(edge: Edge) -> Array:
    """The covariance of what the memory says of the whitened outside."""
    M = sandwich(edge.memory_gain, edge.posterior)
    add_into(M, edge.memory_noise, 1.0)
    said = whitened(M, np.full(len(M), BLUR), times(edge.memory_gain, edge.outside.T))
    return times(said.T, said)


@kernel
def _fewest(rows: Array) -> Array:
    """A matrix A with the same A' A, in as few rows as that takes."""
    square, floor = times(rows.T, rows), np.empty(rows.shape[1])
    for j in range(len(floor)):
        floor[j] = ROUNDING * square[j, j]
    return copied(root(square, floor)[0].T)
