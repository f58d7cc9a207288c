"""Decide which readings to set aside: spikes, and repeats of an old value. docs/readings.md gives the rules."""

import numpy as np

from plantest.arrays import Array
from plantest.estimators.contract import ABSENT, SPIKE, STUCK, USED
from plantest.numerics.jit import borrowing, kernel

GATE, OPEN_GATE = 5.0, 200.0  # in sds of the innovation, or in its recent size where that is larger
NARROW_GATE = 3.8  # once spikes have been seen, smaller ones are likely too
SPIKE_MEMORY, SPIKY = (
    2000.0,
    0.4,
)  # in readings; and the spikes per sensor in that memory that narrow the gate
DOUBTFUL, REBOUND = 2.5, 3.0  # in sds; and times that score, how far the next reading may swing back
YOUNG, YOUNG_REBOUND = 10, 5.0  # in readings, during which a spike can hide in the initial sd
STRIKES_TO_BELIEVE = 3  # outliers in a row on one side are an upset, not spikes
CALM_TO_CLOSE = 3  # ordinary readings in a row end an upset
FORGETTING = 0.03
TOO_UNLIKELY = 1e-9  # the chance of a run of equal readings at which the sensor is called stuck
TOO_LONG = 3.0  # times the longest run that the sensor has made before
TOO_OFTEN = 5.0  # times the share of repeats that its resolution explains
HIDDEN_DIGITS = 100.0  # until a sensor has moved, its resolution may be this many of its last digit
OFF_GRID = 0.15  # of the smallest step

# The rows of a screen's memory, which has a column for each sensor.
ROWS = 15
LAST, RUN, RUN_SD, LONGEST, PREVIOUS, QUANTUM, MISFITS, REPEATS, CHANGES = range(9)
SPREAD, STRIKES, CALM, SPIKES, BELIEVED, SCORE = range(9, ROWS)
SENSORS, ALL_SPIKES, FIRST, OUTLIERS = range(4)  # the entries of a survey


def fresh_memory(sensors: int, screen: bool) -> Array:
    """What `judge` remembers before the first reading. With no rows, it lets every reading pass."""
    memory = np.zeros((ROWS, sensors))
    memory[LAST], memory[SPREAD], memory[CALM] = np.nan, 1.0, CALM_TO_CLOSE
    return memory if screen else memory[:0]


@kernel
def judge(memory: Array, readings: Array, innovation: Array, sd: Array, verdict: Array) -> None:
    """Fill `verdict` for one row, from the innovations and their predicted sds."""
    judge_among(survey(memory, readings, innovation, sd), memory, readings, innovation, sd, verdict)


@borrowing
def judge_among(
    plant: Array, memory: Array, readings: Array, innovation: Array, sd: Array, verdict: Array
) -> None:
    """As `judge`, for some of a plant's sensors, given the sum of the surveys of all.

    The gates open if most first readings belie the initial state.
    """
    spikes = plant[ALL_SPIKES] / max(plant[SENSORS], 1.0)
    for j in range(len(readings) if plant[OUTLIERS] > 1 and 2 * plant[OUTLIERS] > plant[FIRST] else 0):
        if np.isnan(memory[LAST, j]):
            memory[CALM, j] = 0.0
    for j in range(len(readings)):
        verdict[j] = USED if np.isfinite(readings[j]) else ABSENT
        if verdict[j] == ABSENT or len(memory) == 0 or not sd[j] > 0.0:
            continue
        if readings[j] == memory[LAST, j]:
            verdict[j] = _judge_repeat(memory, j, sd[j])
        else:
            _note_change(memory, j, readings[j])
        gate = NARROW_GATE if max(spikes, memory[SPIKES, j]) > SPIKY else GATE
        if verdict[j] == USED and _is_spike(memory, j, innovation[j], sd[j], gate):
            verdict[j] = SPIKE


@kernel
def survey(memory: Array, readings: Array, innovation: Array, sd: Array) -> Array:
    """Count the sensors, their recent spikes, their first readings, and the outliers among those."""
    counts = np.zeros(4)
    for j in range(len(readings) if len(memory) else 0):
        counts[SENSORS] += 1
        counts[ALL_SPIKES] += memory[SPIKES, j]
        if np.isnan(memory[LAST, j]) and np.isfinite(readings[j]):
            counts[FIRST] += 1
            counts[OUTLIERS] += abs(innovation[j]) > GATE * sd[j]
    return counts


@borrowing
def _judge_repeat(memory: Array, j: int, sd: float) -> int:
    """A repeat is a reading of a coarse sensor, an old value that was filled forward, or a stuck sensor's."""
    memory[RUN, j] += 1
    if memory[RUN, j] == 1:
        memory[RUN_SD, j] = sd  # later sds grow, if the repeats are not used
    if _is_stuck(memory, j):
        return STUCK
    repeats = memory[REPEATS, j] + memory[RUN, j]
    too_often = repeats > TOO_OFTEN * _chance(memory, j) * (repeats + memory[CHANGES, j])
    not_quantised = memory[MISFITS, j] > 0 and repeats >= memory[CHANGES, j]
    return ABSENT if memory[CHANGES, j] and (too_often or not_quantised) else USED


@borrowing
def _chance(memory: Array, j: int) -> float:
    """At most the chance of a repeat: the resolution times the peak of the normal density."""
    return memory[QUANTUM, j] / (2.5 * memory[RUN_SD, j])


@borrowing
def _is_stuck(memory: Array, j: int) -> bool:
    """Whether the reading has repeated for longer than the sensor's resolution and habits explain."""
    if memory[RUN, j] <= TOO_LONG * max(memory[LONGEST, j], memory[PREVIOUS, j]):
        return False
    habit = (memory[REPEATS, j] + 0.5) / (memory[REPEATS, j] + memory[CHANGES, j] + 1.0)
    return min(1.0, max(habit, _chance(memory, j))) ** memory[RUN, j] < TOO_UNLIKELY


@borrowing
def _note_change(memory: Array, j: int, reading: float) -> None:
    step, quantum = abs(reading - memory[LAST, j]), memory[QUANTUM, j]
    if np.isnan(step):
        memory[QUANTUM, j] = HIDDEN_DIGITS * _last_digit(reading)
    else:
        if memory[CHANGES, j]:
            # The steps of a quantised sensor are whole multiples of its smallest.
            ratio = max(step, quantum) / min(step, quantum)
            misfit = 1.0 if abs(ratio - np.rint(ratio)) > OFF_GRID else -1.0
            memory[MISFITS, j] = min(max(memory[MISFITS, j] + misfit, -10.0), 10.0)
        if not _is_stuck(memory, j):
            memory[REPEATS, j] += memory[RUN, j]
            memory[LONGEST, j] = max(memory[LONGEST, j], memory[RUN, j])
        memory[QUANTUM, j] = min(quantum, step) if memory[CHANGES, j] else step
        memory[CHANGES, j] += 1
    memory[LAST, j], memory[PREVIOUS, j], memory[RUN, j] = reading, memory[RUN, j], 0.0


@borrowing
def _last_digit(reading: float) -> float:
    """The largest power of ten that the reading is a multiple of."""
    digit = 1e12
    while digit > 1e-30 and abs(reading - digit * np.rint(reading / digit)) > 1e-12 * abs(reading):
        digit /= 10.0
    return digit


@borrowing
def _is_spike(memory: Array, j: int, innovation: float, sd: float, gate: float) -> bool:
    # One step of a coarse sensor is no spike. The first two steps may be a spike's way out and back.
    rounding = memory[QUANTUM, j] if memory[CHANGES, j] > 2 else 0.0
    spread, is_open = max(1.0, memory[SPREAD, j]), memory[CALM, j] < CALM_TO_CLOSE
    size = max(abs(innovation) - rounding, 0.0) / (sd * np.sqrt(spread))
    # If a small spike got through, it is the next, true reading that looks like an outlier.
    last = memory[SCORE, j]
    if last * innovation < 0 and memory[BELIEVED, j] < YOUNG:
        gate = max(gate, YOUNG_REBOUND * abs(last))
    elif last * innovation < 0 and abs(last) > DOUBTFUL:
        gate = max(gate, REBOUND * abs(last))
    if size > (OPEN_GATE if is_open else gate):
        same_side = memory[STRIKES, j] * innovation > 0
        memory[STRIKES, j] = np.sign(innovation) + (memory[STRIKES, j] if same_side else 0.0)
        # An initial state has not earned the trust that a running estimate has.
        if abs(memory[STRIKES, j]) < STRIKES_TO_BELIEVE - (memory[BELIEVED, j] == 0):
            # Spikes widen the gate only a little, but enough that a sensor that turned noisy gets through.
            memory[SPREAD, j] += FORGETTING * 4.0 * spread
            return True
    else:
        memory[SPIKES, j] += (memory[STRIKES, j] != 0.0 and not is_open) - memory[SPIKES, j] / SPIKE_MEMORY
        memory[STRIKES, j] = 0.0
    memory[BELIEVED, j] += 1
    memory[SCORE, j] = np.sign(innovation) * min(size, GATE)
    if size > gate:
        memory[CALM, j] = 0.0
    elif is_open:
        memory[CALM, j] += 1
    memory[SPREAD, j] += FORGETTING * (min(size, GATE) ** 2 * spread - memory[SPREAD, j])
    return False
