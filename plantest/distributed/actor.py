"""What runs in each Ray actor: the filters of a piece of the tree, which post straight to the other actors."""

import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.post import Post
from plantest.distributed.runners import network
from plantest.distributed.tree import Branch
from plantest.distributed.warming import warm_up
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved

STREAM = 2000  # packets; Ray keeps a record of each until its stream ends
HAND_OVER = 0.01  # seconds; it takes longer only while the receiver has not opened its stream


class Outcome(NamedTuple):
    """An actor's share of a block's records, with the log likelihood last."""

    records: Array
    events: list[Event]
    error: DivergenceError | None


class Actor:
    """`run` works in one thread, and `outbox` streams to each neighbour in another.

    An item of a stream costs Ray half as much as a call.
    """

    def set_up(self, branches: Sequence[Branch], scheme: Scheme, neighbours: Mapping[int, Any]) -> None:
        """Build the filters. `neighbours` has the actor of each part that shares an edge with them."""
        warm_up(True)
        threadpool_limits(1)
        self._width = sum(len(branch.columns.target) for branch in branches) + 1
        self._neighbours, self._streams = neighbours, dict[int, Iterator[Any]]()
        self._outboxes = {part: SimpleQueue[tuple[bytes, threading.Event]]() for part in neighbours}
        self._network = network(branches, scheme, Post(self._hand_over, self._fetch))

    def run(self, rows: Rows) -> Outcome:
        """Step through a block, in which this actor's columns are the only ones."""
        records, error = np.zeros((len(rows), self._width)), None
        try:
            self._network.run(rows, records)
        except DivergenceError as stop:
            error = stop
        events, self._network.events = self._network.events, []
        return Outcome(records, events, error)

    def outbox(self, receiver: int) -> Iterator[bytes]:
        """The next packets for a part of another actor."""
        for _ in range(STREAM):
            packet, gone = self._outboxes[receiver].get()
            yield packet
            gone.set()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return self._network.save()

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._network.load(saved)

    def _hand_over(self, sender: int, receiver: int, packet: bytes) -> None:
        """Wait until the packet has gone, because the next kernel would keep the other thread from running."""
        self._outboxes[receiver].put((packet, gone := threading.Event()))
        gone.wait(HAND_OVER)

    def _fetch(self, sender: int, receiver: int) -> bytes:
        """If the sender's actor has died, this raises Ray's error, and the driver recovers."""
        while (item := next(self._streams.get(sender, iter(())), None)) is None:
            self._streams[sender] = self._neighbours[sender].outbox.remote(receiver)
        return sys.modules["ray"].get(item)
