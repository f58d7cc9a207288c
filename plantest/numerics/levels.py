"""Between two steps: put each switch on its level, let those that are reached slide, and let the others go."""

import numpy as np

from plantest.arrays import Array
from plantest.model.switches import FREE
from plantest.numerics.jit import borrowing
from plantest.numerics.sliding import CLEAR, DUTY, PULL, SLIDING, WIDTH, Motion, edges, field, measure_bands
from plantest.numerics.switching import STAIRCASE

# The rows of the tally. A switch that has just been LET_GO is not taken up again before the next step.
LET_GO, TOUCHES, SINCE, CLOSEST = range(4)
BRIEF = 0.01  # of the interval: the longest that a jump may act to put a point on its surface


@borrowing
def arrange(motion: Motion, point: Array, at: float, slope: Array, tally: Array) -> bool:
    """Make the levels fit the point, and leave its `field` in `slope`. False if no levels fit."""
    switches, result, n, m = motion.switches, motion.results[0], motion.dae.states, len(motion.kinds)
    levels = point[len(point) - 2 * m :]
    for s in range(m):
        tally[LET_GO, s] = 0.0
    for _ in range(20 + 4 * m):
        if not field(motion, point, at, slope):
            return False
        measure_bands(motion, point)
        changed = False
        for s in range(m):
            before = levels[s], switches[SLIDING, s]
            if switches[SLIDING, s]:
                _let_go(motion, point, s, result[n + s], tally)
            else:
                _take_up(motion, levels, s, result[n + s], slope[n + s], tally)
            changed = changed or before != (levels[s], switches[SLIDING, s])
        if not changed:
            return True
    return False


@borrowing
def margins(motion: Motion, s: int, level: float, g: float) -> tuple[float, float]:
    """How far a surface is inside its level's lower edge, and inside its upper one."""
    low, high = edges(motion.kinds, s, level)
    return g - low, high - g


@borrowing
def _take_up(motion: Motion, levels: Array, s: int, g: float, speed: float, tally: Array) -> None:
    switches, staircase = motion.switches, motion.kinds[s, 0] == STAIRCASE
    band, edge = switches[WIDTH, s], np.round(g) if staircase else 0.0
    below, above = margins(motion, s, levels[s], g)
    if not np.isfinite(g + speed):
        levels[s] = FREE
        return
    tally[CLOSEST, s] = min(tally[CLOSEST, s], abs(g - edge))
    if levels[s] == FREE and g == edge:  # at rest exactly there, the user's own < or <= decides
        reached = speed != 0.0
    elif levels[s] == FREE or min(below, above) < -CLEAR * band:
        reached, levels[s] = False, edge - (g < edge)
    else:
        reached = (below <= band and speed < 0.0) or (above <= band and speed > 0.0)
    if reached and not tally[LET_GO, s]:
        levels[s], switches[SLIDING, s], switches[DUTY, s] = edge - 1.0, 1.0, 1.0 * (speed < 0.0)
        tally[TOUCHES, s] += 1.0


@borrowing
def _let_go(motion: Motion, point: Array, s: int, g: float, tally: Array) -> None:
    switches, place = motion.switches, len(point) - 2 * len(motion.kinds) + s
    duty, off = switches[DUTY, s], g - point[place] - 1.0
    if not abs(off) <= CLEAR * switches[WIDTH, s]:
        point[place] = FREE
    elif 0.0 < duty < 1.0:
        return
    else:
        point[place] += duty
        # The point must lie on the side that it has taken, for whatever reads it without these levels.
        way, pull = (duty - 0.5) * switches[WIDTH, s] - off, switches[PULL, s]
        if off * (duty - 0.5) <= 0.0 and abs(way) < -BRIEF * pull * motion.dt:
            for i in range(motion.dae.states):
                point[i] += motion.jumps[s, i] * way / pull
    switches[SLIDING, s], tally[LET_GO, s] = 0.0, 1.0


@borrowing
def strayed(motion: Motion, point: Array, shift: Array) -> None:
    """Fill the shift of the states that puts them back on the sliding surfaces, after the last `field`.

    It is what a little more or less duty would have done. Each lands a little to the side with the larger share.
    """
    switches, result, jumps, pattern = motion.switches, motion.results[0], motion.jumps, motion.pattern
    n, m = motion.dae.states, len(motion.kinds)
    for i in range(n):
        shift[i] = 0.0
    for _ in range(1 if m == 1 else 8):
        for s in range(m):
            if not (switches[SLIDING, s] and switches[PULL, s] < 0.0):
                continue
            duty, off, pull = switches[DUTY, s], result[n + s] - point[len(point) - 2 * m + s] - 1.0, 0.0
            for k in range(pattern.shape[1]):
                if pattern[0, k] == s and pattern[1, k] < n:
                    off += result[n + m + k] * shift[pattern[1, k]]
                    pull += result[n + m + k] * jumps[s, pattern[1, k]]
            way = (0.25 if duty >= 0.5 else -0.25) * switches[WIDTH, s] - off
            leaving = (duty == 1.0 and way < 0.0) or (duty == 0.0 and way > 0.0)
            # A shift too small for this surface's states to take up would move the others again at every step.
            if not leaving and 0.1 * switches[WIDTH, s] < abs(way) < -BRIEF * pull * motion.dt:
                for i in range(n):
                    shift[i] += jumps[s, i] * way / pull
