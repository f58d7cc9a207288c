"""Smooth a whole record in bounded memory, with one filter or a network of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from plantest.arrays import Array, Indices
from plantest.data.rows import Rows
from plantest.estimators.contract import Runner, Saved
from plantest.estimators.smoother.backward import DUE, LATER, SMOOTHED, WEIGHT

STRETCH_BYTES = 200_000_000  # of stored steps, unless a long record's checkpoints would outweigh that
LONGEST_STRETCH = 4096  # rows, so that progress is seen


class Smoother:
    """Takes a fresh runner, whose filters have a `BackwardPass` or its like, forwards and then backwards.

    The way forward keeps only a checkpoint before each stretch of rows. The way back runs each stretch again,
    last to first, and each filter smooths its own steps where it lives. So memory grows with the square root
    of the record's length. `places` gives, for each filter in order, where the entries of its record lie in the
    plant's; by default they are the same.
    """

    def __init__(self, runner: Runner, places: Sequence[Indices] = ()) -> None:
        self.events, self.save, self.load, self.close = runner.events, runner.save, runner.load, runner.close
        self._runner, self._places = runner, places
        self._checkpoints: list[tuple[slice, Saved]] = []  # each stretch, and the state before it
        self._done = self._stop = 0

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        first = 0
        while first < len(rows):
            if self._done == self._stop:
                saved = self.save()
                weight = sum(int(value) for key, value in saved.items() if key.endswith(f"/{WEIGHT}"))
                self._stop += max(min(STRETCH_BYTES // weight, LONGEST_STRETCH), len(self._checkpoints), 1)
                self._checkpoints.append((slice(self._done, self._stop), saved))
            count = min(len(rows) - first, self._stop - self._done)
            self._runner.run(rows[first : first + count], out[first : first + count])
            first, self._done = first + count, self._done + count

    def backwards(self, rows: Rows, out: Array) -> Iterator[int]:
        """Replace the means and sds of all the rows that were run. Yields the length of each stretch done."""
        events, later = list(self.events), Saved()
        while self._checkpoints:
            where, checkpoint = self._checkpoints.pop()
            stretch, records = rows[where], out[where]
            due = {key: np.array(len(stretch)) for key in checkpoint if key.endswith(f"/{DUE}")}
            self.load(checkpoint | later | due)
            self._runner.run(stretch, np.empty(records.shape))
            self.events[:] = events
            saved = self.save()
            later = {key: value for key, value in saved.items() if f"/{LATER}/" in key}
            self._scatter(saved, records)
            yield len(stretch)

    def _scatter(self, saved: Saved, records: Array) -> None:
        keys = sorted(
            (key for key in saved if key.endswith(f"/{SMOOTHED}")), key=lambda k: int(k.split("/")[0])
        )
        for k, smoothed in enumerate(saved[key] for key in keys):
            width = smoothed.shape[1]
            records[:, self._places[k][:width] if self._places else slice(width)] = smoothed
