"""Decide which readings to set aside: spikes, and those of a stuck sensor. docs/readings.md gives the rules."""

import numpy as np

from plantest.arrays import Array
from plantest.estimators.contract import ABSENT, SPIKE, STUCK, USED
from plantest.numerics.jit import kernel

GATE, OPEN_GATE = 5.0, 200.0  # in sds of the innovation, or in its recent size where that is larger
STRIKES_TO_BELIEVE = 3  # outliers in a row on one side are an upset, not spikes
CALM_TO_CLOSE = 3  # ordinary readings in a row end an upset, or the start
FORGETTING = 0.03
TOO_UNLIKELY = 1e-9  # the chance of a run of equal readings at which the sensor is called stuck

# The rows of a screen's memory, which has a column for each sensor.
LAST, RUN, QUANTUM, REPEATS, CHANGES, SPREAD, STRIKES, CALM = range(8)


def fresh_memory(sensors: int, screen: bool) -> Array:
    """What `judge` remembers before the first reading. With no rows, it lets every reading pass."""
    memory = np.zeros((8, sensors))
    memory[LAST], memory[QUANTUM], memory[SPREAD] = np.nan, np.inf, 1.0
    return memory if screen else memory[:0]


@kernel
def judge(memory: Array, readings: Array, innovation: Array, sd: Array, verdict: Array) -> None:
    """Fill `verdict` for one row, from the innovations and their predicted sds."""
    for j in range(len(readings)):
        if not np.isfinite(readings[j]):
            verdict[j] = ABSENT
        elif len(memory) == 0 or not sd[j] > 0.0:
            verdict[j] = USED
        elif _is_stuck(memory, j, readings[j], sd[j]):
            verdict[j] = STUCK
        else:
            verdict[j] = SPIKE if _is_spike(memory, j, innovation[j] / sd[j]) else USED


@kernel
def _is_stuck(memory: Array, j: int, reading: float, sd: float) -> bool:
    """Whether the reading has repeated for longer than the sensor's resolution and habits explain."""
    if reading == memory[LAST, j]:
        memory[RUN, j] += 1
    habit = (memory[REPEATS, j] + 0.5) / (memory[REPEATS, j] + memory[CHANGES, j] + 0.5)
    chance = min(1.0, max(habit, memory[QUANTUM, j] / (2.5 * sd)))
    stuck = chance ** memory[RUN, j] < TOO_UNLIKELY
    if reading == memory[LAST, j]:
        return stuck
    if np.isfinite(memory[LAST, j]):
        memory[QUANTUM, j] = min(memory[QUANTUM, j], abs(reading - memory[LAST, j]))
        memory[REPEATS, j] += 1.0 if stuck else memory[RUN, j]
        memory[CHANGES, j] += 1
    memory[LAST, j], memory[RUN, j] = reading, 0.0
    return False


@kernel
def _is_spike(memory: Array, j: int, score: float) -> bool:
    spread = max(1.0, memory[SPREAD, j])
    size, is_open = abs(score) / np.sqrt(spread), memory[CALM, j] < CALM_TO_CLOSE
    if size > (OPEN_GATE if is_open else GATE):
        same_side = memory[STRIKES, j] * score > 0
        memory[STRIKES, j] = np.sign(score) + (memory[STRIKES, j] if same_side else 0.0)
        if abs(memory[STRIKES, j]) < STRIKES_TO_BELIEVE:
            # Spikes widen the gate only a little, but enough that a sensor that turned noisy gets through.
            memory[SPREAD, j] += FORGETTING * 4.0 * spread
            return True
    else:
        memory[STRIKES, j] = 0.0
    if size > GATE:
        memory[CALM, j] = 0.0
    elif is_open:
        memory[CALM, j] += 1
    memory[SPREAD, j] += FORGETTING * (min(size, GATE) ** 2 * spread - memory[SPREAD, j])
    return False
