"""What runs in each Ray actor: the filters of a piece of the tree, which post straight to the other actors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.post import Key, Packet, Post
from plantest.distributed.runners import network
from plantest.distributed.tree import Branch
from plantest.distributed.warming import warm_up
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved


class Outcome(NamedTuple):
    """An actor's share of a block's records, with the log likelihood last."""

    records: Array
    events: list[Event]
    error: DivergenceError | None


class Actor:
    """`run` works in one thread while `deliver` takes packets in another."""

    def set_up(self, branches: Sequence[Branch], scheme: Scheme, neighbours: Mapping[int, Any]) -> None:
        """Build the filters. `neighbours` has the actor of each part that shares an edge with them."""
        warm_up(True)
        threadpool_limits(1)
        self._width = sum(len(branch.columns.target) for branch in branches) + 1
        post = Post(lambda part, key, packet: neighbours[part].deliver.remote(key, packet))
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

    def deliver(self, key: Key, packet: Packet) -> None:
        """Take a packet from another actor."""
        self._network.post.put(key, packet)

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return self._network.save()

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._network.load(saved)
