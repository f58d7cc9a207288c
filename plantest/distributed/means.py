"""The exchange of Carinci's thesis: a filter holds its neighbours' means over the interval, as if exact."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from plantest.arrays import Array
from plantest.distributed.channel import Channel
from plantest.distributed.instant import Instant
from plantest.distributed.network import Network
from plantest.distributed.part_ekf import PartEkf, Scheme
from plantest.distributed.tree import Branch
from plantest.distributed.workspace import end_row
from plantest.errors import DivergenceError
from plantest.numerics.flow import Interval


class MeansNetwork(Network):
    """The streams are brought up to date twice in a row: after the prediction, and after the readings."""

    def __init__(self, branches: Sequence[Branch], scheme: Scheme, channel: Channel) -> None:
        super().__init__(channel)
        self.filters = [PartEkf(branch, scheme) for branch in branches]
        self._streams = Instant(branches, self.filters, channel)
        self.tree = self._streams.tree

    def take_row(self, time: float, dt: float, inputs: Array, readings: Array, out: Array) -> None:
        """As `Network.take_row`."""

        def predict(ekf: PartEkf) -> None:
            inlets, own = ekf.point[len(ekf.system.states) : ekf.flow.size], inputs[:, ekf.columns.inputs]
            span, path = 0.0 if ekf.status.read().lost else dt, np.empty((3, len(inlets) + own.shape[1]))
            path[:, : len(inlets)], path[:, len(inlets) :] = inlets, own[:3]
            ekf.predict(Interval(time - span, span, path))
            ekf.point[ekf.system.input_slice] = own[3]

        def correct(ekf: PartEkf) -> None:
            own = readings[ekf.columns.sensors]
            ekf.correct(inputs[3, ekf.columns.inputs], np.nan * own if ekf.status.read().lost else own)

        def conclude(ekf: PartEkf) -> None:
            ekf.flow.settle(ekf.point)
            ekf.conclude()
            out[ekf.columns.target] = ekf.record.flat[:-1]
            out[-1] += ekf.record.flat[-1]
            end_row(ekf.status)

        for stage in (predict, correct, conclude):
            if stage is not predict:
                self._streams.solve(time, partial(_with_restart, PartEkf.raise_divergence, time, again=False))
            for ekf in self.filters:
                _with_restart(stage, time, ekf)


def _with_restart(stage: Callable[[PartEkf], None], time: float, ekf: PartEkf, again: bool = True) -> None:
    """Take a filter through a stage. If it blows up, restart it, and try `again`."""
    try:
        stage(ekf)
    except DivergenceError as error:
        ekf.restart(error, time)
        if again:
            _with_restart(stage, time, ekf)
