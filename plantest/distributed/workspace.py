"""One filter's model and estimate, as the kernels see them, and the step that they are to take."""

from typing import NamedTuple

from plantest.arrays import Array, Indices
from plantest.distributed.columns import Columns
from plantest.distributed.node import MATRIX, Node
from plantest.estimators.correction import Reading
from plantest.numerics.algebraic import Dae
from plantest.numerics.compiled import Differentiated
from plantest.numerics.jit import kernel
from plantest.numerics.propagation import Propagation
from plantest.numerics.structs import Struct

# What is known exactly is measured against these shares of its size, in place of an sd.
STATE_FLOOR, INLET_FLOOR = 1e-6, 1e-4
FORGIVEN_PER_ROW = 0.01  # restarts


class Status(Struct):
    """How a filter stands after a blow-up. Checkpoints hold the fields in this order."""

    lost: bool = False  # whether it has restarted in this row, and so takes no readings
    restarts: float = 0.0  # the recent ones
    fresh: bool = False  # whether it has restarted since its last step; the next then stands still
    diverged: bool = False  # whether a kernel has found that it must restart


@kernel
def end_row(status: Status) -> None:
    """Take readings again, and let past restarts fade."""
    status.lost, status.restarts = False, max(status.restarts - FORGIVEN_PER_ROW, 0.0)


class Indicators(NamedTuple):
    """What error control needs to know of a step, in one filter or at most over all."""

    unsettled: float = 0.0  # sds, that another pass would move an inlet or a state
    unheld: float = 0.0  # the same from inlets that stay as they were
    coarse: float = 0.0  # sds, that the streams' parabolas may miss
    shifted: float = 0.0  # the factor in a variance, or in a reading's worth, since the memories were chosen
    opened: float = 0.0  # that in the variance which an inlet brings
    informed: float = 0.0  # whether a reading is used
    surprise: float = 0.0  # sds of an innovation
    nearness: float = 0.0  # a state's sd over its distance from a bound


class Step(NamedTuple):
    """A row's interval, or a piece of it. `inputs` has the plant's at its start, middle and end, and just after.

    `readings` are those at its end. Only the `last` step of a row has any, and is written to `out`.
    """

    dt: float
    inputs: Array
    readings: Array
    out: Array
    last: bool


class Workspace(Struct):
    """Arrays that Python shares with the kernels are changed in place.

    Each use of a field counts a reference, so the kernels give names to the fields that their loops use.
    """

    node: Node
    columns: Columns
    status: Status
    indicators: Indicators = Indicators()
    # The part's EKF.
    dae: Dae
    readings: Differentiated
    reported: Differentiated
    outlets: Differentiated
    reading: Reading  # its `memory` is a copy of `screen`, until the step is taken
    screen: Array
    point: Array
    prior: Array
    covariance: Array
    record: Array
    intensity: Array
    added: Array = MATRIX  # to the states' covariance since the last step, by a restart or an adapter
    # The propagator of `course.with_courses`. `origin` and `trial` are its points at the step's two ends.
    augmented: Dae
    propagation: Propagation
    explicit: bool  # whether the kernels may integrate it
    origin: Array
    trial: Array
    path: Array
    sd: Array
    # The streams. `inlet_now` and `outlet_now` place each variable's value just after the step among its numbers.
    inlet_now: Indices
    outlet_now: Indices
    used_now: Indices  # the inlets whose value just after the step is read, reported or passed on
    watched: Array  # from the inlets' numbers to what is estimated of them: those values, then their bends
    safe: Array  # the last guess along which the unit could be integrated
    inlet_sd: Array  # before the last readings
    overlooked: float = 0.0  # by `curvature.overlooked`
    # The states' prior variances, the factor by which each reading cuts its own, and the share of those variances
    # that each inlet brings: now, and when the memories were chosen.
    sizes: Array
    chosen_at: Array
    strayed: bool = False  # whether the last correction was more than the streams can follow linearly
    listened: bool  # whether adapters need the whitened innovations
    in_full: bool  # whether Python needs the node's large matrices; else they go at once, to spare the cache
