"""The arrays of one local filter, as the kernels see them."""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from plantest.arrays import Array, Indices
from plantest.distributed.columns import Columns
from plantest.estimators.correction import Reading
from plantest.numerics.algebraic import Dae
from plantest.numerics.compiled import Differentiated
from plantest.numerics.jit import borrowed, kernel

# The entries of a station's `status`: whether it sits this row out, its recent restarts, the span of the kept
# exponential (zero if there is none), and whether only WHOLE of `plain` is filled, the rest being as in `kept`.
LOST, STRIKES, SPAN, AS_KEPT = range(4)
WHOLE, LATE, NOISE = range(3)  # a transition's matrices, in a stack


class Station(NamedTuple):
    """The first group of arrays is its `Ekf`'s own. All are changed in place, and never replaced."""

    dae: Dae
    jacobian: Differentiated
    readings: Differentiated
    reported: Differentiated
    outlets: Differentiated
    reading: Reading
    point: Array
    prior: Array
    covariance: Array
    record: Array
    intensity: Array
    middle: Array
    entries: Array

    columns: Columns
    incoming: Indices
    outgoing: Indices
    correlated: bool
    has_direct: bool  # incoming links
    waits: bool  # for incoming links that are not direct
    keeping: float  # the movement for which an exponential is kept; negative if the kernels cannot advance it
    status: Array
    reference: Array
    outlet_jacobian: Array
    course: Array  # of the inlets and inputs: start, middle, end, and under the next inputs
    sd: Array
    trial: Array  # the point at the end of the interval
    kept: Array  # the propagator's exponential
    plain: Array  # this interval's transition with inlet errors that stay put
    coupled: Array  # and with those errors' own model; scratch that filters share, unless they have adapters


@kernel
def new_list(first: Station) -> Any:
    """A list of stations, which must outlive it. Made in Python, it would be compiled anew in every process."""
    stations = List()
    stations.append(borrowed(first))
    return stations


@kernel
def append(stations: Any, station: Station) -> None:
    """Add to such a list."""
    stations.append(borrowed(station))


@kernel
def picked(values: Array, places: Indices) -> Array:
    """values[places]."""
    result = np.empty(len(places))
    for i in range(len(places)):
        result[i] = values[places[i]]
    return result
