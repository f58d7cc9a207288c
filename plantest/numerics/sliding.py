"""The rates of a plant whose switches are held on their levels, or slide.

A switch slides while both of its sides push the point back to it. The rates are then the mixture of the two sides
that keeps the point there, and the upper side's share is the switch's duty (Filippov, "Differential equations
with discontinuous righthand sides"). A point here is the longer one of `Held`.
"""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.model.switches import FREE
from plantest.numerics.algebraic import TYPICAL, Dae, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.dense import copy_into
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.runge_kutta import drive
from plantest.numerics.switching import STAIRCASE, Held

BAND = 1e-11  # a point is on a surface within this share of the sizes of the variables in it
CLEAR = 1e4  # bands, beyond which it has clearly left
SWEEPS = 200
# The rows of `Motion.switches`. A sliding switch is held on its lower level, so its edge is that level plus one.
# PULL is what its upper level adds to the speed of its surface, and IDLE that speed on its lower level.
SLIDING, DUTY, PULL, IDLE, WIDTH = range(5)


class Motion(NamedTuple):
    """One integration, and what was last evaluated in it."""

    dae: Dae
    pattern: Indices
    kinds: Indices
    path: Array
    dt: float
    push: Array  # a constant that is added to the rates
    switches: Array
    jumps: Array  # for each sliding switch, what its upper level adds to the rates
    results: Array  # of the held function: on the levels, and at a corner
    corner: Array


@kernel
def begin(held: Held, size: int, path: Array, dt: float) -> Motion:
    """A motion in which nothing slides. `size` is that of the system's point."""
    n, m = held.dae.states, len(held.kinds)
    return Motion(
        held.dae,
        held.pattern,
        held.kinds,
        path,
        dt,
        np.zeros(n),
        np.zeros((WIDTH + 1, m)),
        np.zeros((m, n)),
        np.zeros((2, n + m + held.pattern.shape[1])),
        np.zeros(size + 2 * m),
    )


@borrowing
def field(motion: Motion, point: Array, at: float, slope: Array) -> bool:
    """Fill `slope` with the rates and the surfaces' speeds, at a fraction of the interval. False if there are none.

    A sliding surface stands still, so it gets its idle speed instead, from which a step learns how its duty moves.
    """
    switches, result, pattern, path = motion.switches, motion.results[0], motion.pattern, motion.path
    n, m = motion.dae.states, switches.shape[1]
    drive(point, n, path, at)
    if not _evaluate(motion.dae, point, result) and not _drawn_back(motion, point, result):
        return False
    push, count = motion.push, 0
    for i in range(n):
        slope[i] = result[i] + push[i]
    for s in range(m):
        slope[n + s] = 0.0
        count += int(switches[SLIDING, s])
    for k in range(pattern.shape[1]):
        column = pattern[1, k]
        if column < n:
            rate = slope[column]
        else:
            first, middle, last = path[0, column - n], path[1, column - n], path[2, column - n]
            rate = (last - first + 2.0 * (first - middle + last - middle) * (2.0 * at - 1.0)) / motion.dt
        slope[n + pattern[0, k]] += result[n + m + k] * rate
    return count == 0 or _mix(motion, point, slope, count)


@borrowing
def measure_bands(motion: Motion, point: Array) -> None:
    """Set each surface's band, from the slopes of the last `field`."""
    switches, result, pattern, limits = motion.switches, motion.results[0], motion.pattern, motion.dae.limits
    first = motion.dae.states + switches.shape[1]
    for s in range(switches.shape[1]):
        switches[WIDTH, s] = BAND * abs(result[motion.dae.states + s])
    for k in range(pattern.shape[1]):
        size = max(abs(point[pattern[1, k]]), 1e-3 * limits[TYPICAL, pattern[1, k]])
        switches[WIDTH, pattern[0, k]] += BAND * abs(result[first + k]) * size


@borrowing
def speed_of(motion: Motion, s: int, rates: Array) -> float:
    """What these rates of the states add to the speed of a surface."""
    pattern, result, n = motion.pattern, motion.results[0], motion.dae.states
    first, total = len(result) - pattern.shape[1], 0.0
    for k in range(pattern.shape[1]):
        if pattern[0, k] == s and pattern[1, k] < n:
            total += result[first + k] * rates[pattern[1, k]]
    return total


@borrowing
def _evaluate(dae: Dae, point: Array, result: Array) -> bool:
    solved = solve_algebraic(dae, point) < 0
    call(dae.rates, point, result)
    total = 0.0
    for i in range(dae.states):
        total += result[i]
    return solved and np.isfinite(total)


@kernel
def _drawn_back(motion: Motion, point: Array, result: Array) -> bool:
    """Evaluate a level that has no equations beyond its surface, as a root has none, just inside that surface."""
    pattern, limits, n, m = motion.pattern, motion.dae.limits, motion.dae.states, len(motion.kinds)
    inside, surfaces = point.copy(), result[n : n + m].copy()
    for _ in range(4):
        for s in range(m):
            level, g, band = point[len(point) - 2 * m + s], result[n + s], motion.switches[WIDTH, s]
            low, high = edges(motion.kinds, s, level)
            way, weight = min(max(g, low + band), high - band) - g, 0.0
            if level == FREE or not abs(way) > 0.0:
                continue
            for k in range(pattern.shape[1]):
                weight += (pattern[0, k] == s) * (result[n + m + k] * limits[TYPICAL, pattern[1, k]]) ** 2
            for k in range(pattern.shape[1]):
                if pattern[0, k] == s:
                    inside[pattern[1, k]] += (
                        way * result[n + m + k] * limits[TYPICAL, pattern[1, k]] ** 2 / weight
                    )
        if _evaluate(motion.dae, inside, result):
            copy_into(result[n:], surfaces)
            return True
    return False


@borrowing
def edges(kinds: Indices, s: int, level: float) -> tuple[float, float]:
    """The values of a surface between which it has this level."""
    if kinds[s, 0] == STAIRCASE:
        return level, level + 1.0
    return (-np.inf, 0.0) if level < 0 else (0.0, np.inf)


@kernel
def _mix(motion: Motion, point: Array, slope: Array, count: int) -> bool:
    """Add each sliding switch's jump, times its duty. Two that act on one rate may add more than their sum."""
    switches, jumps, n, m = motion.switches, motion.jumps, motion.dae.states, len(motion.kinds)
    which, place = np.empty(count, dtype=np.int64), 0
    for s in range(m):
        if switches[SLIDING, s]:
            which[place], place = s, place + 1
            switches[IDLE, s] = slope[n + s]
            if not _added(motion, point, s, s, jumps[s]):
                return False
    # A term is a switch, or a pair of them, with what it adds to the rates and to each sliding surface's speed.
    total = count
    for a in range(count):
        for b in range(a):
            total += motion.kinds[which[a], 1 + which[b]]
    terms, added, pulls = np.empty((total, 2), dtype=np.int64), np.empty((total, n)), np.empty((total, count))
    place = 0
    for a in range(count):
        for b in range(a + 1):
            if b == a:
                copy_into(added[place], jumps[which[a]])
            elif not motion.kinds[which[a], 1 + which[b]]:
                continue
            elif not _added(motion, point, which[a], which[b], added[place]):
                return False
            else:
                for i in range(n):
                    added[place, i] -= jumps[which[a], i] + jumps[which[b], i]
            terms[place, 0], terms[place, 1] = which[a], which[b]
            for c in range(count):
                pulls[place, c] = speed_of(motion, which[c], added[place])
            place += 1
    _solve_duties(switches, which, terms, pulls)
    for t in range(total):
        first, second = terms[t, 0], terms[t, 1]
        share = switches[DUTY, first] * (switches[DUTY, second] if second != first else 1.0)
        for i in range(n):
            slope[i] += share * added[t, i]
        for s in range(m):
            if not switches[SLIDING, s]:
                slope[n + s] += share * speed_of(motion, s, added[t])
    return True


@borrowing
def _added(motion: Motion, point: Array, first: int, second: int, added: Array) -> bool:
    """What the rates gain with one or two sliding switches on their upper levels."""
    corner, base, result = motion.corner, motion.results[0], motion.results[1]
    n, m = motion.dae.states, len(motion.kinds)
    levels = len(point) - 2 * m
    copy_into(corner, point)
    corner[levels + first], corner[levels + second] = point[levels + first] + 1, point[levels + second] + 1
    found, freed = _evaluate(motion.dae, corner, result), False
    for s in range(m):  # a surface that moves with those levels finds its own
        if (
            s != first
            and s != second
            and abs(result[n + s] - base[n + s]) > CLEAR * motion.switches[WIDTH, s]
        ):
            corner[levels + s], freed = FREE, True
    if freed:
        found = _evaluate(motion.dae, corner, result)
    found = found or _drawn_back(motion, corner, result)
    # If its own surface jumps with it, through an algebraic variable, a switch leaves that surface at once.
    stays = (
        not abs(result[n + first] - base[n + first]) > CLEAR * motion.switches[WIDTH, first]
        or first != second
    )
    for i in range(n):
        added[i] = result[i] - base[i] if stays else 0.0
    return found


@borrowing
def _solve_duties(switches: Array, which: Indices, terms: Indices, pulls: Array) -> None:
    """Each duty in turn brings its own surface to rest, or goes to the side to which that surface is driven."""
    for _ in range(SWEEPS if len(which) > 1 else 1):
        change = 0.0
        for c in range(len(which)):
            s = which[c]
            idle, pull = switches[IDLE, s], 0.0
            for t in range(len(terms)):
                first, second = terms[t, 0], terms[t, 1]
                if first == s or second == s:
                    pull += pulls[t, c] * (1.0 if first == second else switches[DUTY, first + second - s])
                else:
                    idle += (
                        pulls[t, c]
                        * switches[DUTY, first]
                        * (1.0 if first == second else switches[DUTY, second])
                    )
            duty = switches[DUTY, s]
            if pull < 0.0:
                duty = min(max(-idle / pull, 0.0), 1.0)
            elif idle + duty * pull != 0.0:
                duty = 1.0 if idle + duty * pull > 0.0 else 0.0
            change = max(change, abs(duty - switches[DUTY, s]))
            switches[DUTY, s], switches[PULL, s] = duty, pull
        if change < 1e-13:
            break
