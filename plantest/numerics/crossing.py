"""How errors spread where a switch of the rates lies within the error bars.

The tangent knows nothing of a switch. So members of an ensemble are drawn from the error and the noise, and each is
integrated with its own switching. The transition is the linear fit of where they end to where they began, and the
noise is what that fit leaves over. The same is done where the tangent overshoots on a kink.
"""

import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from plantest.arrays import Array, Indices
from plantest.errors import PlantestWarning
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.ensemble import force_all, results_of, settle_all
from plantest.numerics.faint import all_faint
from plantest.numerics.fitting import fit, is_nonlinear, localisation
from plantest.numerics.flow import Flow, Interval, on_path
from plantest.numerics.forcing import FEW_PIECES, FINER, pieces, pushes
from plantest.numerics.overshoot import overshot
from plantest.numerics.root import Root
from plantest.numerics.switching import LAGGING

PAIRS = 64  # of members, mirrored about the mean
MOST_DRAWN = 24  # states; those further from the switch are left to the tangent
FAINTEST = 1e-12  # the coupling of two states that the equations link and the tangent does not
MOST_PIECES, MOST_FOR_RELAYS = 256, 64
PER_RADIAN, PER_LAG = 1.5, 8.0  # pieces of noise: for a mode that swings, and for a relay behind a lag
SHRINKING = 4.0  # how many times less of the way is left after each leg
SMOOTHEST = 3  # shapes of the noise over time whose variance the members match exactly, as far as they can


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
    """F and Q between two fractions of an interval, or None if the tangent serves or most members fail.

    `point` becomes their mean. It comes as the end of the path from `origin`, whose transition is `tangent`.
    `noise_of` gives the covariance that other noise levels would build up along that path.
    """
    overshooting = overshot(flow, origin, point, P, interval, ends, tangent, sd)
    if not overshooting.any() and all_faint(flow, near, (origin, point), noise, sd):
        return None
    size, n = flow.size, flow.dae.states
    added = noise**2 * interval.dt * (ends[1] - ends[0])
    drawn = _states_around(flow, near, overshooting, tangent, P.diagonal()[:n].clip(0), added)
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
    starts = (errors @ spread.T).clip(lower - origin[:size], upper - origin[:size])
    members[:, :size] = (origin[:size] + starts).clip(lower, upper)
    settle_all(flow.dae, members)
    first_points = members[::4].copy()
    for first, last in pairwise(_legs(flow, fractions)):
        leg, within = _part(interval, fractions[first : last + 1])
        force_all(flow, members, leg, within, forces[:, first:last].copy(), FINER * sd)
    failed = ~np.isfinite(members[:, :size].sum(axis=1))
    if failed.mean() > 0.5:
        _warn("the plant could not be integrated through it from most points within them")
        return None
    # The fit is to where the members truly began, or else the bounds would add to the mean in every row.
    beyond = members[:, :size].clip(lower, upper) - point[:size] - starts @ tangent.T
    beyond[failed], errors, linear = 0.0, root.whitened(starts[:, drawn]), tangent @ spread
    mean, slope, left = fit(errors, beyond)
    if len(nonlinear := drawn[is_nonlinear((linear + slope)[drawn], left[:, drawn], added[drawn])]):
        direct = _directions_into(flow, nonlinear, np.vstack([first_points, members[::4]]), spread)
        change = localisation(linear + slope, left, linear, nonlinear, direct)
        slope, left = slope + change, left - (errors - errors.mean(axis=0)) @ change.T
    F, Q = tangent.copy(), left.T @ left / len(left)
    F[:, drawn] += root.slope(slope)
    if (noise != own).any():
        Q += noise_of(noise - own)
    point[:size] = (point[:size] + mean).clip(lower, upper)
    flow.settle(point)
    return F, Q


def _directions_into(flow: Flow, states: Indices, members: Array, spread: Array) -> Array:
    """How these states, and their rates at some members, answer to each direction in which errors are drawn."""
    entries, (rows, columns) = results_of(flow.functions.jacobian, members), flow.functions.jacobian.pattern
    rates = [entries[:, rows == state] @ spread[columns[rows == state]] for state in states]
    return np.vstack([spread[states], *rates])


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


def _states_around(
    flow: Flow, near: np.ndarray, overshooting: np.ndarray, F: Array, before: Array, added: Array
) -> Indices:
    """The uncertain states that the switches look at or act on or that overshoot, then those most coupled to these.

    `before` has the variances at the start, and `added` the noise's. Two states are as strongly coupled as the share
    of one's variance that the other brings, by the tangent F. That cannot see what acts on the other side of a
    switch, so all that a jumping rate depends on counts as fully coupled.
    """
    assert flow.switches is not None
    n, (rows, columns) = flow.dae.states, flow.functions.jacobian.pattern
    which, uncertain = np.flatnonzero(near), before + added > 0
    jumping = flow.switches.jumps["rates"][:, which].sum(axis=1) > 0
    reached = overshooting | jumping | (flow.switches.looks[which].sum(axis=0)[:n] > 0)
    brought = F[:n, :n] ** 2 * (before + added)
    coupling = brought / np.fmax(brought.sum(axis=1) + added, np.finfo(float).tiny)[:, None]
    rows, columns = rows[columns < n], columns[columns < n]
    coupling[rows, columns] += np.where(jumping[rows], 1.0, FAINTEST)
    coupling = np.fmax(coupling, coupling.T)
    strength, chosen = coupling[reached].max(axis=0, initial=0.0), list(np.flatnonzero(reached & uncertain))
    while len(chosen) < MOST_DRAWN and (waiting := np.where(reached, 0.0, strength)).any():
        state = waiting.argmax()
        reached[state], strength = True, np.fmax(strength, np.fmin(coupling[state], strength[state]))
        chosen += [state] * bool(uncertain[state])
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
