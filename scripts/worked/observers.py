"""Pisano, "Osservatori di stato ed osservatori dei disturbi" and "Progetto di un osservatore di stato"."""

from collections.abc import Iterator

import numpy as np

from plantest import linear
from plantest.linear import LinearSystem

from .figure import Figure

MINUTE = 1 / 60  # h


def building() -> LinearSystem:
    """Three rooms in a row, the outer two heated and the middle one measured. Time is in hours."""
    capacity = np.array([[0.4], [0.25], [0.8]])  # kWh/K
    wall, outside, heater = 1 / 3, 1 / 5, 4.0  # kW/K, kW/K, kW
    exchange = wall * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]]) - np.diag([outside, 0, outside])
    return LinearSystem(
        exchange / capacity,
        np.outer([1, 0, 1], [outside, heater]) / capacity,
        [0, 1, 0],
        states=["T1", "T2", "T3"],
        inputs=["outdoor", "heating"],
    )


def figures() -> Iterator[Figure]:
    yield from _building()
    companion = LinearSystem([[0, 0, 0.765], [1, 0, -2.11], [0, 1, 2.3]], C=[0, 0, 1], dt=1)
    gain = linear.luenberger(companion, [0.2] * 3).gain
    yield Figure("Companion form: gain for a triple pole at 0.2", [0.757, -1.99, 1.7], gain, 1e-10)
    yield from _servo()


def _servo() -> Iterator[Figure]:
    """The printed Ad has too few digits to give the printed gain. These round motor constants give both."""
    motor = LinearSystem([[0, 1, 0], [0, -1, 2], [0, -2, -300]], [0, 0, 100], [1, 0, 0]).discretise(0.1)
    printed = [1, 0.0951, 0.0006, 0, 0.9037, 0.006, 0, -0.006, -0.00004]
    yield Figure("DC servo: Ad, with its misprinted 0.006 read as 0.0006", printed, motor.A, 5e-5)
    observer = linear.luenberger(motor, [0.09, 0.1, 0.11])
    yield Figure("DC servo: poles achieved", [0.09, 0.1, 0.11], observer.poles.real, 1e-8)
    yield Figure("DC servo: gain", [1.603, 6.367, -49.173], observer.gain, 1e-3)


def _building() -> Iterator[Figure]:
    rooms = building()
    modes = linear.open_loop(rooms).poles.real
    yield Figure("Building: eigenvalues", [-3.4057, -1, -0.2610], modes, 5e-5)
    gain = linear.luenberger(rooms, 5 * modes).gain
    yield Figure("Building: gain for poles 5 times as fast", [2.6667, 18.6667, 51.3333], gain, 5e-5)
    gain = linear.luenberger(rooms, 50 * modes).gain
    yield Figure("Building: gain for poles 50 times as fast", [-108380, 230, 116580], gain, 5)
    sampled = rooms.discretise(MINUTE)
    transition = [
        [0.978172695903651, 0.013434870904240, 0.000150380887458],
        [0.021495793446784, 0.956752092900596, 0.021616098156750],
        [0.000075190443729, 0.006755030673984, 0.989025859248263],
    ]
    yield Figure("Building: Ad for one minute", transition, sampled.A, 2e-15)
    forcing = [
        [0.008242052304652, 0.164841046093036],
        [0.000136015495871, 0.002720309917411],
        [0.004143919634024, 0.082878392680476],
    ]
    yield Figure("Building: Bd for one minute", forcing, sampled.B, 2e-15)
    published = [-20.106692804654561, 0.493950648053625, 24.194177361303559]
    gain = linear.luenberger(sampled, [0.8, 0.81, 0.82]).gain
    yield Figure("Building: discrete gain for poles 0.8, 0.81, 0.82", published, gain, 1e-9)
    gain = linear.luenberger(linear.with_disturbances(rooms, ["outdoor"]), [-2, -3, -4, -5]).gain
    published = [60.625, 9.333333, -24.791667, 135]
    yield Figure("Building: gain with the outdoor temperature unknown", published, gain, 5e-7)
