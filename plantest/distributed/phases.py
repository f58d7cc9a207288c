"""The four phases of a row, run for many local filters in one compiled call.

FORESEE needs the forecasts of a filter's direct links, and PREDICT all of them. ANNOUNCE needs the news of its
direct links, and CONCLUDE all of it.
"""

from typing import Any, NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.columns import scatter
from plantest.distributed.receiving import absorb, aim, arrive, couple
from plantest.distributed.sending import post_covariance, send_forecast, send_news
from plantest.distributed.station import AS_KEPT, LATE, LOST, NOISE, SPAN, STRIKES, WHOLE, Station, picked
from plantest.estimators.correction import describe, read
from plantest.numerics.covariance import expected_sd, spread
from plantest.numerics.dense import assign, copy_into
from plantest.numerics.jit import inlined, kernel
from plantest.numerics.runge_kutta import integrate
from plantest.numerics.transition import TOLERANCE, corrected, movements, trace

FORESEE, PREDICT, ANNOUNCE, CONCLUDE = range(4)
# Why a phase stopped. The trial needs `Propagator.advance` or `Flow.advance`, or the filter blew up.
DONE, PROPAGATE, INTEGRATE, BLOWN = range(4)
FORGIVEN_PER_ROW = 0.01  # restarts


class Row(NamedTuple):
    """One row for all filters. `inputs` holds the course of each; `cells` is the board, and `out` the record."""

    dt: float
    inputs: Array
    readings: Array
    cells: Array
    out: Array


@kernel
def run_phase(
    phase: int, stations: Any, members: Indices, start: int, helped: bool, row: Row
) -> tuple[int, int]:
    """Take the stations `members[start:]` through a phase. Gives the place reached, and why it stopped there.

    Python then does what a kernel cannot, and calls again from that place: as `helped` if it moved the trial.
    """
    for m in range(start, len(members)):
        s = stations[members[m]]
        # A filter that has sent a forecast keeps its transition, and needs a new path only for new inlets.
        afresh = phase == FORESEE or len(s.outgoing) == 0 or s.status[LOST] > 0
        if phase == FORESEE or (phase == PREDICT and (afresh or s.waits)):
            need = DONE if helped and m == start else _advance(s, row, phase == PREDICT, afresh)
            if need != DONE:
                return m, need
        if phase in (FORESEE, PREDICT):
            whole, rest = s.plain[WHOLE], s.kept if s.status[AS_KEPT] else s.plain
            couple(
                s.incoming, row.cells, phase == PREDICT, s.correlated, s.dae.states, whole, rest, s.coupled
            )
        if phase == FORESEE:
            blown = _foresee(s, row)
        elif phase == PREDICT:
            blown = _predict(s, row)
        else:
            blown = _hear(s, row, phase == ANNOUNCE)
        if blown:
            return m, BLOWN
    return len(members), DONE


@inlined
def _foresee(s: Station, row: Row) -> bool:
    """Send the forecast, from a trial in which the inlets that have not been heard were held."""
    points, C, F, Q = (
        (s.point, s.middle, s.trial, s.trial),
        s.outlet_jacobian,
        s.coupled[WHOLE],
        s.coupled[NOISE],
    )
    return send_forecast(s.dae, s.outlets, s.outgoing, row.cells, points, s.course, C, s.covariance, F, Q)


@inlined
def _predict(s: Station, row: Row) -> bool:
    """Take the trial for the prediction, and correct it with the filter's own readings."""
    copy_into(s.point, s.trial)
    assign(s.covariance, spread(s.covariance, s.coupled[WHOLE], s.coupled[NOISE]))
    arrive(s.incoming, row.cells, s.course, s.point[s.dae.states :], s.reference)
    if len(s.outgoing):
        post_covariance(s.outgoing, row.cells, s.outlet_jacobian, s.covariance, 0)
    copy_into(s.prior, s.point)
    inputs, readings = picked(row.inputs[3], s.columns.inputs), picked(row.readings, s.columns.sensors)
    for j in range(len(readings) if s.status[LOST] else 0):
        readings[j] = np.nan
    return read(s.dae, s.readings, s.reading, s.point, s.covariance, inputs, readings)


@inlined
def _hear(s: Station, row: Row, direct: bool) -> bool:
    """Take in the news of the direct links and send one's own; or take in the rest and record the row."""
    P, count = s.covariance, s.dae.states + s.reported.size
    listens = s.has_direct if direct else s.waits
    if listens and absorb(s.dae, s.incoming, row.cells, direct, s.point, s.prior, P, s.reference):
        return True
    if direct:
        return send_news(s.outlets, s.outgoing, row.cells, s.point, s.prior, s.outlet_jacobian, P)
    if describe(s.dae, s.reported, s.point, P, s.record[:count], s.record[count : 2 * count]):
        return True
    scatter(s.columns, s.record, row.out)
    s.status[LOST], s.status[STRIKES] = 0.0, max(s.status[STRIKES] - FORGIVEN_PER_ROW, 0.0)
    return False


@inlined
def _advance(s: Station, row: Row, heard_all: bool, with_transition: bool) -> int:
    """Set the course, and move the trial along it if explicit steps and the kept exponential will do."""
    dt, inlets = 0.0 if s.status[LOST] else row.dt, len(s.reference)
    for k in range(len(s.course)):
        for j in range(len(s.columns.inputs)):
            s.course[k, inlets + j] = row.inputs[k, s.columns.inputs[j]]
    aim(s.incoming, row.cells, heard_all, s.correlated, s.point[s.dae.states :], s.reference, s.course)
    if not with_transition and not (s.correlated and s.dae.states and dt):
        return DONE
    copy_into(s.trial, s.point)
    if not s.dae.states:
        copy_into(s.middle, s.point)
        return DONE
    path = s.course[:3]
    if not with_transition:
        return DONE if s.keeping >= 0 and integrate(s.dae, s.trial, path, dt, 0.0, 1.0, s.sd) else INTEGRATE
    copy_into(s.sd, expected_sd(s.covariance, s.intensity, dt))
    if s.keeping < 0 or not dt or abs(dt - s.status[SPAN]) > 1e-9 * dt:
        return PROPAGATE
    if not trace(s.dae, s.jacobian.handle, s.trial, s.middle, path, dt, 0.0, 1.0, s.sd, s.entries):
        return PROPAGATE
    moved, drifted = movements(s.jacobian.pattern, s.entries, s.sd, dt)
    if moved > TOLERANCE or drifted > s.keeping:
        return PROPAGATE
    assign(s.plain[WHOLE], corrected(s.kept[WHOLE], s.kept[LATE], s.jacobian.pattern, s.entries, dt))
    s.status[AS_KEPT] = 1.0
    return DONE
