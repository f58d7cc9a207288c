"""What runs in each Ray actor: a relay of some parts, which posts straight to the other actors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.columns import Columns
from plantest.distributed.local_filter import Scheme
from plantest.distributed.packing import Layout
from plantest.distributed.partition import Part
from plantest.distributed.post import Key, Packet
from plantest.distributed.relay import Relay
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

    def set_up(
        self,
        parts: Sequence[Part],
        columns: Sequence[Columns],
        scheme: Scheme,
        layout: Layout,
        peers: Sequence[Any],
    ) -> None:
        """Build the filters. `peers` are the handles of all actors."""
        warm_up(True)
        threadpool_limits(1)
        self._width = sum(len(each.target) for each in columns) + 1
        self._relay = Relay(
            parts, columns, scheme, layout, lambda actor, sent: peers[actor].deliver.remote(sent)
        )

    def run(self, rows: Rows) -> Outcome:
        """Step through a block, in which this actor's columns are the only ones."""
        records, error = np.zeros((len(rows), self._width)), None
        try:
            self._relay.run(rows, records)
        except DivergenceError as stop:
            error = stop
        events, self._relay.events = self._relay.events, []
        return Outcome(records, events, error)

    def deliver(self, packets: dict[Key, Packet]) -> None:
        """Take packets from another actor."""
        self._relay.inbox.put(packets)

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return self._relay.save()

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._relay.load(saved)
