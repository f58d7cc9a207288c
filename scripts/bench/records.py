"""Simulated records of a given number of rows, at even and at uneven times, and a small plant."""

import casadi as ca
import numpy as np
import pandas as pd

import plantest as pt
from plantest import units
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.steady import started
from plantest.numerics.stochastic import NoisyFlow


def reactor() -> pt.Flowsheet:
    """The first reactor of the purge plant, alone."""
    reaction = units.Reaction(
        {"A": -1, "B": 1},
        lambda c, T, k: k * ca.exp(4000 * (1 / 340 - 1 / T)) * c["A"],
        heat=20000.0,
        parameters={"k": 1.2},
    )
    coolant = units.PI(setpoint=340.0, bias=5.0, gain=0.8, reset_time=0.5)
    plant = pt.Flowsheet("h", name="reactor", start="steady", dt=0.05)
    plant.add(
        units.feed("feed", flow=8.0, cA=7.5, cB=0.0, cI=0.5, T=330.0, units={"flow": "m3/h"}),
        units.cstr(
            "first",
            {"A": 4.0, "B": 3.0, "I": 1.0},
            [reaction],
            area=3.0,
            level=1.5,
            temperature=340.0,
            outflow=units.PI(setpoint=1.5, bias=11.0, gain=12.0, reset_time=2.0),
            jacket=units.Jacket(2500.0, 12.0, 0.5, 300.0, coolant),
            heat_capacity=3000.0,
            concentration_noise=0.05,
        ),
    )
    plant.connect("feed.outlet", "first.inlet")
    plant.input("FT100", "feed.flow", excitation=(6.0, 10.0))
    plant.sensor("LT101", "first.h", 0.02)
    plant.sensor("TT101", "first.T", 0.1)
    return plant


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
