"""What a part does with the messages from upstream. docs/method.md derives the equations.

An inlet's value is an entry of the filter's vector. It differs from the `reference`, the mean that its
sender last gave, by the receiver's own estimate e of that mean's error.
"""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.messages import (
    DIRECT,
    FIRST,
    FORECAST,
    JUMP,
    MATRICES,
    MEAN,
    NEWS,
    NEXT,
    SIZE,
    message,
)
from plantest.distributed.sending import RIDGE
from plantest.distributed.station import LATE, NOISE, WHOLE
from plantest.estimators.correction import restore
from plantest.numerics.algebraic import Dae
from plantest.numerics.covariance import correct
from plantest.numerics.dense import (
    add_into,
    add_partial_product,
    add_product,
    assign,
    cholesky,
    copy_into,
    sandwich,
    solve,
    times,
    transposed,
)
from plantest.numerics.jit import kernel

# An error also stirs the states in ways that its values at the rows do not show: by a third of its switch's
# noise if it is a random walk, and by about four times that noise if it is white. Its ends cannot tell which.
UNSEEN = 2.0


@kernel
def aim(
    links: Indices,
    cells: Array,
    heard_all: bool,
    correlated: bool,
    inlets: Array,
    reference: Array,
    course: Array,
) -> None:
    """Fill the inlets' `course`: their values at the start, middle and end, and under the next inputs.

    Until all have been heard, an inlet whose link is not direct is held. With means alone, every inlet is.
    """
    for k in range(len(links)):
        first, size, sent = links[k, FIRST], links[k, SIZE], message(cells, links, k, FORECAST)
        heard = heard_all or links[k, DIRECT] == 1
        for i in range(size):
            for row in range(NEXT + 1):
                course[row, first + i] = inlets[first + i]
            if heard and not correlated:
                course[NEXT, first + i] = sent[NEXT, i]
            elif heard:
                error, later = inlets[first + i] - reference[first + i], 0.0
                for j in range(size):
                    later += sent[MATRICES + i, j] * (inlets[first + j] - reference[first + j])
                for row in range(NEXT + 1):
                    course[row, first + i] = sent[row, i] + error + min(0.5 * row, 1.0) * (later - error)


@kernel
def couple(
    links: Indices,
    cells: Array,
    heard_all: bool,
    correlated: bool,
    states: int,
    whole: Array,
    rest: Array,
    coupled: Array,
) -> None:
    """Fill `coupled` with the transition F and noise Q, for inlet errors that change to R e + w halfway.

    With L the inlets' columns of the second half's transition, F = whole + L (R - I), Q = noise + L W L'.
    The states also get UNSEEN times L W L'.
    """
    F, Q, late, n = coupled[WHOLE], coupled[NOISE], rest[LATE], len(whole)
    assign(F, whole)
    assign(Q, rest[NOISE])
    for k in range(len(links) if correlated else 0):
        if heard_all or links[k, DIRECT] == 1:
            first, size, sent = states + links[k, FIRST], links[k, SIZE], message(cells, links, k, FORECAST)
            L = np.empty((n, size))
            for i in range(n):
                copy_into(L[i], late[i, first : first + size])
            turned, Lt = times(L, sent[MATRICES : MATRICES + size]), transposed(L)
            LW = times(L, sent[MATRICES + size :])
            for i in range(n):
                for j in range(size):
                    F[i, first + j] += turned[i, j] - L[i, j]
            add_product(Q, LW, Lt, 1.0)
            add_partial_product(Q, LW, Lt, UNSEEN, (0, states, 0, states, size))


@kernel
def arrive(links: Indices, cells: Array, course: Array, inlets: Array, reference: Array) -> None:
    """Put the inlets and their reference where the forecasts have them under the next inputs."""
    for k in range(len(links)):
        first, sent = links[k, FIRST], message(cells, links, k, FORECAST)
        for i in range(links[k, SIZE]):
            inlets[first + i], reference[first + i] = course[NEXT, first + i], sent[NEXT, i]


@kernel
def absorb(
    dae: Dae,
    links: Indices,
    cells: Array,
    direct: bool,
    point: Array,
    prior: Array,
    P: Array,
    reference: Array,
) -> bool:
    """Take in the news of the links that are `direct`, or else of the others. True on a blow-up.

    The sender's jump is a reading of its error: jump = H e + v, with H = (S0 - S1) inv(S0) and
    var v = S0 - S1 - H S0 H', from its covariances before and after. So it corrects the states too.
    """
    for k in range(len(links)):
        if links[k, DIRECT] != direct:
            continue
        first, size, sent = links[k, FIRST], links[k, SIZE], message(cells, links, k, NEWS)
        before = sent[MATRICES : MATRICES + size].copy()
        noise, at, informative = before.copy(), dae.states + first, False
        add_into(noise, sent[MATRICES + size :], -1.0)
        for i in range(size):
            informative = informative or (noise[i, i] > RIDGE * before[i, i] and P[at + i, at + i] > 0.0)
            before[i, i] *= 1.0 + RIDGE
        if informative:
            share = transposed(solve(cholesky(before), noise))
            add_into(noise, sandwich(share, before), -1.0)
            H, innovation = np.zeros((size, len(P))), sent[JUMP].copy()
            for i in range(size):
                noise[i, i] += RIDGE * before[i, i]
                for j in range(size):
                    H[i, at + j] = share[i, j]
                    innovation[i] -= share[i, j] * (point[at + j] - reference[first + j])
            correct(point, P, H, noise, innovation, 1.0)
        for i in range(size):
            # What the forecast missed of the sender's own prediction is a change of origin, not news.
            shift = sent[MEAN, i] - reference[first + i] - (sent[JUMP, i] if P[at + i, at + i] > 0.0 else 0.0)
            point[at + i] += shift
            prior[at + i] += shift
            reference[first + i] = sent[MEAN, i]
    return restore(dae, point, P, prior)
