"""Carry packets along the edges that join two actors."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NoReturn


class SenderStopped(Exception):
    """A neighbour has met a blow-up, or heard of one, and will send no more."""


class PacketLost(Exception):
    """A later packet has come in its place."""


def _nowhere(sender: int, receiver: int, *_: bytes) -> NoReturn:
    raise LookupError(f"No channel goes from part {sender} to part {receiver}.")


class Channel:
    """`put` sends a packet from one part to another, and `get` waits for the next between them, in their order.

    Packets are numbered: one that comes twice is dropped, and one that is missing raises `PacketLost`.
    Filters that are all in one process need neither function.
    """

    def __init__(
        self, put: Callable[[int, int, bytes], object] = _nowhere, get: Callable[[int, int], bytes] = _nowhere
    ) -> None:
        self._put, self._get, self._run = put, get, 0
        self._sent, self._received = Counter[tuple[int, int]](), Counter[tuple[int, int]]()

    def begin(self) -> None:
        """Start on a block of rows. What an earlier one left unread when it was stopped will be passed over."""
        self._run += 1

    def send(self, sender: int, receiver: int, message: dict[str, Any] | None) -> None:
        """Send a message from one part to another. As bytes it travels fastest, and its arrays arrive writable."""
        self._sent[sender, receiver] += 1
        self._put(sender, receiver, pickle.dumps((self._sent[sender, receiver], self._run, message)))

    def receive(self, sender: int, receiver: int) -> dict[str, Any]:
        """Wait for the next message from one part to another."""
        run, message = -1, None
        while run < self._run:
            due = self._received[sender, receiver] + 1
            number, *content = pickle.loads(self._get(sender, receiver))
            if number > due:
                raise PacketLost(f"Packet {due} from part {sender} to part {receiver} was lost.")
            if number == due:
                self._received[sender, receiver], (run, message) = number, content
        if message is None:
            raise SenderStopped
        return message

    def stop(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Tell the receiver of each pair not to wait for its sender."""
        for sender, receiver in pairs:
            self.send(sender, receiver, None)
