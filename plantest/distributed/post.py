"""Carry the messages of links between networks, whether in one process or in two."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.distributed.messages import FORECAST, NEWS, Board
from plantest.distributed.partition import Link, Part

# A stage of a row has a kind of message, and the level of the parts that send it, or LAST once all have.
LAST = 1 << 30
Key = tuple[int, int, int]  # a packet's route, kind and count; threads can change the order of arrival
Packet = bytes | None  # None says that the sender has stopped


class Route(NamedTuple):
    """The links from the parts of one level in one network to another network. They travel as one packet."""

    number: int
    source: int
    target: int
    sent_at: int
    needed_at: int
    links: tuple[Link, ...]


class SenderStopped(Exception):
    """A network upstream has met a blow-up, and will send no more."""


def routes_of(parts: Sequence[Part], home: Sequence[int]) -> list[Route]:
    """The routes between networks, given the network of each part."""
    bundles: dict[tuple[int, int, int], list[Link]] = {}
    for part in parts:
        for link in part.outgoing:
            if home[link.sender] != home[link.receiver]:
                bundles.setdefault((home[link.sender], home[link.receiver], part.level), []).append(link)
    return [
        Route(number, *key, min(parts[k.receiver].level if k.direct else LAST for k in links), tuple(links))
        for number, (key, links) in enumerate(bundles.items())
    ]


class Inbox:
    """The packets that wait for the networks of one process. Another thread may add to them."""

    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._packets: dict[Key, Packet] = {}

    def put(self, packets: dict[Key, Packet]) -> None:
        """Add packets."""
        with self._arrived:
            self._packets |= packets
            self._arrived.notify()

    def take(self, key: Key) -> Array:
        """Wait for a packet."""
        with self._arrived:
            self._arrived.wait_for(lambda: key in self._packets)
            packet = self._packets.pop(key)
        if packet is None:
            raise SenderStopped
        return np.frombuffer(packet)


class Post:
    """The routes of the network `number`. `send` takes a packet to the inbox of a target network."""

    def __init__(
        self,
        number: int,
        routes: Sequence[Route],
        board: Board,
        inbox: Inbox,
        send: Callable[[int, Key, Packet], None],
    ) -> None:
        self._cells, self._inbox, self._send = board.cells, inbox, send
        self._leaving = [route for route in routes if route.source == number]
        self._arriving = [route for route in routes if route.target == number]
        pairs = [(route, kind) for route in self._leaving + self._arriving for kind in (FORECAST, NEWS)]
        self._places = {(route.number, kind): board.places(route.links, kind) for route, kind in pairs}
        self._counts = dict.fromkeys(self._places, 0)

    def collect(self, kind: int, level: int) -> None:
        """Wait for the messages that a stage needs, and put them on the board."""
        for route in self._arriving:
            if route.needed_at == level:
                self._cells[self._places[route.number, kind]] = self._inbox.take(self._next(route, kind))

    def dispatch(self, kind: int, level: int) -> None:
        """Send on the messages that a stage wrote."""
        for route in self._leaving:
            if route.sent_at == level:
                packet = self._cells[self._places[route.number, kind]].tobytes()
                self._send(route.target, self._next(route, kind), packet)

    def stop(self) -> None:
        """Tell the networks downstream not to wait."""
        for route in self._leaving:
            for kind in (FORECAST, NEWS):
                self._send(route.target, self._next(route, kind), None)

    def _next(self, route: Route, kind: int) -> Key:
        self._counts[route.number, kind] += 1
        return route.number, kind, self._counts[route.number, kind]
