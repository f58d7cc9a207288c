"""Divide an interval where its Jacobian moves: halve it until each stretch is calm, then join like stretches."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.dense import copy_into
from plantest.numerics.jit import kernel
from plantest.numerics.propagation import TOLERANCE, Propagation, movement, row_scales

TICKS = 256  # in an interval; the shortest stretch has two


class Samples(NamedTuple):
    """The point and the Jacobian at those ticks that are `known`. The stretch from a tick has `lengths` of them."""

    points: Array
    entries: Array
    known: Indices
    lengths: Indices


@kernel
def first_samples(state: Propagation, origin: Array, end: Array) -> Samples:
    """Those of an interval that has just been traced."""
    marks = np.zeros((2, TICKS + 1), dtype=np.int64)
    points, entries = np.empty((TICKS + 1, len(end))), np.empty((TICKS + 1, state.entries.shape[1]))
    for row, point in enumerate((origin, state.middle, end)):
        tick = row * TICKS // 2
        copy_into(points[tick], point)
        copy_into(entries[tick], state.entries[row])
        marks[0, tick] = 1
    marks[1, 0] = TICKS
    return Samples(points, entries, marks[0], marks[1])


@kernel
def next_leg(pattern: Indices, samples: Samples, first: int, sd: Array, span: float) -> tuple[int, int]:
    """The next tick whose sample is needed, from `first` on, and before it the tick to start from; or `TICKS` twice.

    The caller then fills that sample. Its point is already the one to start from.
    """
    (points, entries, known, lengths), shares = samples, np.empty(len(sd))
    while first < TICKS:
        half = lengths[first] // 2
        centre = first + half
        if not known[centre]:
            known[centre] = 1
            copy_into(points[centre], points[first])
            return first, centre
        scales, moved = row_scales(pattern, entries[centre], sd, span * 2 * half / TICKS), 0.0
        for edge in (first, centre + half):
            moved = max(moved, movement(pattern, entries[edge], entries[centre], sd, scales, shares))
        if half > 1 and moved > TOLERANCE:
            lengths[first] = lengths[centre] = half
        else:
            first = centre + half
    return TICKS, TICKS


@kernel
def joined_stretches(pattern: Indices, samples: Samples, sd: Array, span: float) -> tuple[Array, Array]:
    """The spans and mean Jacobians of as few pieces as stay within the tolerance. A kink so costs one more."""
    count, entries, lengths, size = 0, samples.entries, samples.lengths, samples.entries.shape[1]
    spans, means, shares = np.empty(TICKS // 2), np.empty((TICKS // 2, size)), np.empty(len(sd))
    low, high, mean = np.empty(size), np.empty(size), np.empty(size)
    first = 0
    while first < TICKS:
        # The ends of the shortest stretch may lie across a kink.
        centre, rim = first + lengths[first] // 2, lengths[first] // 2 if lengths[first] > 2 else 0
        before, here, after = entries[centre - rim], entries[centre], entries[centre + rim]
        own, joins = span * lengths[first] / TICKS, count > 0
        if joins:
            for k in range(size):
                low[k], high[k] = (
                    min(low[k], before[k], here[k], after[k]),
                    max(high[k], before[k], here[k], after[k]),
                )
                mean[k] = means[count - 1, k] + own / (spans[count - 1] + own) * (
                    here[k] - means[count - 1, k]
                )
            scales = row_scales(pattern, mean, sd, spans[count - 1] + own)
            joins = movement(pattern, low, high, sd, scales, shares) <= TOLERANCE
        if not joins:
            spans[count], count = 0.0, count + 1
            for k in range(size):
                low[k], high[k], mean[k] = (
                    min(before[k], here[k], after[k]),
                    max(before[k], here[k], after[k]),
                    here[k],
                )
        spans[count - 1] += own
        copy_into(means[count - 1], mean)
        first += lengths[first]
    return spans[:count], means[:count]
