"""Chisci, "Stima dello stato di un sistema dinamico". Its closed forms, at numbers of our own."""

from collections.abc import Iterator

import numpy as np

from plantest import linear
from plantest.linear import LinearSystem

from .figure import Figure

a, b, q, r, T = 1.3, -0.4, 0.7, 0.2, 0.5
EXACT = 1e-10


def figures() -> Iterator[Figure]:
    yield from _observers()
    yield from _discrete()
    yield from _continuous()
    yield from _whiteness()


def _observers() -> Iterator[Figure]:
    moving = LinearSystem([[1, T], [0, 1]], C=[1, 0], dt=T)
    yield Figure("Deadbeat gain (2, 1/T)", [2, 1 / T], linear.deadbeat(moving).gain, EXACT)
    hidden = LinearSystem([[b, 1], [0, a]], C=[0, 1], dt=1)
    poles = linear.deadbeat(hidden).poles.real
    yield Figure("Detectable but unobservable pair: the pole a11 stays", [b, 0], poles, EXACT)
    readings = np.array([1.1, 1.9, 3.2, 3.9, 5.3])
    stacked = np.column_stack([np.ones(5), T * np.arange(5)])
    start = np.linalg.inv(stacked.T @ stacked) @ stacked.T @ readings
    ours = linear.initial_state(moving, {"y1": readings})
    yield Figure("Least-squares initial state (7.2.18)", start, ours, EXACT)


def _discrete() -> Iterator[Figure]:
    P = ((a**2 - 1) * r + q + np.sqrt((r - a**2 * r - q) ** 2 + 4 * q * r)) / 2
    first = linear.stationary_filter(LinearSystem(a, dt=1, Q=q, R=r))
    yield Figure(
        "Discrete, first order: P, M, L, K (7.6.14, 7.6.15)",
        [P, r * P / (r + P), P / (r + P), a * P / (r + P)],
        [first.predicted_covariance, first.covariance, first.gain, first.predictor_gain],
        EXACT,
    )
    gain = linear.lq_gain(LinearSystem(a, 1, dt=1), q, r)
    yield Figure("The LQ gain of the dual system is K (7.9)", a * P / (r + P), gain, EXACT)
    quiet = linear.stationary_filter(LinearSystem(a, dt=1, Q=0, R=r)).predicted_covariance
    yield Figure("Discrete, unstable and without process noise: P", (a**2 - 1) * r, quiet, EXACT)
    half = (a**2 * q + a**2 * b**2 * r - r) / 2
    alpha = half + np.sqrt(half**2 + a**2 * q * r)
    second = linear.stationary_filter(LinearSystem([[0, a], [b, 0]], C=[1, 0], dt=1, Q=[0, q], R=r))
    yield Figure(
        "Discrete, second order: P and K (7.6.26, 7.6.29)",
        [alpha, 0, 0, alpha / a**2, 0, b * alpha / (r + alpha)],
        np.append(second.predicted_covariance, second.predictor_gain),
        EXACT,
    )


def _continuous() -> Iterator[Figure]:
    system, speed = LinearSystem(a, Q=q, R=r), np.sqrt(a**2 + q / r)
    high, low = r * (a + speed), r * (a - speed)
    first = linear.stationary_filter(system)
    ours = [first.covariance, first.gain]
    yield Figure("Continuous, first order: P and K (7.7.37, 7.7.38)", [high, a + speed], ours, EXACT)
    beta = b * r + np.sqrt(b**2 * r**2 + q * r)
    alpha = np.sqrt(2 * a * r * beta)
    second = linear.stationary_filter(LinearSystem([[0, a], [b, 0]], C=[1, 0], Q=[0, q], R=r))
    yield Figure(
        "Continuous, second order: P and K (7.7.49 to 7.7.52)",
        [alpha, beta, beta, alpha * (beta / r - b) / a, alpha / r, beta / r],
        np.append(second.covariance, second.gain),
        EXACT,
    )
    times, start = np.array([0, 0.1, 0.3, 1.0]), 3.0
    fading = (start - high) * np.exp(-2 * speed * times)
    P = ((start - low) * high - fading * low) / (start - low - fading)
    ours = linear.kalman_bucy(system, {"time": times, "y1": 0.0}, covariance=start).covariance
    yield Figure("The Riccati solution in time (7.7.43)", P, ours, EXACT)
    hybrid = linear.kalman_filter(system, {"time": times, "y1": 0.0}, covariance=start)
    growth = np.exp(2 * a * np.diff(times))
    P = growth * hybrid.covariance[:-1, 0, 0] + q * (growth - 1) / (2 * a)
    yield Figure("Hybrid filter, uneven samples (7.8.9, 7.8.11)", P, hybrid.predicted_covariance[1:], EXACT)


def _whiteness() -> Iterator[Figure]:
    sound = LinearSystem(0.5, dt=1, Q=q, R=r)
    faulty = LinearSystem(0.95, dt=1, Q=q, R=r)
    shares = []
    for plant in (sound, faulty):
        data, _ = linear.simulate(plant, {"time": np.arange(2000)}, seed=0)
        innovations = linear.stationary_filter(sound).run(data).innovations
        shares.append(linear.whiteness_alarm(innovations).iloc[100:].to_numpy().mean())
    yield Figure("Whiteness (7.5): share of rows in alarm, sound and faulty plant", [0, 1], shares, 0.05)
