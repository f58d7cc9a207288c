"""Local filters that take each row together, in lock step."""

from collections.abc import Callable, Sequence

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.columns import Columns
from plantest.distributed.local_filter import LocalFilter, Scheme
from plantest.distributed.messages import FORECAST, NEWS, Board
from plantest.distributed.partition import Part
from plantest.distributed.phases import ANNOUNCE, CONCLUDE, DONE, FORESEE, PREDICT, Row, run_phase
from plantest.distributed.post import LAST, Post
from plantest.distributed.station import append, new_list


class Network:
    """`post_for` makes the post of its board, for the links that lead to and from other networks."""

    def __init__(
        self,
        parts: Sequence[Part],
        columns: Sequence[Columns],
        scheme: Scheme,
        post_for: Callable[[Board], Post],
    ) -> None:
        self._board = Board(link for part in parts for link in part.incoming + part.outgoing)
        self.post = post_for(self._board)
        self.filters = [LocalFilter(*pair, self._board, scheme) for pair in zip(parts, columns, strict=True)]
        self._adapting = [local for local in self.filters if local.ekf.adapters]
        self._stations = new_list(self.filters[0].station)
        for local in self.filters[1:]:
            append(self._stations, local.station)
        senders: dict[int, list[int]] = {}
        for k, part in enumerate(parts):
            if part.outgoing:
                senders.setdefault(part.level, []).append(k)
        self._stages: list[tuple[int, int, int, Indices]] = []
        for kind, sending, closing in ((FORECAST, FORESEE, PREDICT), (NEWS, ANNOUNCE, CONCLUDE)):
            self._stages += [(kind, level, sending, np.array(senders[level])) for level in sorted(senders)]
            self._stages.append((kind, LAST, closing, np.arange(len(parts))))

    def step(self, time: float, dt: float, inputs: Array, readings: Array, out: Array) -> None:
        """Take one row, given as in `Row`."""
        row = Row(dt, inputs, readings, self._board.cells, out)
        for kind, level, phase, members in self._stages:
            self.post.collect(kind, level)
            place, need = run_phase(phase, self._stations, members, 0, False, row)
            while need != DONE:
                helped = self.filters[members[place]].help(need, time, dt, inputs[3], phase == CONCLUDE)
                place, need = run_phase(phase, self._stations, members, place, helped, row)
            self.post.dispatch(kind, level)
        for local in self._adapting:
            local.adapt(time, dt)
