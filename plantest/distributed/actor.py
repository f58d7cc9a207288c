"""What runs in each Ray actor: a network of some parts, and its post to and from the other actors."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from plantest.arrays import Array, Indices
from plantest.data.rows import Rows
from plantest.distributed.columns import Columns
from plantest.distributed.local_filter import Scheme
from plantest.distributed.messages import FORECAST, NEWS, Board
from plantest.distributed.network import LAST, Network, Stage
from plantest.distributed.partition import Link, Part
from plantest.distributed.warming import warm_up
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved


class Route(NamedTuple):
    """The links from the parts of one level in one actor to another actor. They travel as one packet."""

    source: int
    target: int
    sent_at: int
    needed_at: int
    links: tuple[Link, ...]


class Outcome(NamedTuple):
    """An actor's share of a block's records, with the log likelihood last."""

    records: Array
    events: list[Event]
    error: DivergenceError | None


def routes_of(parts: Sequence[Part], home: Sequence[int]) -> list[Route]:
    """The routes between actors, given the actor of each part."""
    bundles: dict[tuple[int, int, int], list[Link]] = {}
    for link in (
        link for part in parts for link in part.outgoing if home[link.sender] != home[link.receiver]
    ):
        bundles.setdefault((home[link.sender], home[link.receiver], parts[link.sender].level), []).append(
            link
        )
    return [
        Route(*key, min(parts[k.receiver].level if k.direct else LAST for k in links), tuple(links))
        for key, links in bundles.items()
    ]


class _NeighbourStopped(Exception):
    """An actor upstream has met a blow-up, and will send no more."""


class Actor:
    """`run` works in one thread while `deliver` takes packets in another."""

    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._packets: dict[tuple[int, int, int], Array | None] = {}

    def set_up(
        self,
        number: int,
        parts: Sequence[Part],
        columns: Sequence[Columns],
        scheme: Scheme,
        routes: Sequence[Route],
        peers: Sequence[Any],
    ) -> None:
        """Build the filters. `peers` are the handles of all actors."""
        warm_up(True)
        threadpool_limits(1)
        self._peers, self._width = peers, sum(len(each.target) for each in columns) + 1
        self._network = Network(parts, columns, scheme, self)
        self._leaving = [(k, route) for k, route in enumerate(routes) if route.source == number]
        self._arriving = [(k, route) for k, route in enumerate(routes) if route.target == number]
        self._counts = np.zeros((len(routes), 2), dtype=int)
        self._places: dict[tuple[int, int], Indices] = {}

    def run(self, rows: Rows) -> Outcome:
        """Step through a block, in which this actor's columns are the only ones."""
        records, error = np.zeros((len(rows), self._width)), None
        try:
            self._network.run(rows, records)
        except (DivergenceError, _NeighbourStopped) as stop:
            error = stop if isinstance(stop, DivergenceError) else None
            for k, route in self._leaving:
                for kind in (FORECAST, NEWS):
                    self._send(k, route, kind, None)
        events, self._network.events = self._network.events, []
        return Outcome(records, events, error)

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return self._network.save()

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._network.load(saved)

    def deliver(self, key: tuple[int, int, int], packet: bytes | None) -> None:
        """Take a packet: by route, kind and count, as threads can change their order."""
        with self._arrived:
            self._packets[key] = None if packet is None else np.frombuffer(packet)
            self._arrived.notify()

    def collect(self, stage: Stage, board: Board) -> None:
        """As `Post.collect`."""
        kind, level = stage
        for k, route in self._arriving:
            if route.needed_at == level:
                key = self._next(k, kind)
                with self._arrived:
                    while key not in self._packets:
                        self._arrived.wait()
                    packet = self._packets.pop(key)
                if packet is None:
                    raise _NeighbourStopped
                board.cells[self._where(board, k, route, kind)] = packet

    def dispatch(self, stage: Stage, board: Board) -> None:
        """As `Post.dispatch`."""
        kind, level = stage
        for k, route in self._leaving:
            if route.sent_at == level:
                self._send(k, route, kind, board.cells[self._where(board, k, route, kind)].tobytes())

    def _send(self, k: int, route: Route, kind: int, packet: bytes | None) -> None:
        self._peers[route.target].deliver.remote(self._next(k, kind), packet)

    def _next(self, k: int, kind: int) -> tuple[int, int, int]:
        self._counts[k, kind] += 1
        return k, kind, int(self._counts[k, kind])

    def _where(self, board: Board, k: int, route: Route, kind: int) -> Indices:
        if (k, kind) not in self._places:
            self._places[k, kind] = board.places(route.links, kind)
        return self._places[k, kind]
