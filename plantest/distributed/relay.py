"""The distributed filter in one process: all of a plant's parts, or one actor's share.

Where streams flow one way, the parts are cut into networks that fit in the processor's cache. Each takes a few
rows, and hands its messages on to the next. The estimates do not depend on those cuts.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.columns import Columns
from plantest.distributed.local_filter import Scheme
from plantest.distributed.network import Network
from plantest.distributed.packing import Layout, lay_out
from plantest.distributed.partition import Part
from plantest.distributed.post import Inbox, Key, Packet, Post, SenderStopped
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved, prefixed

STRIDE = 4  # rows; an actor lags this far behind the one upstream


class Relay:
    """A runner. An actor's has the plant's `layout`, and `deliver`s packets to the `inbox` of another actor."""

    def __init__(
        self,
        parts: Sequence[Part],
        columns: Sequence[Columns],
        scheme: Scheme,
        layout: Layout | None = None,
        deliver: Callable[[int, dict[Key, Packet]], object] | None = None,
    ) -> None:
        self.events: list[Event] = []
        self.inbox, self._deliver = Inbox(), deliver
        self._layout = layout = layout or lay_out(parts, 1)
        self._outbox: dict[int, dict[Key, Packet]] = {}
        members: dict[int, list[int]] = {}
        for k, part in enumerate(parts):
            members.setdefault(layout.network[part.number], []).append(k)
        self._networks = {
            number: Network(
                [parts[k] for k in own],
                [columns[k] for k in own],
                scheme,
                partial(Post, number, layout.routes, inbox=self.inbox, send=self._send),
            )
            for number, own in sorted(members.items())
        }
        self._filters = [local for network in self._networks.values() for local in network.filters]

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`. After a blow-up, each network goes on for as long as it gets its messages."""
        inputs = np.ascontiguousarray(np.concatenate([rows.path, rows.inputs[:, None]], axis=1))
        steps = list(
            zip(rows.time.tolist(), rows.dt.tolist(), inputs, rows.readings.copy(), out, strict=True)
        )
        going, errors, out[:, -1] = list(self._networks.values()), [], 0.0
        for start in range(0, len(steps), STRIDE):
            for network in going.copy():
                try:
                    for step in steps[start : start + STRIDE]:
                        network.step(*step)
                except (DivergenceError, SenderStopped) as error:
                    errors += [error] if isinstance(error, DivergenceError) else []
                    network.post.stop()
                    going.remove(network)
                self._flush()
        for local in self._filters:
            self.events += local.ekf.events
            local.ekf.events.clear()
        if errors:
            raise min(errors, key=lambda error: error.time or 0.0)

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

    def _send(self, target: int, key: Key, packet: Packet) -> None:
        if target in self._networks:
            return self.inbox.put({key: packet})
        self._outbox.setdefault(self._layout.actor[target], {})[key] = packet
        return None if self._layout.one_way else self._flush()

    def _flush(self) -> None:
        while self._deliver and self._outbox:
            self._deliver(*self._outbox.popitem())
