"""The modelled side of autocovariance least squares: what each noise level adds to the autocovariances.

After Odelson, Rajamani and Rawlings, "A new autocovariance least-squares method for estimating noise
covariances", but with one Lyapunov solve per level in place of Kronecker products.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantest.arrays import Array, Indices
from plantest.tuning.kernels import whitening

LONGEST_CYCLE = 256  # rows; a sensor that is read less often says nothing that these lags can hear
SETTLING_ROWS = 4
CACHE_BYTES = 200_000
NEGLIGIBLE = 1e-60  # products of smaller entries turn into slow subnormals


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A filter's error near one operating point: x+ = F x + w, and the innovation is H x + v.

    `Q` and `R` are the covariances of w and v that the filter assumes, and `P` is about that of x.
    `Q_by_level` and `R_by_level` stack their derivatives by each level. The rest of the noise is known.
    `F`, `Q` and `Q_by_level` have a first axis of steps that repeat, which is mostly one long.
    """

    F: Array
    H: Array
    Q: Array
    R: Array
    P: Array
    Q_by_level: Array
    R_by_level: Array
    gain_factor: float = 1.0


class Response(NamedTuple):
    """Mean products of whitened innovations, by band of lags and pair of sensors.

    `expected` holds those of a filter whose levels are right, and `by_level` their derivatives.
    """

    edges: Indices
    expected: Array
    by_level: Array

    @classmethod
    def of(cls, saved: dict[str, Array]) -> "Response":
        """The response whose fields were saved by name."""
        return cls(saved["edges"].astype(int), saved["expected"].copy(), saved["by_level"].copy())


def reading_cycle(present: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which sensors are read in each row of a typical cycle: one row, unless some are read less often."""
    rows = [np.flatnonzero(column) for column in present.T]
    spacing = np.array([np.median(np.diff(read)) if len(read) > 1 else np.inf for read in rows])
    regular = spacing <= LONGEST_CYCLE
    if not regular.any():
        return regular[None, :]
    slowest = int(np.argmax(np.where(regular, spacing, 0)))
    start = rows[slowest][(len(rows[slowest]) - 1) // 2]
    cycle = present[(start + np.arange(int(spacing[slowest]))) % len(present)] & regular
    cycle[0] |= regular & ~cycle.any(axis=0)
    return cycle | (spacing == 1)


def response(model: ErrorModel, cycle: NDArray[np.bool_], edges: Indices, horizon: float) -> Response:
    """How the autocovariances depend on the levels, for sensors that are read in a repeating `cycle`.

    With the gain held, x+ = A x - G v + w, where G = F K and A = F - G H. A level adds P to the covariance of
    x, where P+ = A P A' + G R G' + Q. So it adds H P H' + R at lag 0, and H A^(l-1) (A P H' - G R) at lag l.
    Only the last `horizon` rows' noise is counted, which keeps P finite for modes that never decay.
    """
    H, Q, R = model.H, model.Q_by_level, model.R_by_level
    coloured = model.gain_factor != 1.0  # only the optimal gain gives white innovations
    if coloured:
        Q, R = np.concatenate([Q, model.Q[:, None]], axis=1), np.concatenate([R, [model.R]])
    rows = min(math.lcm(len(cycle), len(Q)), max(LONGEST_CYCLE, len(Q)))
    cycle = cycle[np.arange(rows) % len(cycle)]
    A, G, W = _gains(model, cycle)
    # One row's matrices can have a mode that grows although the filter is stable: its operating point moves
    # on. Held for the whole horizon that mode would swamp the rest, so it is made to fall as fast instead.
    around = reduce(np.matmul, A[::-1])
    growth = np.abs(np.linalg.eigvals(np.nan_to_num(around))).max(initial=1.0) ** 2
    A, around, P = A / growth ** (1 / len(cycle)), around / growth, Q[0] + G[0] @ R @ G[0].T
    for t in range(1, len(cycle)):
        P = A[t] @ P @ A[t].T + G[t] @ R @ G[t].T + Q[t % len(Q)]
    if len(cycle) > 1:
        P = lyapunov(around, P, horizon / len(cycle))

    later, read_later = _pooled_views(A, W @ H, np.einsum("tii->ti", W) > 0, edges)
    sums = np.zeros((len(R), len(edges) - 1, len(H), len(H)))
    for t in range(len(cycle)):
        PH = P @ H.T if len(cycle) > 1 else _lyapunov_seen(around, P, horizon, H)
        sums[:, 0] += W[t] @ (H @ PH + R) @ W[t].T
        carried = (A[t] @ PH - G[t] @ R) @ W[t].T
        sums += (later[t].reshape(-1, len(A[t])) @ carried).reshape(sums.shape)
        if t + 1 < len(cycle):
            P = A[t] @ P @ A[t].T + G[t] @ R @ G[t].T + Q[t % len(Q)]
    means = sums / np.maximum(np.einsum("tbi,tj->bij", read_later, cycle), 1.0)
    expected = coloured * means[-1]
    expected[0] = np.eye(len(H))
    return Response(edges, expected, means[: len(model.R_by_level)])


def lyapunov(A: Array, Q: Array, terms: float) -> Array:
    """The sum of A^k Q A'^k over at least `terms` terms, for a stack of Q: Smith's doubling."""
    return _doubled(A, Q, terms)[1]


def _lyapunov_seen(A: Array, Q: Array, terms: float, H: Array) -> Array:
    """`lyapunov` times H'. Where H has few rows, the last doublings are cheaper as single terms."""
    last = 2 ** max(math.floor(math.log2(min(1.5 * len(A) / max(len(H), 1), terms) or 1)), 0)
    A, Q = _doubled(A, Q, terms / last)
    views = list(accumulate(range(last - 1), lambda view, _: A.T @ view, initial=H.T))
    return reduce(lambda later, view: Q @ view + A @ later, views[-2::-1], Q @ views[-1])


def _doubled(A: Array, Q: Array, terms: float) -> tuple[Array, Array]:
    """The power of A with which the next doubling would go on, and the sum so far."""
    powers = [A]
    while terms > 1 and A.any():
        A, terms = A @ A, terms / 2
        A[np.abs(A) < NEGLIGIBLE] = 0.0
        powers.append(A)
    return A, doubled(powers[:-1], Q)


def doubled(transitions: Sequence[Array], Q: Array) -> Array:
    """Q + F Q F' for each F in turn, for a stack of Q. A few are done at a time, so that they stay in the cache."""
    stack = np.array(Q, float, ndmin=3)
    for some in np.array_split(stack, stack.nbytes // CACHE_BYTES + 1):
        for F in transitions:
            some += F @ some @ F.T
    return stack.reshape(Q.shape)


def _gains(model: ErrorModel, cycle: NDArray[np.bool_]) -> tuple[Array, Array, Array]:
    """For each row of the cycle: the error's transition, the predictor gain, and the whitening matrix."""
    H, P, rows = model.H, model.P, []
    for t, read in [*enumerate(cycle)] * (1 + -(-SETTLING_ROWS // len(cycle))):
        F, Q = model.F[t % len(model.F)], model.Q[t % len(model.Q)]
        W = whitening((H @ P @ H.T + model.R) * np.outer(read, read))
        G = model.gain_factor * F @ (P @ (W @ H).T) @ W
        A = F - G @ H
        P = A @ P @ A.T + G @ model.R @ G.T + Q
        rows.append((A, G, W))
    A, G, W = map(np.array, zip(*rows[-len(cycle) :], strict=True))
    return A, G, W


def _pooled_views(A: Array, view: Array, read: Array, edges: Indices) -> tuple[Array, Array]:
    """For each row and band: how the band's whitened innovations see the next error, and how many there are."""
    views = np.zeros((len(A), len(edges) - 1, *view.shape[1:]))
    counts = np.zeros(views.shape[:3])
    counts[:, 0] = read
    following = (np.arange(len(A)) + 1) % len(A)
    view, A = view[following], A[following]
    for band in range(1, len(edges) - 1):
        for _ in range(edges[band], edges[band + 1]):
            read = read[following]
            views[:, band] += view
            counts[:, band] += read
            view = view[following] @ A
        view[np.abs(view) < NEGLIGIBLE] = 0.0
    return views, counts
