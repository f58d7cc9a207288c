"""What a plant's own movement, from its noise and its inputs, tells about its tracked parameters.

A parameter that multiplies something can be hidden at rest and plain in motion. So a filter's covariance is
run along one simulated path. What it learns there beyond the linear model is put into that model as a direct
reading of the parameter, with the variance that makes the two agree.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from plantest.analysis.precision import covariance_after
from plantest.analysis.snapshot import Snapshot
from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.estimators.ekf import Ekf
from plantest.model.system import System
from plantest.model.variables import Input
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.stochastic import NoisyFlow

DOUBLINGS, FEWER_DOUBLINGS, MANY_STATES = 12, 10, 150  # the path has 2^doublings rows
DIFFUSE = 1e6  # times the parameters' prior variances, so that one prior cannot pass for news of another
LEAST_VARIANCE_RATIO = 2.0  # the ratio of the variances at rest and in motion from which the motion counts
MATCHINGS, MATCHED = 15, 0.02


def in_motion(system: System, model: Snapshot, fixed: Collection[str]) -> tuple[Snapshot, list[str]]:
    """The model with those readings, and the parameters that got one. Inputs that drive `fixed` names rest."""
    tracked = np.flatnonzero([v.kind == "parameter" for v in system.states])
    if not len(tracked) or not system.sensors:
        return model, []
    doublings = DOUBLINGS if len(system.states) <= MANY_STATES else FEWER_DOUBLINGS
    unread = (model.start + 2**doublings * model.Q.diagonal())[tracked]
    start = model.start.copy()
    start[tracked] = DIFFUSE * unread
    scale = model.rows.diagonal() ** 2
    with np.errstate(all="ignore"):
        try:
            moving = (_along_a_path(system, start * scale, model.dt, 2**doublings, fixed) / scale)[tracked]
            resting = covariance_after(replace(model, start=start), doublings).diagonal()[tracked]
        except (DivergenceError, np.linalg.LinAlgError):  # a plant that runs away is judged at its start
            return model, []
    helped = (
        (moving > 0) & (moving < unread) & (LEAST_VARIANCE_RATIO * moving < resting) & np.isfinite(resting)
    )
    which, wanted = tracked[helped], moving[helped]
    C, noise = np.vstack([model.C, np.eye(len(start))[which]]), 2**doublings * wanted
    for _ in range(MATCHINGS if len(which) else 0):
        trial = replace(model, C=C, R=np.append(model.R, noise), start=start)
        ratio = covariance_after(trial, doublings).diagonal()[which] / wanted
        if not (ratio > 0).all():
            return model, []
        if np.abs(ratio - 1).max() < MATCHED:
            break
        noise /= ratio**1.5
    return replace(model, C=C, R=np.append(model.R, noise)), [system.states[k].name for k in which]


def _along_a_path(system: System, start: Array, dt: float, rows: int, fixed: Collection[str]) -> Array:
    """The last variances of a filter that is linearised about the true path, on which parameters stay put."""
    system = replace(  # a part's inlets become inputs at rest
        system,
        inlets=(),
        inputs=(*(Input(v.name, (v.name,)) for v in system.inlets), *system.inputs),
        nominal_inputs=(*(v.value for v in system.inlets), *system.nominal_inputs),
    )
    ekf, random = Ekf(system, screen=False), np.random.default_rng(0)
    ekf.covariance[:] = np.diag(start)
    steady = tuple(replace(v, noise=0.0) if v.kind == "parameter" else v for v in system.states)
    flow, point = ekf.flow, system.point()
    plant = NoisyFlow(Flow(replace(system, states=steady)), random)
    ranges = [
        tag.excitation if tag.excitation and tag.targets[0] not in fixed else (nominal, nominal)
        for tag, nominal in zip(system.inputs, system.nominal_inputs, strict=True)
    ]
    low, high = np.reshape(ranges, (-1, 2)).T
    for row, inputs in enumerate(random.uniform(low, high, (rows, len(low)))):
        interval = Interval(row * dt, dt, held(point[system.input_slice]))
        ekf.predict(interval)
        plant.advance(point, interval)
        point[system.input_slice] = inputs
        flow.settle(point)
        ekf.point[:] = point
        ekf.correct(inputs, flow.values(flow.functions.readings, point))
    return ekf.covariance.diagonal()
