"""Simulated records of a given number of rows, at even and at uneven times."""

import numpy as np
import pandas as pd

import plantest as pt
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.steady import started
from plantest.numerics.stochastic import NoisyFlow


def simulated(plant: pt.Flowsheet, rows: int) -> pt.Simulation:
    return pt.simulate(plant, (rows - 1) * plant.dt, seed=1)


def uneven(plant: pt.Flowsheet, rows: int) -> pt.Simulation:
    """As `simulated`, with the same held inputs, but each interval is from 0.5 to 1.5 times the usual one."""
    system, random = started(plant)[1], np.random.default_rng(1)
    inputs = simulated(plant, rows).data[[tag.tag for tag in system.inputs]]
    times = np.append(0.0, np.cumsum(random.uniform(0.5, 1.5, rows - 1) * plant.dt))
    flow, point = Flow(system), system.point()
    stepper, truth, readings = NoisyFlow(flow, random), [], []
    for k, values in enumerate(inputs.to_numpy()):
        if k:
            stepper.advance(
                point, Interval(times[k - 1], times[k] - times[k - 1], held(point[system.input_slice]))
            )
        point[system.input_slice] = values
        flow.settle(point)
        truth.append(point[: flow.size].copy())
        readings.append(
            random.normal(flow.values(flow.functions.readings, point), [s.sd for s in system.sensors])
        )
    index = pd.Index(times, name="time")
    read = pd.DataFrame(readings, index, [sensor.tag for sensor in system.sensors])
    return pt.Simulation(
        inputs.set_axis(index).join(read), pd.DataFrame(truth, index, [state.name for state in system.states])
    )
