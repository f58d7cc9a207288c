"""What the runners of both exchanges share: the filters of a piece of the tree, taken through rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.channel import Channel, SenderStopped
from plantest.distributed.part_ekf import PartEkf
from plantest.distributed.subtree import Subtree
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved, prefixed


class Network(ABC):
    """A `Runner`. The filters' saved arrays lie under the numbers of their parts."""

    tree: Subtree
    filters: Sequence[PartEkf]

    def __init__(self, channel: Channel) -> None:
        self.events: list[Event] = []
        self.channel = channel

    @abstractmethod
    def take_row(self, time: float, dt: float, inputs: Array, readings: Array, out: Array) -> None:
        """Take one row. `inputs` holds them at the interval's start, middle and end, and from then on."""

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`. If a filter of another actor blows up, this stops without a word."""
        inputs = np.ascontiguousarray(np.concatenate([rows.path, rows.inputs[:, None]], axis=1))
        out[:, -1] = 0.0
        self.channel.begin()
        try:
            for row in zip(
                rows.time.tolist(), rows.dt.tolist(), inputs, rows.readings.copy(), out, strict=True
            ):
                self.take_row(*row)
            self.tree.finish()
        except SenderStopped:
            self.tree.stop()
        except DivergenceError:
            self.tree.stop()
            raise
        finally:
            for local in self.filters:
                self.events += local.events
                local.events.clear()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return {
            k: v for local in self.filters for k, v in prefixed(str(local.part.number), local.save()).items()
        }

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`. Entries of other parts are passed over."""
        parts = by_part(saved)
        for local in self.filters:
            local.load(parts[local.part.number])

    def close(self) -> None:  # noqa: B027
        """There is nothing to end."""


def by_part(saved: Saved) -> dict[int, Saved]:
    """What was saved, by the number of each part."""
    parts: dict[int, Saved] = {}
    for key, value in saved.items():
        number, _, name = key.partition("/")
        parts.setdefault(int(number), {})[name] = value
    return parts
