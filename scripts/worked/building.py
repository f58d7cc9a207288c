"""Pisano's Kalman filter for the three rooms, and his EKF on a thermistor. He shows plots, and no figures."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

import plantest as pt
from plantest import linear

from .figure import Claim, Figure
from .observers import MINUTE, building

Q, R, GUESS, TRUTH = 0.5, 0.005, [17.0, 17.0, 17.0], [21.0, 22.0, 25.0]


def with_thermistor(start: list[float]) -> pt.Flowsheet:
    """The sampled building, read by a resistance that falls with the middle room's temperature."""
    step, unit = building().discretise(MINUTE), pt.Unit("rooms", period=MINUTE)
    noise = (Q / MINUTE) ** 0.5
    T = [
        unit.state(name, value, noise=noise, initial_sd=1)
        for name, value in zip(step.states, start, strict=True)
    ]
    inputs = ca.vertcat(unit.parameter("outdoor", 10.0), unit.parameter("heating", 0.5))
    for k, room in enumerate(T):
        unit.update(room, (step.A @ ca.vertcat(*T) + step.B @ inputs)[k])
    plant = pt.Flowsheet("h", dt=MINUTE)
    plant.add(unit)
    plant.sensor("resistance", ca.exp(-0.04 * T[1] + 3.4), R**0.5)
    return plant


def figures() -> Iterator[Figure | Claim]:
    rooms = replace(building().discretise(MINUTE), Q=Q, R=R)
    data, _ = linear.simulate(rooms, {"outdoor": np.full(1441, 10.0), "heating": 0.5}, TRUTH, seed=0)
    gain = linear.kalman_filter(rooms, data, GUESS, covariance=1).gain[-1]
    limit = linear.stationary_filter(rooms).gain
    yield Figure("The Kalman gain settles: its limit, and the gain after a day", limit, gain, 1e-6)

    readings = pt.simulate(with_thermistor(TRUTH), 6, seed=0).data
    ours = pt.estimate(with_thermistor(GUESS), readings, screen=False).mean.to_numpy()
    x, P, expected = np.array(GUESS), np.eye(3), []
    for reading in readings["resistance"]:
        predicted = np.exp(-0.04 * x[1] + 3.4)
        H = np.array([0, -0.04 * predicted, 0])
        K = P @ H / (H @ P @ H + R)
        x, P = x + K * (reading - predicted), P - np.outer(K, H @ P)
        expected.append(x)
        x, P = rooms.A @ x + rooms.B @ [10, 0.5], rooms.A @ P @ rooms.A.T + Q * np.eye(3)
    difference = np.abs(ours - expected).max()
    statement = (
        "Thermistor: his EKF equations, with the sensor linearised at the prediction, not the old estimate"
    )
    yield Claim(statement, f"differs from them by {difference:.1e} K at most in 6 h", difference < 1e-8)
