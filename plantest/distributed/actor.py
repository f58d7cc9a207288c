"""What runs in each Ray actor: the filters of a piece of the tree, which send straight to the other actors."""

import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, count
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed import pipes
from plantest.distributed.channel import Channel
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.runners import network
from plantest.distributed.tree import Branch
from plantest.distributed.warming import warm_up
from plantest.distributed.watch import Heartbeat
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved

STREAM = 2000  # packets; Ray keeps a record of each until its stream ends
HAND_OVER = 0.01  # seconds; it takes longer only while the receiver has not opened its pipe or stream


class Outcome(NamedTuple):
    """An actor's share of a block's records, with the log likelihood last."""

    records: Array
    events: list[Event]
    error: DivergenceError | None


class Actor:
    """One thread takes the driver's orders, `heartbeat` answers in a second, and `outbox` has one for each neighbour.

    An item of a stream costs Ray half as much as a call.
    """

    def __init__(self) -> None:
        self._executing, self._executed = threading.Lock(), 0
        self._reply: Any = None
        self._working, self._moves = False, 0

    def execute(self, number: int, method: str, *arguments: Any) -> Any:
        """Call a method for the driver. Its orders have rising numbers, so one that comes again is not repeated."""
        with self._executing:
            if number > self._executed:
                self._working = True
                try:
                    self._reply = getattr(self, method)(*arguments)
                finally:
                    self._working, self._moves = False, self._moves + 1
                self._executed = number
            return self._reply

    def heartbeat(self) -> Heartbeat:
        """A sign of life, and of progress."""
        return Heartbeat(self._working, self._moves)

    def set_up(self, branches: Sequence[Branch], scheme: Scheme, neighbours: Mapping[int, Any]) -> None:
        """Build the filters. `neighbours` has the actor of each part that shares an edge with them."""
        warm_up(True)
        threadpool_limits(1)
        self._width = sum(len(branch.columns.target) for branch in branches) + 1
        self._neighbours, self._inboxes = neighbours, dict[int, Iterator[bytes]]()
        self._outboxes = {part: SimpleQueue[tuple[bytes, threading.Event]]() for part in neighbours}
        self._fresh = partial(network, branches, scheme, Channel(self._hand_over, self._fetch))
        self.renew()

    def renew(self) -> None:
        """Build the filters anew, with the same channel."""
        self._network = self._fresh()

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

    def pipe(self, receiver: int, node: str, path: str) -> bool:
        """Send all of `outbox` through the pipe of a neighbour on that node, if it is this one."""
        packets = chain.from_iterable(self.outbox(receiver) for _ in count())
        return node == _node() and pipes.write_to(path, packets)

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
        """The driver limits this wait, since it alone can tell a slow neighbour from a lost packet."""
        self._working = False
        if sender not in self._inboxes:
            self._inboxes[sender] = _inbox(self._neighbours[sender], receiver)
        packet = next(self._inboxes[sender])
        self._working, self._moves = True, self._moves + 1
        return packet


def _inbox(neighbour: Any, receiver: int) -> Iterator[bytes]:
    """A neighbour's packets for a part: through a pipe if it is on this node, and else in Ray's streams."""
    ray = sys.modules["ray"]
    piped = pipes.reading_end(lambda path: ray.get(neighbour.pipe.remote(receiver, _node(), path)))
    return piped or (ray.get(item) for _ in count() for item in neighbour.outbox.remote(receiver))


def _node() -> str:
    return sys.modules["ray"].get_runtime_context().get_node_id()
