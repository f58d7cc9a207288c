"""What runs in each Ray actor: the filters of a piece of the tree, which post straight to the other actors."""

import sys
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
        self._outboxes = {part: SimpleQueue[bytes]() for part in neighbours}
        post = Post(lambda _, receiver, packet: self._outboxes[receiver].put(packet), self._fetch)
        self._network = network(branches, scheme, post)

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
            yield self._outboxes[receiver].get()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return self._network.save()

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._network.load(saved)

    def _fetch(self, sender: int, receiver: int) -> bytes:
        """If the sender's actor has died, this raises Ray's error, and the driver recovers."""
        while (item := next(self._streams.get(sender, iter(())), None)) is None:
            self._streams[sender] = self._neighbours[sender].outbox.remote(receiver)
        return sys.modules["ray"].get(item)
