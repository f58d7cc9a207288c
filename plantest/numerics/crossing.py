"""How errors spread where a switch of the rates lies within the error bars.

The tangent knows nothing of a switch. So members of an ensemble are drawn from the error and the noise, and each is
integrated with its own switching. The transition is the linear fit of where they end to where they began, and the
noise is what that fit leaves over.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from plantest.arrays import Array, Indices
from plantest.errors import PlantestWarning
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.compiled import Compiled
from plantest.numerics.ensemble import force_all, settle_all
from plantest.numerics.faint import all_faint
from plantest.numerics.flow import Flow, Interval, on_path
from plantest.numerics.forcing import FEW_PIECES, FINER, pieces, pushes
from plantest.numerics.root import Root
from plantest.numerics.switching import LAGGING, Switches

NEAR = 3.5  # sds, beyond which hardly a member would reach the switch
PAIRS = 64  # of members, mirrored about the mean
MOST_DRAWN = 24  # states; those further from the switch are left to the tangent
MOST_PIECES, MOST_FOR_RELAYS = 256, 64
PER_RADIAN, PER_LAG = 1.5, 8.0  # pieces of noise: for a mode that swings, and for a relay behind a lag
SHRINKING = 4.0  # how many times less of the way is left after each leg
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
    """F and Q between two fractions of an interval, or None if the switches are faint or most members fail.

    `point` becomes their mean. It comes as the end of the path from `origin`, whose transition is `tangent`.
    `noise_of` gives the covariance that other noise levels would build up along that path.
    """
    if all_faint(flow, near, (origin, point), noise, sd):
        return None
    size, n = flow.size, flow.dae.states
    uncertain = (P.diagonal()[:n] > 0) | (noise > 0)
    drawn = _states_around(flow.switches, flow.functions, tuple(near.tolist()), tuple(uncertain.tolist()))
    if len(drawn) >= PAIRS:
        _warn(f"more than {PAIRS - 1} states of one filter are at switches. Use --method distributed")
        drawn = drawn[: PAIRS - 1]
    root, noisy = Root.of(P[np.ix_(drawn, drawn)]), drawn[noise[drawn] > 0]
    spread, own = (
        root.regression(P[:, drawn]) @ root.factor,
        np.where(np.isin(np.arange(n), noisy), noise, 0.0),
    )
    count = _piece_count(flow, point, interval.dt, drawn, near)
    fractions = pieces(flow, point, interval.dt, *ends, own, count) if len(noisy) else np.array(ends)
    seed = np.array([interval.time + ends[1] * interval.dt], dtype=np.float32).view(np.uint32)
    errors, draws = _draws(np.random.default_rng(seed), spread.shape[1], np.diff(fractions), len(noisy))
    forces = np.zeros((2 * PAIRS, len(fractions) - 1, n))
    forces[:, :, noisy] = pushes(draws, noise[noisy], fractions, interval.dt)
    lower, upper = flow.dae.limits[LOWER, :size], flow.dae.limits[UPPER, :size]
    members = np.tile(origin, (2 * PAIRS, 1))
    members[:, :size] = (origin[:size] + errors @ spread.T).clip(lower, upper)
    settle_all(flow.dae, members)
    for first, last in pairwise(_legs(flow, fractions)):
        leg, within = _part(interval, fractions[first : last + 1])
        force_all(flow, members, leg, within, forces[:, first:last].copy(), FINER * sd)
    failed, linear = ~np.isfinite(members[:, :size].sum(axis=1)), tangent @ spread
    if failed.mean() > 0.5:
        _warn("the plant could not be integrated through it from most points within them")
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


def _warn(cause: str) -> None:
    warnings.warn(
        f"The error bars ignore a switch that is near, because {cause}.", PlantestWarning, stacklevel=2
    )


def _piece_count(flow: Flow, point: Array, dt: float, drawn: Indices, near: np.ndarray) -> int:
    """How many pieces the noise needs. A force that is constant over a whole swing would not excite it."""
    assert flow.held is not None
    A = flow.linearised(flow.functions.jacobian, point)[1][np.ix_(drawn, drawn)]
    if len(A) < 2 or not np.isfinite(A).all():
        return FEW_PIECES
    modes = dt * np.linalg.eigvals(A)
    count = PER_RADIAN * modes.imag[modes.imag > -2 * modes.real].max(initial=0.0)
    if (flow.held.kinds[near, 0] == LAGGING).any():
        count = max(count, min(PER_LAG * np.median(np.abs(modes)), MOST_FOR_RELAYS))
    return int(np.clip(count, FEW_PIECES, MOST_PIECES))


def _legs(flow: Flow, fractions: Array) -> list[int]:
    """The places in `fractions` at which the members start afresh.

    A relay that cycles often in one integration is brought to rest. So after a long gap, ever shorter legs let its
    cycle build up again, which is what the members' spread should show.
    """
    assert flow.held is not None
    legs, ages = [0], fractions[-1] - fractions
    for k in range(1, len(ages) - 1) if (flow.held.kinds[:, 0] == LAGGING).any() else ():
        if ages[k] * SHRINKING < ages[legs[-1]]:
            legs.append(k)
    return [*legs, len(ages) - 1]


def _part(interval: Interval, fractions: Array) -> tuple[Interval, Array]:
    """The interval from the first of these fractions to the last, and what they are as fractions of that."""
    (time, dt, path), start, span = interval, fractions[0], fractions[-1] - fractions[0]
    part = Interval(time + start * dt, span * dt, on_path(path, [start, start + span / 2, start + span]))
    return part, (fractions - start) / span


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
    return np.array(chosen, dtype=np.int64)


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
