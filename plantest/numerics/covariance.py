"""The Kalman filter's algebra: spreading a covariance, correcting it with readings, and keeping bounds."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.blas import add_product
from plantest.numerics.dense import add_into, cholesky, copied, solve, times, zeros
from plantest.numerics.jit import kernel

NEGLIGIBLE = 1e-150  # covariances that decay below this are dropped before they turn into slow subnormals
PANEL = 24  # the fewest rows that are worth a product of their own
BARELY_OUT = 1e-12  # variances beyond a bound, up to which a state is only clipped
MOST_MOVED = (
    3.0  # sds, for the states beside one that is far outside: there the model is at fault, not the estimate
)
LOG_2PI = float(np.log(2 * np.pi))


@kernel
def tidy(P: Array) -> int:
    """Make P symmetric, and clear a variance that rounding made negative. Gives a non-finite row, or -1."""
    n = len(P)
    for i in range(n):
        for j in range(i):
            mean = 0.5 * (P[i, j] + P[j, i])
            P[i, j] = P[j, i] = 0.0 if abs(mean) < NEGLIGIBLE else mean
    for i in range(n):
        if not np.isfinite(P[i, i]):
            return i
        if P[i, i] < NEGLIGIBLE:
            for j in range(n):
                P[i, j] = P[j, i] = 0.0
    return -1


@kernel
def spread(P: Array, F: Array, Q: Array) -> Array:
    """F P F' + Q, in panels of rows.

    That leaves out most of the lower triangle, and the zeros that F has where units downstream have no effect.
    """
    n, count, reach = len(F), 0, 0
    edges, depths = np.zeros(n + 1, dtype=np.int64), np.empty(n, dtype=np.int64)
    for i in range(n):
        for j in range(len(P) - 1, reach - 1, -1):
            if F[i, j] != 0.0:
                reach = j + 1
                break
        height = i + 1 - edges[count]
        if i == n - 1 or (height >= PANEL and (reach <= i + 1 or (reach == len(P) and 4 * height >= n))):
            edges[count + 1], depths[count] = i + 1, reach
            count += 1
    FP, result = zeros(n, len(P)), copied(Q)
    for k in range(count - 1, -1, -1):
        top, bottom, depth = edges[k], edges[k + 1], depths[k]
        add_product(FP[top:bottom, :depth], F[top:bottom, :depth], P[:depth, :depth], 1.0)
        add_product(result[top:bottom, top:], F[top:bottom, :depth], FP[top:, :depth].T, 1.0)
    for i in range(n):
        for j in range(i):
            result[i, j] = result[j, i]
    return result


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
    any gain; it is evaluated in thin products. R may be singular: a reading that only repeats what the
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
    add_product(P, Kt.T, HP, -1.0)
    remainder = times(P, H.T)
    add_product(remainder, Kt.T, R, -1.0)
    add_product(P, remainder, Kt, -1.0)
    tidy(P)
    return Kt, log_likelihood


@kernel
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
