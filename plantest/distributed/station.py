"""One filter's model and estimate, as the kernels see them, and the step that they are to take."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.columns import Columns
from plantest.distributed.node import MATRIX, Node
from plantest.estimators.correction import Reading
from plantest.numerics.algebraic import Dae
from plantest.numerics.compiled import Differentiated
from plantest.numerics.structs import Struct
from plantest.numerics.transition import Transition

# The entries of a station's `status`. A filter that has restarted is FRESH until its next step, which stands
# still, and LOST to readings until the row's end. It is BLOWN when a kernel finds that it must restart.
# STRIKES counts its recent restarts.
LOST, STRIKES, FRESH, BLOWN = range(4)
# The entries of the news of a step; each is the largest over the filters. control.py says what follows from them.
UNSETTLED, UNHELD, COARSE, SHIFTED, OPENED, INFORMED, SURPRISE, NEARNESS = range(8)
NEWS = np.zeros(8)
# What is known exactly is measured against these shares of its size, in place of an sd.
STATE_FLOOR, INLET_FLOOR = 1e-6, 1e-4


class Step(NamedTuple):
    """A row's interval, or a piece of it. `inputs` has the plant's at its start, middle and end, and just after.

    `readings` are those at its end. Only the `last` step of a row has any, and is written to `out`.
    """

    dt: float
    inputs: Array
    readings: Array
    out: Array
    last: bool


class Station(Struct):
    """Arrays that Python shares with the kernels are changed in place.

    Each use of a field counts a reference, so the kernels give names to the fields that their loops use.
    """

    node: Node
    columns: Columns
    status: Array
    news: Array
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
    carrier: Dae
    jacobian: Differentiated
    explicit: bool  # whether the kernels may integrate it
    linear: bool
    kept: Transition
    kept_span: float = 0.0
    entries: Array
    middle: Array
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
