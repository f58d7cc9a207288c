"""Integrate a plant with switches. Each step holds them on their levels, and ends where one is reached."""

import numpy as np

from plantest.arrays import Array
from plantest.model.switches import FREE
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.dense import copy_into
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.levels import CLOSEST, SINCE, TOUCHES, arrange, margins, strayed
from plantest.numerics.runge_kutta import MOST_STEPS, PATIENCE, allowed_error
from plantest.numerics.sliding import PULL, SLIDING, WIDTH, Motion, begin
from plantest.numerics.steppers import CHANGE, MISS, explicit_step, stiff_step
from plantest.numerics.switching import LAGGING, Held

MOST_TRIES = 1_000_000
LARGEST_STIFF = 300  # states, up to which dense implicit steps are taken
FOLLOWED = 1e-4  # a step may miss a surface's course by this share of its distance and its movement
# A lagging switch that is touched this often within `brief` of the interval chatters without end, ever faster.
# A lead then brings it to rest on its surface, which is where that chatter ends.
CHATTER = 8
FINE, ROUGH = 4e-3, 0.1  # values of `brief`: for one path, and for the members of an ensemble


@kernel
def follow(
    held: Held,
    point: Array,
    path: Array,
    dt: float,
    fractions: Array,
    pushes: Array,
    sd: Array,
    brief: float,
    closest: Array,
) -> bool:
    """Move `point` through these `fractions` of an interval, with a row of `pushes` added to the rates in each piece.

    `closest` is lowered to how near each surface came to a change. Gives False if the plant blows up or no
    level fits; `point` is then at the last good step.
    """
    motion, n, m = begin(held, len(point), path, dt), held.dae.states, len(held.kinds)
    here, tally = np.zeros(len(point) + 2 * m), np.zeros((CLOSEST + 1, m))
    copy_into(here, point)
    for s in range(m):
        here[len(point) + s], tally[SINCE, s], tally[CLOSEST, s] = FREE, fractions[0], closest[s]
    trial, slopes, outcome = here.copy(), np.zeros((7, n + m)), np.zeros((2, n + m))
    start, shift = np.zeros(m), np.zeros(n)
    now, piece, step = fractions[0], 0, fractions[-1] - fractions[0]
    moved, stiff, slow, done = True, False, 0, False
    for _ in range(MOST_TRIES):
        if moved:
            while piece < len(pushes) - 1 and now >= fractions[piece + 1]:
                piece += 1
            copy_into(motion.push, pushes[piece])
            _calm(motion, here, now, brief, tally)
            if not arrange(motion, here, now, slopes[0], tally):
                break
            if now >= fractions[-1]:
                done = True
                break
            copy_into(start, motion.results[0, n : n + m])
        rest = fractions[piece + 1] - now
        taken = min(
            rest if moved and 1.1 * step >= rest else min(step, rest), _reach(motion, here, start, slopes[0])
        )
        copy_into(trial, here)
        error, share = np.inf, 1.0
        if stiff:
            stepped = stiff_step(motion, here, now, taken, slopes, trial, outcome)
        else:
            stepped = explicit_step(motion, here, now, taken, slopes, trial, outcome)
        if stepped:
            strayed(motion, trial, shift)
            error = _error(motion, here, start, outcome, shift, taken, sd)
        if error <= 1.0:
            share = _share_inside(motion, here, start, slopes, taken)
        grown = taken * min(5.0, max(0.1, 0.9 * error**-0.2))
        moved = error <= 1.0 and share == 1.0
        if moved:
            copy_into(here, trial)
            for i in range(n):
                here[i] += shift[i]
            now = fractions[piece + 1] if taken == rest else now + taken
            # A step that an event cut short says nothing against a longer one.
            step = max(step, grown) if taken < step else grown
        else:
            step = grown if error > 1.0 else taken * share
        if share == 1.0 and grown < 5.0 * taken:
            slow = slow + 1 if grown * MOST_STEPS < fractions[-1] - now else 0
        if step < 1e-30 or (slow > PATIENCE and not stiff and n > LARGEST_STIFF) or slow > 100 * MOST_STEPS:
            break
        stiff = stiff or slow > PATIENCE
    copy_into(point, here[: len(point)])
    copy_into(closest, tally[CLOSEST])
    return done


@borrowing
def _calm(motion: Motion, point: Array, now: float, brief: float, tally: Array) -> None:
    m = len(motion.kinds)
    for s in range(m):
        if tally[TOUCHES, s] >= CHATTER:
            lead, level = len(point) - m + s, len(point) - 2 * m + s
            if motion.kinds[s, 0] == LAGGING and not point[lead] and now - tally[SINCE, s] < brief:
                point[lead], point[level], motion.switches[SLIDING, s] = 0.5 * brief * motion.dt, FREE, 0.0
            tally[TOUCHES, s], tally[SINCE, s] = 0.0, now


@borrowing
def _reach(motion: Motion, point: Array, surfaces: Array, slope: Array) -> float:
    """The step in which, at their present speeds, the first surface gets just past its edge."""
    switches, n, m, reach = motion.switches, motion.dae.states, len(surfaces), np.inf
    for s in range(m):
        level, speed, band = point[len(point) - 2 * m + s], slope[n + s], switches[WIDTH, s]
        if level != FREE and not switches[SLIDING, s] and speed != 0.0 and band > 0.0:
            below, above = margins(motion, s, level, surfaces[s])
            reach = min(reach, (max(above if speed > 0.0 else below, 0.0) + 0.5 * band) / abs(speed))
    return reach / motion.dt


@borrowing
def _error(
    motion: Motion, point: Array, start: Array, outcome: Array, shift: Array, step: float, sd: Array
) -> float:
    """The step's error, in units of what is allowed."""
    switches, end, n, m = motion.switches, motion.results[0], motion.dae.states, len(start)
    error, limits = 0.0, motion.dae.limits
    for i in range(n):
        allowed = allowed_error(point[i], point[i] + outcome[CHANGE, i], sd[i], limits[TYPICAL, i])
        share = (abs(outcome[MISS, i]) + 0.1 * abs(shift[i])) / allowed
        error = max(error, share) if share == share else np.inf
    for s in range(m):
        level, change, miss = point[len(point) - 2 * m + s], outcome[CHANGE, n + s], abs(outcome[MISS, n + s])
        if switches[SLIDING, s]:
            size = abs(switches[PULL, s]) * step * motion.dt + abs(change)
        else:
            below, above = margins(motion, s, level, start[s])
            size = abs(min(below, above)) + abs(change)
            miss += 0.01 * abs(start[s] + change - end[n + s])
        if level != FREE and switches[WIDTH, s] > 0.0:
            share = miss / (FOLLOWED * size + switches[WIDTH, s])
            error = max(error, share) if share == share else error
    return error


@borrowing
def _share_inside(motion: Motion, point: Array, start: Array, slopes: Array, step: float) -> float:
    """How much of the step lay inside all levels, judged by the cubic through each surface's ends."""
    switches, end, n, m = motion.switches, motion.results[0], motion.dae.states, len(start)
    share, span = 1.0, step * motion.dt
    for s in range(m):
        level, band = point[len(point) - 2 * m + s], switches[WIDTH, s]
        if level == FREE or switches[SLIDING, s] or not band > 0.0:
            continue
        first, last = margins(motion, s, level, start[s]), margins(motion, s, level, end[n + s])
        for side in range(2):
            if np.isfinite(first[side] + last[side]):
                inward, floor = span * (1.0 - 2.0 * side), min(first[side], 0.0) - 0.5 * band
                rises = inward * slopes[0, n + s], inward * slopes[6, n + s]
                share = min(share, _first_root(first[side] - floor, last[side] - floor, *rises, 1.5 * band))
    return share


@kernel
def _first_root(first: float, last: float, rise: float, final_rise: float, slack: float) -> float:
    """Where a cubic on [0, 1] with these ends and slopes first falls to zero; or 1, if it stays above -`slack`."""
    square, cube = 3.0 * (last - first) - 2.0 * rise - final_rise, 2.0 * (first - last) + rise + final_rise
    low, high = 0.0, 1.0 if last < -slack else np.nan
    # Its lowest point, written so that no digits cancel when the cubic term vanishes.
    spread = np.sqrt(square**2 - 3.0 * cube * rise)
    turn = -rise / (square + spread) if square > 0.0 else (spread - square) / (3.0 * cube)
    if 0.0 < turn < 1.0 and first + turn * (rise + turn * (square + turn * cube)) < -slack:
        high = turn
    if high != high:
        return 1.0
    for _ in range(50):
        middle = 0.5 * (low + high)
        if first + middle * (rise + middle * (square + middle * cube)) > 0.0:
            low = middle
        else:
            high = middle
    return min(high, 1.0 - 1e-12)
