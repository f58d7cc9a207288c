"""How errors spread where a switch of the rates lies within the error bars.

The tangent knows nothing of a switch. So members of an ensemble are drawn from the error and the noise, and each is
integrated with its own switching. The transition is the linear fit of where they end to where they began, and the
noise is what that fit leaves over.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from plantest.arrays import Array, Indices
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.compiled import Compiled
from plantest.numerics.ensemble import force_all, settle_all
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.forcing import FEW_PIECES, FINER, pieces, pushes
from plantest.numerics.root import Root
from plantest.numerics.switching import Switches

NEAR = 3.5  # sds, beyond which hardly a member would reach the switch
PAIRS = 64  # of members, mirrored about the mean
MOST_DRAWN = 24  # states; those further from the switch are left to the tangent
SMOOTHEST = 3  # shapes of the noise over time whose variance the members match exactly, as far as they can


def near_switches(
    flow: Flow, origin: Array, point: Array, closest: Array, P: Array, F: Array, Q: Array
) -> np.ndarray:
    """Which switches of the rates came within the error bars, between the ends of a path with this transition."""
    assert flow.switches is not None
    first, last = (flow.linearised(flow.switches.surfaces, end)[1][: len(closest)] for end in (origin, point))
    carried = last @ F
    variance = np.fmax((first @ P * first).sum(axis=1), (carried @ P * carried + last @ Q * last).sum(axis=1))
    return (closest**2 < NEAR**2 * variance) & np.isfinite(variance)


def crossed(
    flow: Flow,
    near: np.ndarray,
    origin: Array,
    point: Array,
    P: Array,
    interval: Interval,
    ends: tuple[float, float],
    noise: Array,
    tangent: Array,
    noise_of: Callable[[Array], Array],
    sd: Array,
) -> tuple[Array, Array] | None:
    """F and Q between two fractions of an interval, or None if most members fail. `point` becomes their mean.

    It comes as the end of the path from `origin`, whose transition is `tangent`. `noise_of` gives the covariance that
    other noise levels would build up along that path.
    """
    size, n = flow.size, flow.dae.states
    uncertain = (P.diagonal()[:n] > 0) | (noise > 0)
    drawn = _states_around(flow.switches, flow.functions, tuple(near.tolist()), tuple(uncertain.tolist()))
    root, noisy = Root.of(P[np.ix_(drawn, drawn)]), drawn[noise[drawn] > 0]
    spread, own = (
        root.regression(P[:, drawn]) @ root.factor,
        np.where(np.isin(np.arange(n), noisy), noise, 0.0),
    )
    fractions = pieces(flow, point, interval.dt, *ends, own, FEW_PIECES) if len(noisy) else np.array(ends)
    seed = np.array([interval.time + ends[1] * interval.dt], dtype=np.float32).view(np.uint32)
    errors, draws = _draws(np.random.default_rng(seed), spread.shape[1], np.diff(fractions), len(noisy))
    forces = np.zeros((2 * PAIRS, len(fractions) - 1, n))
    forces[:, :, noisy] = pushes(draws, noise[noisy], fractions, interval.dt)
    lower, upper = flow.dae.limits[LOWER, :size], flow.dae.limits[UPPER, :size]
    members = np.tile(origin, (2 * PAIRS, 1))
    members[:, :size] = (origin[:size] + errors @ spread.T).clip(lower, upper)
    settle_all(flow.dae, members)
    force_all(flow, members, interval, fractions, forces, FINER * sd)
    failed, linear = ~np.isfinite(members[:, :size].sum(axis=1)), tangent @ spread
    if failed.mean() > 0.5:
        return None
    # Errors are taken from the path, so that a state which all members share keeps its digits.
    moved = np.where(failed[:, None], errors @ linear.T, members[:, :size].clip(lower, upper) - point[:size])
    mean, slope = moved.mean(axis=0), moved.T @ errors / len(errors)
    left = moved - mean - errors @ slope.T
    F, Q = tangent.copy(), left.T @ left / len(left)
    F[:, drawn] += root.slope(slope - linear)
    if (noise != own).any():
        Q += noise_of(noise - own)
    point[:size] += mean
    flow.settle(point)
    return F, Q


@lru_cache(maxsize=256)
def _states_around(switches: Switches, functions: Compiled, near: tuple, uncertain: tuple) -> Indices:
    """The uncertain states that the switches look at or act on, then those most closely linked to these."""
    n, pattern, which = len(uncertain), functions.jacobian.pattern, np.flatnonzero(near)
    links = csr_array((np.ones(pattern.shape[1]), tuple(pattern)), shape=(n, switches.looks.shape[1]))[:, :n]
    reached = switches.looks[which].sum(axis=0)[:n] + switches.jumps["rates"][:, which].sum(axis=1) > 0
    chosen = list(np.flatnonzero(reached & uncertain))
    while len(chosen) < MOST_DRAWN and (further := ~reached & (links @ reached + reached @ links > 0)).any():
        chosen += list(np.flatnonzero(further & uncertain))[: MOST_DRAWN - len(chosen)]
        reached |= further
    return np.array(chosen[: PAIRS - 1], dtype=np.int64)


def _draws(random: np.random.Generator, count: int, spans: Array, states: int) -> tuple[Array, Array]:
    """Standard normal errors by member, and noise by member, piece and state.

    The errors and the noise's smoothest shapes have exactly the covariance that they should, as far as there
    are pairs for that.
    """
    draws = random.standard_normal((PAIRS, count + len(spans) * states))
    exact = min(count + SMOOTHEST * states, PAIRS, draws.shape[1])
    basis, triangle = np.linalg.qr(draws[:, :exact])
    draws[:, :exact] = basis * np.sign(triangle.diagonal()) * PAIRS**0.5
    middles = (np.cumsum(spans) - spans / 2) / spans.sum()
    shapes = np.linalg.qr(np.vander(middles, SMOOTHEST, True) * np.sqrt(spans)[:, None], mode="complete")[0]
    errors, noise = draws[:, :count], shapes @ draws[:, count:].reshape(PAIRS, len(spans), states)
    return np.vstack([errors, -errors]), np.vstack([noise, -noise])
