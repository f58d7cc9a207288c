"""What every estimator does, and what it gives for each row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.errors import DivergenceError
from plantest.model.system import System
from plantest.numerics.flow import Interval

Saved = dict[str, Array]
ABSENT, USED, SPIKE, STUCK = range(4)  # the verdicts on a reading


class Event(NamedTuple):
    """Something that happened to `name` during a run, at `time` after the first row.

    The kinds "noise" and "sensor_sd" give a level that was learnt. Others, such as "restart", are counted.
    """

    time: float
    kind: str
    name: str
    value: float = 0.0


class Record:
    """Named views of one flat array, which holds the result of one row or, in two dimensions, of many.

    `mean` and `sd` follow `System.variables`; `innovation`, `innovation_sd` and `verdict` follow the sensors.
    """

    def __init__(self, variables: int, sensors: int, rows: int | None = None) -> None:
        width = 2 * variables + 3 * sensors + 1
        self.flat = np.zeros(width if rows is None else (rows, width))
        edges = accumulate([0, variables, variables, sensors, sensors, sensors, 1])
        self.mean, self.sd, self.innovation, self.innovation_sd, self.verdict, self.log_likelihood = (
            self.flat[..., start:stop] for start, stop in pairwise(edges)
        )

    @classmethod
    def of(cls, system: System, rows: int | None = None) -> "Record":
        """An empty record for a system."""
        return cls(len(system.variables), len(system.sensors), rows)

    def __reduce__(self) -> tuple[type, tuple[int, int, int | None], Array]:
        """A copy is made anew, so that its fields are views of its own array."""
        rows = len(self.flat) if self.flat.ndim > 1 else None
        return type(self), (self.mean.shape[-1], self.verdict.shape[-1], rows), self.flat

    def __setstate__(self, flat: Array) -> None:
        self.flat[...] = flat


class Estimator(ABC):
    """Steps through rows: `predict` over the interval before a row, then `update` with the row.

    The first row has an interval of zero. A blow-up raises `DivergenceError`.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.record = Record.of(system)
        self.events: list[Event] = []

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        for k, (time, dt) in enumerate(zip(rows.time.tolist(), rows.dt.tolist(), strict=True)):
            try:
                self.predict(Interval(time - dt, dt, rows.path[k]))
                self.update(rows.inputs[k], rows.readings[k])
            except DivergenceError as error:
                error.time = time
                raise
            out[k] = self.record.flat

    @abstractmethod
    def predict(self, interval: Interval) -> None:
        """Move the estimate to the end of the interval."""

    @abstractmethod
    def update(self, inputs: Array, readings: Array) -> None:
        """Take the row's inputs and its readings, NaN where absent, and fill `record`."""

    @abstractmethod
    def save(self) -> Saved:
        """Copies of all that later steps depend on."""

    @abstractmethod
    def load(self, saved: Saved) -> None:
        """Return to what `save` gave, without keeping or changing its arrays."""


class Runner(Protocol):
    """Takes one estimator, or a network of them, through blocks of rows."""

    events: list[Event]

    def run(self, rows: Rows, out: Array) -> None:
        """Write each row's flat record into `out`. A `DivergenceError` has its row's time from `rows`."""

    def save(self) -> Saved:
        """As `Estimator.save`."""

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""

    def close(self) -> None:
        """End whatever processes it started."""


class Single:
    """The runner of one estimator of the whole plant."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.events = estimator.events
        self.save, self.load = estimator.save, estimator.load

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        self.estimator.run(rows, out)

    def close(self) -> None:
        """There is nothing to end."""


def prefixed(prefix: str, saved: Mapping[str, Array]) -> Saved:
    """The entries under a prefix, so that those of several objects can share one dictionary."""
    return {f"{prefix}/{key}": value for key, value in saved.items()}


def under(prefix: str, saved: Mapping[str, Array]) -> Saved:
    """The inverse of `prefixed`."""
    return {key[len(prefix) + 1 :]: value for key, value in saved.items() if key.startswith(f"{prefix}/")}
