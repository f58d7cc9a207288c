"""What a part tells its neighbours downstream. docs/method.md derives the equations."""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.messages import FIRST, FORECAST, JUMP, MATRICES, MEAN, NEWS, NEXT, SIZE, message
from plantest.numerics.algebraic import Dae, solve_algebraic
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.dense import add_into, block, cholesky, copy_into, sandwich, solve, times, transposed
from plantest.numerics.jit import kernel

RIDGE = 1e-9  # of each variance, added before inverting, so that a singular covariance does no harm


@kernel
def send_forecast(
    dae: Dae,
    outlets: Differentiated,
    links: Indices,
    cells: Array,
    points: tuple[Array, Array, Array, Array],
    course: Array,
    C: Array,
    P: Array,
    F: Array,
    Q: Array,
) -> bool:
    """Post the outlets at four `points` on the inlets' `course`, and their error's model. Gives True on a blow-up.

    With the outlets' Jacobians C of the last row and C1 of this one, which replaces it, the errors have the
    covariances S0 = C P C', S1 = C1 (F P F' + Q) C1' and lag = C1 F P C'. R = lag inv(S0), W = S1 - R lag'.
    """
    values, PC = np.empty((4, outlets.size)), times(P, transposed(C))
    S0 = times(C, PC)
    for k in range(4):
        point = points[k].copy()
        copy_into(point[dae.states :], course[k])
        if solve_algebraic(dae, point) >= 0:
            return True
        evaluate(outlets, point, values[k], C)
    G = times(C, F)
    lag, S1 = times(G, PC), sandwich(G, P)
    add_into(S1, sandwich(C, Q), 1.0)
    total = 0.0
    for k in range(len(links)):
        first, size, sent = links[k, FIRST], links[k, SIZE], message(cells, links, k, FORECAST)
        before, W, lag_t = block(S0, first, size), block(S1, first, size), transposed(block(lag, first, size))
        for i in range(size):
            before[i, i] += RIDGE * (before[i, i] + W[i, i])
        R = transposed(solve(cholesky(before), lag_t))
        add_into(W, times(R, lag_t), -1.0)
        for i in range(size):
            for row in range(NEXT + 1):
                sent[row, i] = values[row, first + i]
            for j in range(size):
                sent[MATRICES + i, j], sent[MATRICES + size + i, j] = R[i, j], 0.5 * (W[i, j] + W[j, i])
            total += values[1, first + i] + values[NEXT, first + i] + W[i, i]
    return not np.isfinite(total)


@kernel
def post_covariance(links: Indices, cells: Array, C: Array, P: Array, after: int) -> None:
    """Post C P C' in the news, as the covariance before (0) or `after` (1) the readings."""
    S = sandwich(C, P)
    for k in range(len(links)):
        first, size, sent = links[k, FIRST], links[k, SIZE], message(cells, links, k, NEWS)
        for i in range(size):
            for j in range(size):
                sent[MATRICES + after * size + i, j] = 0.5 * (
                    S[first + i, first + j] + S[first + j, first + i]
                )


@kernel
def send_news(
    outlets: Differentiated, links: Indices, cells: Array, point: Array, prior: Array, C: Array, P: Array
) -> bool:
    """Post the corrected outlets, and their jump C (point - prior). Gives True on a blow-up."""
    values, total = np.empty(outlets.size), 0.0
    evaluate(outlets, point, values, np.empty(C.shape))
    post_covariance(links, cells, C, P, 1)
    for k in range(len(links)):
        first, sent = links[k, FIRST], message(cells, links, k, NEWS)
        for i in range(links[k, SIZE]):
            jump = 0.0
            for j in range(len(P)):
                jump += C[first + i, j] * (point[j] - prior[j])
            sent[MEAN, i], sent[JUMP, i] = values[first + i], jump
            total += values[first + i] + jump
    return not np.isfinite(total)
