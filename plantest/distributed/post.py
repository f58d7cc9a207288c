"""Carry packets along the edges that join two actors."""

import pickle
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

Key = tuple[
    int, int, int, int
]  # the run, the sending and the receiving part, and a count: threads may reorder
Packet = bytes | None  # None says that the sender has stopped


class SenderStopped(Exception):
    """A neighbour has met a blow-up, or heard of one, and will send no more."""


class Post:
    """`deliver` takes a packet to the `put` of the post where a part lives. `put` may be called from a thread."""

    def __init__(self, deliver: Callable[[int, Key, Packet], object]) -> None:
        self._deliver, self._arrived = deliver, threading.Condition()
        self._packets: dict[Key, Packet] = {}
        self._run, self._counts = 0, Counter[tuple[int, int]]()

    def begin(self) -> None:
        """Start on a block of rows, and forget what an earlier one left when it was stopped."""
        with self._arrived:
            self._run, self._counts = self._run + 1, Counter()
            self._packets = {key: packet for key, packet in self._packets.items() if key[0] >= self._run}

    def send(self, sender: int, receiver: int, message: dict[str, Any] | None) -> None:
        """Post a message from one part to another. As bytes it travels fastest, and its arrays arrive writable."""
        self._deliver(
            receiver, self._next(sender, receiver), None if message is None else pickle.dumps(message)
        )

    def put(self, key: Key, packet: Packet) -> None:
        """Take a packet in."""
        with self._arrived:
            self._packets[key] = packet
            self._arrived.notify()

    def receive(self, sender: int, receiver: int) -> dict[str, Any]:
        """Wait for the next packet from one part to another."""
        key = self._next(sender, receiver)
        with self._arrived:
            self._arrived.wait_for(lambda: key in self._packets)
            packet = self._packets.pop(key)
        if packet is None:
            raise SenderStopped
        return pickle.loads(packet)

    def stop(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Tell the receiver of each pair not to wait for its sender."""
        for sender, receiver in pairs:
            self.send(sender, receiver, None)

    def _next(self, sender: int, receiver: int) -> Key:
        self._counts[sender, receiver] += 1
        return self._run, sender, receiver, self._counts[sender, receiver]
