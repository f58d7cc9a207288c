"""Which modes of a system a gain can reach, and how fast modes decay."""

import numpy as np
from numpy.typing import NDArray

from plantest.arrays import Array
from plantest.errors import listed
from plantest.linear.sampling import balance
from plantest.linear.system import LinearSystem

Poles = NDArray[np.complex128]


def reachable(A: Array, B: Array) -> tuple[Array, Array]:
    """Orthonormal bases of the span of B, AB, A^2 B, ... and of the rest.

    The staircase form of Van Dooren, "The generalized eigenstructure problem in linear system theory": each
    block is rotated out of the last, so no power of A is formed. Pass A' and C' for what sensors see.
    """
    size = len(A)
    shifted = A - np.trace(A) / size * np.eye(size)  # a fast-sampled A is close to I, which reaches nothing
    block = B / np.where(B.any(axis=0), np.linalg.norm(B, axis=0), 1.0)
    found, rest, floor = np.empty((size, 0)), np.eye(size), 1e-10
    while block.size and rest.size:
        directions, strengths, _ = np.linalg.svd(rest.T @ block)
        rank = int((strengths > floor).sum())
        new, rest = rest @ directions[:, :rank], rest @ directions[:, rank:]
        found, block = np.hstack([found, new]), shifted @ new
        floor = float(1e-10 * np.linalg.norm(shifted) + 1e-14 * np.linalg.norm(A))
    return found, rest


def eigenvalues(A: Array) -> Poles:
    """The eigenvalues of `A`, in order of real part."""
    return np.sort_complex(np.linalg.eigvals(A).astype(complex))


def growth(poles: Poles, discrete: bool) -> Array:
    """A measure that is negative for a mode that decays, and the lower the faster it does."""
    return np.abs(poles) - 1 if discrete else poles.real


def lasting(A: Array, discrete: bool) -> Poles:
    """The eigenvalues of `A` whose modes do not decay, to within rounding."""
    poles = eigenvalues(A)
    return poles[growth(poles, discrete) >= -1e-13 * np.abs(poles).max(initial=float(discrete))]


def hidden_mode(system: LinearSystem) -> str:
    """Words for a mode that neither decays nor shows in the outputs, or "" if there is none.

    The Popov-Belevitch-Hautus test: is there a v with A v = pole v and C v = 0?
    """
    A, scale = balance(system.A)
    C = system.C * scale
    C /= np.where(C.any(axis=1), np.linalg.norm(C, axis=1), 1.0)[:, None]
    for pole in lasting(A, system.dt is not None):
        shifted = (A - pole * np.eye(len(A))) / (np.linalg.norm(A, 2) or 1.0)
        _, strengths, directions = np.linalg.svd(np.vstack([shifted, C]))
        share = np.linalg.norm(directions[strengths < 1e-10], axis=0)
        if share.any():
            moved = [system.states[k] for k in np.argsort(-share) if share[k] > 1e-6]
            where = written(np.array([pole]))
            return f"the mode at {where} does not decay, and no sensor sees it. It moves {listed(moved)}"
    return ""


def written(poles: Poles) -> str:
    """Poles for a message."""
    return listed(f"{pole:.5g}" if pole.imag else f"{pole.real:.5g}" for pole in poles)
