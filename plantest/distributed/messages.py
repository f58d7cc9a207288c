"""The two messages that cross a link in each row, and their places on a process's board, one flat array.

A forecast, before the readings: the stream's mean at the start, middle and end of the interval and under
the next inputs; then R and W of the model e' = R e + w, w ~ N(0, W), of that mean's error.
News, after the readings: the corrected mean, its jump, and the error's covariance before and after.
"""

from collections.abc import Iterable

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.partition import Link
from plantest.numerics.jit import kernel

FORECAST, NEWS = range(2)
# The columns of a table of links. A link's forecast lies at OFFSET, and its news right after.
FIRST, SIZE, OFFSET, DIRECT = range(4)
# The rows of a message, which has a column for each variable. Two square matrices follow them.
NEXT, MEAN, JUMP, MATRICES = 3, 0, 1, 4


class Board:
    """Room for the messages of some links."""

    def __init__(self, links: Iterable[Link]) -> None:
        self._offsets: dict[Link, int] = {}
        end = 0
        for link in dict.fromkeys(links):
            self._offsets[link], end = end, end + 2 * _length(link)
        self.cells = np.zeros(end)
        self._scratch: dict[int, Array] = {}

    def scratch(self, size: int) -> Array:
        """Room for one transition, which all filters of a size share so that it stays in the processor's cache."""
        return self._scratch.setdefault(size, np.zeros((3, size, size)))

    def table(self, links: Iterable[Link], incoming: bool) -> Indices:
        """A part's incoming or outgoing links, for the kernels."""
        rows = [
            (k.first_inlet if incoming else k.first_outlet, k.size, self._offsets[k], k.direct) for k in links
        ]
        return np.array(rows, dtype=np.int64).reshape(len(rows), 4)

    def places(self, links: Iterable[Link], kind: int) -> Indices:
        """Where the forecasts or the news of these links lie."""
        return np.concatenate([self._offsets[k] + kind * _length(k) + np.arange(_length(k)) for k in links])


def _length(link: Link) -> int:
    return (MATRICES + 2 * link.size) * link.size


@kernel
def message(cells: Array, links: Indices, k: int, kind: int) -> Array:
    """A view of the forecast or the news of link k."""
    size = links[k, SIZE]
    rows = MATRICES + 2 * size
    start = links[k, OFFSET] + kind * rows * size
    return cells[start : start + rows * size].reshape((rows, size))
