"""Local filters stepped together in one process: all of a plant's, or one actor's share."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from plantest.arrays import Array, Indices
from plantest.data.rows import Rows
from plantest.distributed.columns import Columns
from plantest.distributed.local_filter import LocalFilter, Scheme
from plantest.distributed.messages import FORECAST, NEWS, Board
from plantest.distributed.partition import Part
from plantest.distributed.phases import ANNOUNCE, CONCLUDE, DONE, FORESEE, PREDICT, Row, run_phase
from plantest.distributed.station import append, new_list
from plantest.estimators.contract import Event, Saved, prefixed

# A stage of a row: the kind of message, and the level of the parts that send it, or LAST once all have.
Stage = tuple[int, int]
LAST = 1 << 30


class Post(Protocol):
    """Carries the messages of links that lead to or from other processes."""

    def collect(self, stage: Stage, board: Board) -> None:
        """Wait for the messages that this stage needs, and put them on the board."""

    def dispatch(self, stage: Stage, board: Board) -> None:
        """Send on the messages that this stage wrote."""


class Network:
    """The runner of the distributed filter."""

    def __init__(
        self, parts: Sequence[Part], columns: Sequence[Columns], scheme: Scheme, post: Post | None = None
    ) -> None:
        self.events: list[Event] = []
        self._board = Board(link for part in parts for link in part.incoming + part.outgoing)
        self._filters = [LocalFilter(*pair, self._board, scheme) for pair in zip(parts, columns, strict=True)]
        self._adapting = [local for local in self._filters if local.ekf.adapters]
        self._stations, self._post = new_list(self._filters[0].station), post
        for local in self._filters[1:]:
            append(self._stations, local.station)
        senders: dict[int, list[int]] = {}
        for k, part in enumerate(parts):
            if part.outgoing:
                senders.setdefault(part.level, []).append(k)
        self._stages: list[tuple[Stage, int, Indices]] = []
        for kind, sending, closing in ((FORECAST, FORESEE, PREDICT), (NEWS, ANNOUNCE, CONCLUDE)):
            self._stages += [((kind, level), sending, np.array(senders[level])) for level in sorted(senders)]
            self._stages.append(((kind, LAST), closing, np.arange(len(parts))))

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        inputs, readings = (
            np.concatenate([rows.path, rows.inputs[:, None]], axis=1),
            np.array(rows.readings, order="C"),
        )
        inputs = np.ascontiguousarray(inputs)
        out[:, -1] = 0.0
        try:
            for k, (time, dt) in enumerate(zip(rows.time.tolist(), rows.dt.tolist(), strict=True)):
                self._step(time, Row(dt, inputs[k], readings[k], self._board.cells, out[k]))
        finally:
            for local in self._filters:
                self.events += local.ekf.events
                local.ekf.events.clear()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return {
            k: v for local in self._filters for k, v in prefixed(str(local.part.number), local.save()).items()
        }

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`. Entries of other parts are passed over."""
        by_part: dict[str, Saved] = {}
        for key, value in saved.items():
            number, _, name = key.partition("/")
            by_part.setdefault(number, {})[name] = value
        for local in self._filters:
            local.load(by_part[str(local.part.number)])

    def close(self) -> None:
        """There is nothing to end."""

    def _step(self, time: float, row: Row) -> None:
        for stage, phase, members in self._stages:
            if self._post:
                self._post.collect(stage, self._board)
            place, need = run_phase(phase, self._stations, members, 0, False, row)
            while need != DONE:
                helped = self._filters[members[place]].help(
                    need, time, row.dt, row.inputs[3], phase == CONCLUDE
                )
                place, need = run_phase(phase, self._stations, members, place, helped, row)
            if self._post:
                self._post.dispatch(stage, self._board)
        for local in self._adapting:
            local.adapt(time, row.dt)
