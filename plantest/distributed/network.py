"""Local filters stepped together in one process: all of a plant's, or one actor's share."""

from collections.abc import Callable, Sequence
from typing import Protocol

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.columns import Columns
from plantest.distributed.local_filter import LocalFilter, Scheme
from plantest.distributed.messages import FORECAST, NEWS, Board
from plantest.distributed.partition import Part
from plantest.errors import DivergenceError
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
        self._filters = [LocalFilter(part, self._board, scheme) for part in parts]
        self._columns, self._post = columns, post
        stages: dict[Stage, list[tuple[LocalFilter, Callable[[int], None]]]] = {}
        for local in self._filters:
            steps = {(FORECAST, LAST): local.predict, (NEWS, LAST): local.conclude}
            if local.part.outgoing:
                steps |= {
                    (FORECAST, local.part.level): local.foresee,
                    (NEWS, local.part.level): local.announce,
                }
            for stage, step in steps.items():
                stages.setdefault(stage, []).append((local, step))
        self._stages = sorted(stages.items())

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        for local, columns in zip(self._filters, self._columns, strict=True):
            local.begin(rows.columns(columns.inputs, columns.sensors))
        try:
            for k in range(len(rows)):
                self._step(k)
        finally:
            out[:, -1] = 0.0
            for local, columns in zip(self._filters, self._columns, strict=True):
                columns.scatter(local.records, out)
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

    def _step(self, k: int) -> None:
        for stage, steps in self._stages:
            if self._post:
                self._post.collect(stage, self._board)
            for local, step in steps:
                while True:
                    try:
                        step(k)
                        break
                    except DivergenceError as error:
                        local.restart(k, error)
            if self._post:
                self._post.dispatch(stage, self._board)
