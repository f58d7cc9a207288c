"""The Kalman filter's algebra: spreading a covariance, correcting it with readings, and keeping bounds."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.blas import add_product, product
from plantest.numerics.dense import add_into, cholesky, solve, times, transformed, transposed, zeros
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.tiles import UPPER_HALF, WHOLE, columns_that_count, mirror, transpose

NEGLIGIBLE = 1e-150  # covariances that decay below this are dropped before they turn into slow subnormals
MILD = 1e3  # the factor by which a reading may cut a variance without Joseph's form
FAINT = 1e-7  # of the noise in one step
CORRELATED = 1e-5  # the share of its sd to which a state may be known beside others, as in a difference
FEWEST_PRUNED = 16  # states
BARELY_OUT = 1e-12  # variances beyond a bound, up to which a state is only clipped
MOST_MOVED = (
    3.0  # sds, for the states beside one that is far outside: there the model is at fault, not the estimate
)
LOG_2PI = float(np.log(2 * np.pi))


@kernel
def tidy(P: Array) -> int:
    """Make P symmetric, and clear a variance that rounding made negative. Gives a non-finite row, or -1."""
    other = transposed(P)
    for i in range(len(P)):
        for j in range(len(P)):
            P[i, j] = 0.5 * (P[i, j] + other[i, j])
    return _clear(P)


@borrowing
def _clear(P: Array) -> int:
    n = len(P)
    for i in range(n):
        any_negligible = False
        for j in range(n):
            any_negligible |= (P[i, j] != 0.0) & (abs(P[i, j]) < NEGLIGIBLE)
        for j in range(n if any_negligible else 0):
            P[i, j] = 0.0 if abs(P[i, j]) < NEGLIGIBLE else P[i, j]
    for i in range(n):
        if not np.isfinite(P[i, i]):
            return i
        if P[i, i] < NEGLIGIBLE:
            for j in range(n):
                P[i, j] = P[j, i] = 0.0
    return -1


@kernel
def spread(P: Array, F: Array, Q: Array) -> Array:
    """F P F' + Q, without the entries of F that bring a state next to nothing beside its own error and noise."""
    if len(P) < FEWEST_PRUNED:
        return transformed(P, F, F[:0], Q)
    sizes = np.empty((2, max(F.shape)))
    for j in range(len(P)):
        sizes[0, j] = np.sqrt(P[j, j])
    for i in range(len(F)):
        own = abs(F[i, i]) * sizes[0, i] if i < len(P) else 0.0
        sizes[1, i] = FAINT * (np.sqrt(Q[i, i]) + CORRELATED * own)
    return transformed(P, F, columns_that_count(F, sizes), Q)


@kernel
def joined(P: Array, kept: int, C: Array) -> Array:
    """The covariance of the first `kept` entries of a vector of covariance P, followed by C times that vector."""
    CP, result = times(C, P), zeros(kept + len(C), kept + len(C))
    add_into(result[:kept, :kept], P[:kept, :kept], 1.0)
    add_into(result[kept:, :kept], CP[:, :kept], 1.0)
    add_into(result[:kept, kept:], CP[:, :kept].T, 1.0)
    add_product(result[kept:, kept:], CP, C.T, 1.0)
    return result


@kernel
def expected_sd(P: Array, intensity: Array, dt: float) -> Array:
    """Roughly the sd that each error will have after dt."""
    sd = np.empty(len(P))
    for i in range(len(P)):
        sd[i] = np.sqrt(P[i, i] + intensity[i] * dt)
    return sd


@kernel
def correct(
    point: Array, P: Array, H: Array, R: Array, innovation: Array, gain_factor: float
) -> tuple[Array, float]:
    """The Kalman update, in place, of P and of the first entries of `point`. Gives K' and the log likelihood.

    K = P H' inv(H P H' + R), and P = (I - K H) P (I - K H)' + K R K'. That is Joseph's form, which holds for
    any gain, and keeps its digits under sharp readings. R may be singular: a reading that only repeats what the
    others say is passed over. `innovation` is left whitened, with NaN for such a reading.
    """
    return correct_by(times(H, P), point, P, H, R, innovation, gain_factor)


@kernel
def correct_by(
    HP: Array, point: Array, P: Array, H: Array, R: Array, innovation: Array, gain_factor: float
) -> tuple[Array, float]:
    """`correct`, for a caller that has H P already."""
    S = times(HP, H.T)
    add_into(S, R, 1.0)
    factor = cholesky(S)
    Kt = solve(factor, HP)
    whitened, log_likelihood = np.zeros(len(S)), 0.0
    for k in range(len(S)):
        for i in range(len(P)):
            Kt[k, i] *= gain_factor
            point[i] += Kt[k, i] * innovation[k]
        if factor[k, k] > 0.0:
            whitened[k] = innovation[k]
            for j in range(k):
                whitened[k] -= factor[k, j] * whitened[j]
            whitened[k] /= factor[k, k]
            log_likelihood -= 0.5 * (LOG_2PI + whitened[k] * whitened[k]) + np.log(factor[k, k])
        innovation[k] = whitened[k] if factor[k, k] > 0.0 else np.nan
    factors = transposed(HP)
    if gain_factor == 1.0 and _is_mild(S, R):
        product(P, P, factors, Kt, -1.0, UPPER_HALF)
    else:
        # With M = P (I - K H)', Joseph's form is M - K (H M - R K').
        remainder = np.empty(HP.shape)
        product(P, P, factors, Kt, -1.0, WHOLE)
        product(remainder, P[:0], H, P, 1.0, WHOLE)
        product(remainder, remainder, R, Kt, -1.0, WHOLE)
        transpose(factors, Kt)
        product(P, P, factors, remainder, -1.0, UPPER_HALF)
    mirror(P)
    _clear(P)
    return Kt, log_likelihood


@borrowing
def _is_mild(S: Array, R: Array) -> bool:
    """Whether the readings are independent, and none cuts a variance so far that P - K H P would lose its digits."""
    mild = True
    for k in range(len(S)):
        mild = mild and S[k, k] <= MILD * R[k, k]
        for j in range(k):
            mild = mild and R[k, j] == 0.0
    return mild


@borrowing
def confine(point: Array, P: Array, limits: Array, states: int) -> None:
    """Bring the states inside their bounds, moving the others along as their covariance suggests."""
    for _ in range(states):
        worst, excess, depth = -1, 0.0, BARELY_OUT
        for i in range(states):
            beyond = point[i] - min(max(point[i], limits[LOWER, i]), limits[UPPER, i])
            if P[i, i] > 0.0 and beyond * beyond > depth * P[i, i]:
                worst, excess, depth = i, beyond, beyond * beyond / P[i, i]
        if worst < 0:
            break
        share = min(1.0, MOST_MOVED / np.sqrt(depth))
        for j in range(len(P)):
            point[j] -= (1.0 if j == worst else share) * P[worst, j] / P[worst, worst] * excess
    for i in range(states):
        point[i] = min(max(point[i], limits[LOWER, i]), limits[UPPER, i])
