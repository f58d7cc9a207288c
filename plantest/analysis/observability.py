"""Which errors the sensors cannot see, and whether those die out by themselves.

The Popov-Belevitch-Hautus test, on one cluster of nearly equal eigenvalues at a time. A Schur form gives each
cluster's invariant subspace, which is well defined where single eigenvectors are not, and no power of A is formed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, schur
from scipy.linalg.lapack import ztrsen
from scipy.sparse.csgraph import connected_components

from plantest.analysis.snapshot import Snapshot
from plantest.arrays import Array

Mask = NDArray[np.bool_]
VERDICTS = OBSERVABLE, DETECTABLE, NEITHER = "observable", "detectable", "neither"
UNCHECKED = "not checked"
FAINT = 1e-10  # a mode that shows less than this in every sensor is hidden
INVOLVED = 1e-6  # a variable with more than this share in a hidden mode is not observable
NEAR, NEAR_ZERO = 1e-3, 1e-6  # eigenvalues of one cluster, relative to their size and to that of A
GONE = 10.0  # a mode that decays by this many e-folds between readings has no alias to speak of


class Unobservable(NamedTuple):
    """Orthonormal bases of the errors that no sensor sees, and of those among them that do not decay."""

    unseen: Array
    lasting: Array

    def verdicts(self, rows: Array) -> list[str]:
        """The verdict on the variable that each row gives."""
        unseen, lasting = (involved(rows, basis) for basis in self)
        return [VERDICTS[k] for k in np.where(lasting, 2, unseen)]


def involved(rows: Array, basis: Array) -> Mask:
    """Whether each row's variable moves with some error in the basis."""
    return np.linalg.norm(rows @ basis, axis=1) > INVOLVED * np.linalg.norm(rows, axis=1)


def unobservable(model: Snapshot, dt: float | None = None) -> Unobservable:
    """What readings every `dt` cannot see; without `dt`, what no sampling could."""
    A, C = model.A, model.C[model.C.any(axis=1)]
    C, size = C / np.linalg.norm(C, axis=1, keepdims=True), float(np.linalg.norm(A, 1))
    T, U = schur(A, output="complex")
    poles = np.diag(T)
    unseen, lasting = [np.eye(len(A))[:, ~_output_connected(A, C)]], [np.zeros((len(A), 0))]
    near = _near(poles, size, None)
    alike = near if dt is None or model.discrete else near | _near(poles, size, dt)
    count, cluster = connected_components(alike)
    for members in cluster == np.arange(count)[:, None]:
        ordered, vectors, *_ = ztrsen(members, T, U, job="N")
        k = int(members.sum())
        block, V = ordered[:k, :k], vectors[:, :k]
        step, floor = block, 1e-13 * size
        if dt is not None and (alike & ~near)[members].any():
            step, floor = expm((block - poles[members].real.max() * np.eye(k)) * dt), floor * dt
        N = _invariant_subspace(
            step, _null(C @ V, FAINT), 10 * FAINT * float(np.linalg.norm(step, 1)) + floor
        )
        if N.size:
            unseen.append(V @ N)
            left = np.linalg.eigvals(N.conj().T @ block @ N) if step is block else poles[members]
            if (np.abs(1 + left) - 1 if model.discrete else left.real).max() >= -1e-13 * size:
                lasting.append(V @ N)
    return Unobservable(_real_basis(unseen), _real_basis(lasting))


def _output_connected(A: Array, C: Array) -> Mask:
    """Which states have a chain of influence to some sensor. That much is certain, whatever the rounding."""
    connected: Mask = np.count_nonzero(C, axis=0) > 0
    while (more := A[connected].any(axis=0) & ~connected).any():
        connected = connected | more
    return connected


def _near(poles: Array, size: float, dt: float | None) -> Mask:
    """Which poles are nearly equal; with `dt`, as its samples show them."""
    gaps = poles[:, None] - poles
    if dt is not None:
        gaps = gaps - 2j * np.pi / dt * np.round(gaps.imag * dt / (2 * np.pi)) * (poles.real * dt > -GONE)
    return np.abs(gaps) <= NEAR * np.abs(poles) + NEAR_ZERO * size


def _null(matrix: Array, floor: float) -> Array:
    _, strengths, directions = np.linalg.svd(matrix)
    return directions[(strengths > floor).sum() :].conj().T


def _invariant_subspace(step: Array, N: Array, floor: float) -> Array:
    """The largest subspace of the span of N that `step` does not lead out of."""
    while N.size:
        moved = step @ N
        staying = _null(moved - N @ (N.conj().T @ moved), floor)
        if staying.shape[1] == N.shape[1]:
            break
        N = N @ staying
    return N


def _real_basis(bases: list[Array]) -> Array:
    stacked = np.hstack(bases)
    directions, strengths, _ = np.linalg.svd(np.hstack([stacked.real, stacked.imag]), full_matrices=False)
    return directions[:, strengths > 1e-4]
