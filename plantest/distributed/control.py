"""Error control: how many passes a step takes, how long it is, and when the memories are chosen anew.

Every actor holds a copy, and gives it the same indicators.
"""

import math
from collections.abc import Sequence

import numpy as np

from plantest.arrays import Array
from plantest.distributed.workspace import Indicators
from plantest.errors import counted, listed
from plantest.estimators.contract import Event

SETTLED = 0.5  # sds; what a Newton step of this size leaves is about a tenth as large
# A longer one from held inlets is trusted, up to this size, if one half as long was lately seen to leave as little.
FURTHEST, FADING = 4.0, 0.98
RESOLVED = 0.15  # sds, of `reading._coarse` and `curvature.overlooked`
EASY = 0.2  # of that, below which a step of twice the length is tried
REACH = 4.0  # sds that the readings may move a state, beside twice their largest innovation
MOST_PASSES = 8
MEANS_FIRST_FOR = 4  # steps
FINEST = 6  # halvings of an interval
LONG, FINEST_OF_LONG = 16, 12  # usual intervals, beyond which one in a gap may be halved more; and up to this
PIECES = 1 << FINEST_OF_LONG
# Memories are kept twice as long if the correlation that they had lost is below this over the root of their age,
# and half as long if it is above twice that. So the shorter their life, the more must be at stake.
# Losses add up in a slow state without noise, so this is far below what one step could bear.
LITTLE_LOST = 0.005
LONGEST_KEPT = 32  # steps
MOST_SHIFT = 1.5  # the factor in a variance, or in a reading's worth, that ends their life
MOST_OPENED = 100.0  # that in the variance which an inlet brings, after which they start young again
LIMITS = {
    "unresolved": "changed too fast to be followed at the limit of steps",
    "unsettled": "had not settled at the limit of passes",
}


class Control:
    """`level` is the number of halvings of the next step."""

    def __init__(self) -> None:
        self.level, self._keep, self._kept_for = 0, 1, 0
        self._means_first_for, self._trusted = MEANS_FIRST_FOR, SETTLED
        self._finest, self._usual = FINEST, 0.0

    def begin_row(self, dt: float) -> None:
        """Set the limit of halvings for an interval."""
        self._usual = self._usual or dt
        more = math.ceil(math.log2(dt / (LONG * self._usual))) if dt > LONG * self._usual else 0
        self._finest = min(FINEST + more, FINEST_OF_LONG)
        self.level = min(self.level, self._finest)

    def end_row(self, dt: float, indicators: Indicators) -> None:
        """Learn the usual interval from those that end in a reading."""
        if indicators.informed:
            self._usual = max(dt, self._usual / 2)

    def is_settled(self, indicators: Indicators, passes: int) -> bool:
        """Whether the streams are near enough after so many full passes."""
        return indicators.unsettled <= (SETTLED if self.means_first or passes > 1 else self._trusted)

    def repeats(self, indicators: Indicators, passes: int) -> bool:
        """Whether the step needs another pass. There is no need to settle one that is far too long."""
        hopeless = indicators.coarse > RESOLVED and passes > 1 and self.level < self._finest
        return not self.is_settled(indicators, passes) and passes < MOST_PASSES and not hopeless

    def refuses(self, indicators: Indicators, passes: int) -> bool:
        """Whether the step must be halved. If so, it is."""
        refused = (
            indicators.coarse > RESOLVED or not self.is_settled(indicators, passes)
        ) and self.level < self._finest
        self.level += refused
        return refused

    def taken(self, indicators: Indicators, passes: int, done: int) -> None:
        """Note a step that ended after so many of the finest pieces."""
        self._trusted = max(FADING * self._trusted, SETTLED)
        if self.means_first or passes > 1:
            harmless = passes + self.means_first == 2 and indicators.unsettled < SETTLED / 20
            self._trusted = min(max(self._trusted, 2 * indicators.unheld), FURTHEST) if harmless else SETTLED
        self._means_first_for = (
            MEANS_FIRST_FOR if indicators.unheld > 0.8 * self._trusted else max(self._means_first_for - 1, 0)
        )
        if self.level and indicators.coarse < EASY * RESOLVED and not done % (2 * self.pieces):
            self.level -= 1

    def nears_a_bound(self, indicators: Indicators) -> bool:
        """Whether a state may have been corrected to beyond its bounds."""
        return indicators.nearness * (REACH + 2 * indicators.surprise) >= 1.0

    def chooses(self, indicators: Indicators) -> bool:
        """Whether this step chooses the memories."""
        self._kept_for += 1
        if indicators.opened > MOST_OPENED:
            self._keep = self._kept_for = 1
        return self._kept_for >= self._keep or indicators.shifted > MOST_SHIFT

    def chose(self, lost: float) -> None:
        """Note a choice, and the correlation that the old memories had lost by then."""
        little = LITTLE_LOST / self._kept_for**0.5
        if lost > 2 * little:
            self._keep = max(self._kept_for // 2, 1)
        elif lost < little:
            self._keep = max(self._keep, min(2 * self._kept_for, LONGEST_KEPT))
        self._kept_for = 0

    @property
    def means_first(self) -> bool:
        """Whether the next step begins with a pass of means alone, because held inlets were lately a poor guess."""
        return self._means_first_for > 0

    @property
    def pieces(self) -> int:
        """The length of the next step, in the finest pieces."""
        return PIECES >> self.level

    def save(self) -> Array:
        """All that later steps depend on."""
        return np.array(
            [self.level, self._keep, self._kept_for, self._means_first_for, self._trusted, self._usual]
        )

    def load(self, saved: Array) -> None:
        """Return to what `save` gave."""
        self.level, self._keep, self._kept_for, self._means_first_for = map(int, saved[:-2])
        self._trusted, self._usual = map(float, saved[-2:])


def limit_notes(events: Sequence[Event]) -> list[str]:
    """A note on each limit that kept the error above its tolerance."""
    notes = []
    for kind, fault in LIMITS.items():
        if bound := [event for event in events if event.kind == kind]:
            rows, names = (
                len({event.time for event in bound}),
                listed(dict.fromkeys(e.name for e in bound), 8),
            )
            notes.append(
                f"In {counted(rows, 'row')}, the streams into {names} {fault}, so the estimates and error bars "
                "there may differ from the centralised filter's. Join such a unit to those that feed it with --group."
            )
    return notes
