"""Pole placement for any number of inputs or outputs, with poles repeated any number of times."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur

from plantest.arrays import Array
from plantest.errors import InputError, counted
from plantest.linear.modes import Poles, eigenvalues, growth, lasting, reachable, written
from plantest.linear.sampling import balance
from plantest.threads import ignoring

# SciPy's search for well-conditioned eigenvectors takes seconds beyond this many states.
ROBUST_LIMIT = 15


def place(A: Array, B: Array, poles: ArrayLike, *, discrete: bool, reach: str) -> Array:
    """K such that `poles` replace the slowest eigenvalues of A that B reaches, in A - B K.

    The poles achieved are checked. `reach` ends the phrase "modes that ..." in messages.
    """
    wanted = checked_poles(poles, discrete)
    A, scale = balance(A)
    B = B / scale[:, None]
    movable, rest = reachable(A, B)
    if len(stuck := lasting(rest.T @ A @ rest, discrete)):
        raise InputError(
            f"No gain makes this system settle: the mode at {written(stuck)} does not decay, and is not among "
            f"the modes that {reach}."
        )
    if len(wanted) > movable.shape[1]:
        fixed = f" The rest stay at {written(eigenvalues(rest.T @ A @ rest))}." if rest.size else ""
        raise InputError(
            f"poles holds {len(wanted)} values, but the system has {counted(movable.shape[1], 'mode')} that "
            f"{reach}.{fixed}"
        )
    if len(wanted) == 0:
        return np.zeros(B.T.shape)
    basis = movable @ _slowest(movable.T @ A @ movable, len(wanted), discrete)
    A, B = basis.T @ A @ basis, basis.T @ B
    for K in _candidates(A, B, wanted):
        if np.isfinite(K).all() and _achieves(A - B @ K, wanted, discrete):
            return K @ basis.T / scale
    raise InputError(
        f"The poles {written(wanted)} cannot be placed accurately: the gain needed is so large that rounding "
        "moves them. Give fewer poles, or poles nearer the system's own, or use the stationary Kalman filter."
    )


def checked_poles(poles: ArrayLike, discrete: bool) -> Poles:
    """`poles` as complex numbers, if they all decay and come in conjugate pairs."""
    try:
        wanted = np.array(poles, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise InputError(f"poles must be a list of numbers, not {poles!r}.") from None
    if len(unstable := wanted[~(growth(wanted, discrete) < 0) | ~np.isfinite(wanted)]):
        region = "inside the unit circle" if discrete else "left of the imaginary axis"
        kind = "discrete" if discrete else "continuous"
        raise InputError(f"The pole {written(unstable)} does not decay. A {kind} system needs them {region}.")
    wanted = np.where(np.abs(wanted.imag) <= 1e-12 * np.abs(wanted), wanted.real, wanted)
    upper, lower = np.sort_complex(wanted[wanted.imag > 0]), np.sort_complex(wanted[wanted.imag < 0].conj())
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=1e-9, atol=0.0):
        raise InputError(f"Complex poles must come in conjugate pairs, and {written(wanted)} do not.")
    return np.concatenate([wanted[wanted.imag == 0], upper, upper.conj()])


def _slowest(A: Array, count: int, discrete: bool) -> Array:
    """A basis such that feedback from it moves the `count` slowest modes alone (Varga, "A Schur method for
    pole assignment")."""
    if count == len(A):
        return np.eye(count)
    poles = eigenvalues(A)
    poles = poles[np.argsort(-growth(poles, discrete))]
    speeds = growth(poles, discrete)
    if np.isclose(speeds[count - 1], speeds[count], rtol=1e-7, atol=1e-13):
        raise InputError(
            f"poles holds {counted(count, 'value')}, which would split the equally slow modes at "
            f"{written(poles[count - 1 : count + 1])}. Give one more, or one fewer."
        )
    if len(left := lasting(np.diag(poles[count:]), discrete)):
        raise InputError(f"poles holds too few values: the mode at {written(left)} would still not decay.")
    border = (speeds[count - 1] + speeds[count]) / 2
    _, vectors, _ = schur(A, sort=lambda re, im: growth(np.array(re + 1j * im), discrete) < border)
    return vectors[:, -count:]


def _candidates(A: Array, B: Array, poles: Poles) -> Iterator[Array]:
    """Gains to try, the least sensitive first. Inputs that repeat others are merged beforehand."""
    lengths = np.where(B.any(axis=0), np.linalg.norm(B, axis=0), 1.0)
    directions, strengths, mix = np.linalg.svd(B / lengths, full_matrices=False)
    rank = int((strengths > 1e-10 * strengths[0]).sum())
    weight = np.linalg.norm(A) or 1.0
    independent = directions[:, :rank] * weight
    back = mix[:rank].T / strengths[:rank] / lengths[:, None] * weight
    for method in (_robust, _deflate):
        try:
            yield back @ method(A, independent, poles)
        except (ValueError, np.linalg.LinAlgError):
            continue


def _robust(A: Array, B: Array, poles: Poles) -> Array:
    """Tits and Yang, "Globally convergent algorithms for robust pole assignment by state feedback"."""
    if B.shape[1] == 1 or len(A) > ROBUST_LIMIT:
        raise ValueError("one input leaves no freedom to use, and many states take too long")
    from scipy.signal import place_poles

    with ignoring(""):  # it reports on robustness; the poles are checked by the caller
        return place_poles(A, B, poles if poles.imag.any() else poles.real).gain_matrix


def _deflate(A: Array, B: Array, poles: Poles) -> Array:
    """Fix K on eigenvectors for one pole, rotate them out of the problem, and go on with the rest.

    A repeated pole takes as many eigenvectors at a time as it can, so a deadbeat gain settles in the fewest
    steps (Van Dooren, "Deadbeat control: a special inverse eigenvalue problem").
    """
    K, rest = np.zeros(B.T.shape), np.eye(len(A))
    for pole, repeats in Counter(poles[poles.imag >= 0].tolist()).items():
        while repeats:
            X, U = _eigenvectors(rest.T @ A @ rest, rest.T @ B, pole, repeats)
            count = X.shape[1]
            rotation, triangle = np.linalg.qr(X, mode="complete")
            K += np.linalg.solve(triangle[:count].T, U.T).T @ (rest @ rotation[:, :count]).T
            rest = rest @ rotation[:, count:]
            repeats -= 1 if pole.imag else count
    return K


def _eigenvectors(A: Array, B: Array, pole: complex, most: int) -> tuple[Array, Array]:
    """Real X and U such that K X = U makes X an eigenspace of A - B K for `pole`, at the least gain."""
    size = len(A)
    pencil = np.hstack([A - (pole if pole.imag else pole.real) * np.eye(size), -B])
    null = np.linalg.svd(pencil)[2][size:].conj().T
    _, strengths, mix = np.linalg.svd(null[:size], full_matrices=False)
    null = null @ mix[strengths >= 1e-8 * strengths[0]].conj().T
    if not pole.imag:
        return null[:size, :most], null[size:, :most]
    # The real and imaginary parts must span a plane, which the cheapest vector's alone may not.
    options = [null[:, 0], *(null[:, 0] + turn * other for other in null.T[1:2] for turn in (1, 1j))]
    planes = [np.column_stack([option.real, option.imag]) / np.linalg.norm(option) for option in options]
    best = max(planes, key=lambda plane: np.linalg.svd(plane[:size], compute_uv=False)[-1])
    return best[:size], best[size:]


def _achieves(closed: Array, wanted: Poles, discrete: bool) -> bool:
    """Whether `closed` has the poles wanted. Rounding of size e scatters a k-fold pole by e^(1/k)."""
    from scipy.optimize import linear_sum_assignment

    achieved = eigenvalues(closed)
    size = np.ones(len(wanted)) if discrete else np.abs(wanted)
    repeats = (np.abs(wanted[:, None] - wanted) <= 1e-3 * size[:, None]).sum(axis=1)
    misses = np.abs(wanted[:, None] - achieved) / (size * np.maximum(1e-4, 1e-8 ** (1 / repeats)))[:, None]
    return bool(misses[linear_sum_assignment(misses**2)].max() <= 1 and growth(achieved, discrete).max() < 0)
