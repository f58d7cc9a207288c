"""The saved states that a run can go back to, when its past rows change."""

from collections.abc import Sequence

import numpy as np

from plantest.data.checkpoint import Mark
from plantest.estimators.contract import Runner

MOST_BYTES = 200e6
FEWEST_MARKS = 4


def before(marks: Sequence[Mark], time: float) -> list[Mark]:
    """The marks that a change at `time` leaves true."""
    return [mark for mark in marks if mark.time < time]


def fits(mark: Mark, runner: Runner) -> bool:
    """Whether the mark has all that this fresh runner saves. One from another version may not."""
    return runner.save().keys() <= mark.state.keys()


def marked(marks: Sequence[Mark], runner: Runner, time: float, events: int = 0) -> list[Mark]:
    """The marks with one for the runner as it is now, after its row at `time`.

    They thin out with age, so that their number grows with the logarithm of the rows, and going back costs
    about twice the rows that changed. The oldest always stays.
    """
    kept = [*marks, Mark(time, events, {key: np.array(value) for key, value in runner.save().items()})]
    for k in range(len(kept) - 2, 0, -1):
        if kept[k + 1].time - kept[k - 1].time <= time - kept[k + 1].time:
            del kept[k]
    room = MOST_BYTES / max(sum(array.nbytes for array in kept[-1].state.values()), 1)
    while len(kept) > max(room, FEWEST_MARKS):
        del kept[FEWEST_MARKS // 2]
    return kept
