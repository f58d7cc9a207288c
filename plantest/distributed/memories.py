"""Choose what each edge remembers: the combinations of the states below it that the rest of the plant knows most of.

They are canonical variates (Hotelling, "Relations between two sets of variates"). Three sweeps find them, after
`sweeps.settle`. They run in a few steps only, so they are left to NumPy.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from plantest.arrays import Array
from plantest.distributed.node import Edge, Node
from plantest.distributed.sweeps import children_memories
from plantest.numerics.covariance import joined
from plantest.numerics.dense import cholesky, whiten

KEPT = 0.01  # the weakest correlation that is remembered for its own sake
SPARE = 4  # directions beyond those, because a correlation that matters later starts small
FAINTEST = 1e-7  # a correlation that is only rounding
BLUR = 1e-6  # of a state's prior variance: a combination of states that is known better than this is not used


def blur(node: Node, share: float = BLUR) -> Array:
    """The variance of an imagined reading of each state."""
    return share * np.maximum(node.prior.diagonal()[: node.by_states.shape[1]], 0.0)


def imagined(node: Node, shown: Sequence[Array], share: float = BLUR) -> tuple[Array, Array]:
    """H and the noise's variances, for imagined readings H w of the states, and of those below each child."""
    states = node.by_states.shape[1]
    H, row = np.eye(states + sum(map(len, shown)), len(node.G)), states
    H[states:] = 0.0
    for start, rows in zip(node.starts, shown, strict=False):
        H[row : row + len(rows), start : start + rows.shape[1]] = rows
        row += len(rows)
    return H, np.concatenate([blur(node, share), np.ones(row - states)])


def show(node: Node, shown: Sequence[Array]) -> Array:
    """Up. What the states below tell of s: as much as `shown` s + white noise would."""
    if not node.G.shape[1]:
        return np.zeros((0, 0))
    H, noise = imagined(node, shown)
    return _fewest(whitened(H @ node.C @ H.T, noise, H @ node.G))


def look_out(node: Node, shown: Sequence[Array], outside: Array) -> list[Array]:
    """Down. For each child, the covariance of its s with the states beyond its edge, once those are whitened."""
    if not shown:
        return []
    H, noise = imagined(node, shown)
    beyond, HP = outside @ node.G.T, H @ node.posterior
    cross = np.vstack([HP, beyond])
    S = np.eye(len(cross))
    S[:, : len(H)] = cross @ H.T
    S[: len(H), len(H) :] = S[len(H) :, : len(H)].T
    noise, row, views = np.append(noise, np.full(len(beyond), BLUR)), node.by_states.shape[1], []
    for k, rows in enumerate(shown):
        others = np.r_[:row, row + len(rows) : len(S)]
        own = cross[others, node.starts[k] : node.starts[k + 1]]
        views.append(_fewest(whitened(S[others][:, others], noise[others], own)))
        row += len(rows)
    return views


def directions(struct: Node, outside: Array) -> Array:
    """Up, once the children have been compressed. The rows that make the memory of z, each of unit variance."""
    node, (lift, noise) = struct.read(), children_memories(struct)
    states = node.by_states.shape[1]
    if not len(outside) or not states + len(lift):
        return np.zeros((0, states + len(lift)))
    P = joined(node.posterior, states, lift)
    P[states:, states:] += noise
    factor = _factor(P, np.append(blur(node), np.full(len(lift), BLUR)))
    cross = whiten(factor, np.vstack([node.G[:states], lift @ node.G]) @ outside.T)
    if not np.isfinite(cross).all():
        return np.zeros((0, len(P)))
    variates, correlations, _ = np.linalg.svd(cross, full_matrices=False)
    size = min(np.count_nonzero(correlations > KEPT) + SPARE, np.count_nonzero(correlations > FAINTEST))
    known = np.flatnonzero(factor.diagonal() == 0.0)
    factor[known, known] = 1.0
    T = lapack.dtrtrs(factor, variates[:, :size], lower=1, trans=1)[0].T if size else np.zeros((0, len(P)))
    T[:, known] = 0.0
    T = whiten(cholesky(T @ P @ T.T), np.ascontiguousarray(T))
    return T[T.any(axis=1)]


def lost(old: Edge, new: Edge) -> float:
    """The strongest correlation with the outside that is left in the new memory, once the old one is known."""
    if not len(new.memory_gain):
        return 0.0
    kept, chosen = (_explained(edge) for edge in (old, new))
    left = whiten(_factor(-kept, np.full(len(kept), 1.0 + BLUR)), np.eye(len(kept)))
    gained = left @ (chosen - kept) @ left.T
    return float(np.sqrt(max(np.linalg.eigvalsh(gained)[-1], 0.0))) if np.isfinite(gained).all() else 1.0


def _explained(edge: Edge) -> Array:
    """The covariance of what the memory says of the whitened outside."""
    gain = edge.memory_gain
    if not len(gain):
        return np.zeros((len(edge.outside), len(edge.outside)))
    said = whitened(gain @ edge.posterior @ gain.T + edge.memory_noise, np.full(len(gain), BLUR), gain @ edge.outside.T)
    return said.T @ said


def whitened(S: Array, noise: Array, matrix: Array) -> Array:
    """inv(L) matrix, where L L' = S + diag(noise)."""
    return whiten(_factor(S, noise), np.ascontiguousarray(matrix))


def _factor(S: Array, noise: Array) -> Array:
    total = np.array(S, order="C")
    total.flat[:: len(S) + 1] += noise
    return cholesky(total)


def _fewest(rows: Array) -> Array:
    """A matrix with the same rows' rows, and no more rows than columns."""
    return rows if len(rows) <= rows.shape[1] else np.ascontiguousarray(np.linalg.qr(rows, mode="r"))
