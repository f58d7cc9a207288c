"""Lorenz-96 as a flowsheet, and as dynamax's extended Kalman filter. Every other state is read."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import plantest as pt
from plantest.arrays import Array

FORCING, DT = 8.0, 0.01
NOISE, SENSOR_SD, INITIAL_SD = 0.3, 0.3, 1.0  # the noise is per square root of time
SPIN_UP = 1000  # steps from rest to the attractor

Filter = Callable[[pd.DataFrame], Array]  # from readings to filtered means


class Case(NamedTuple):
    """`initial` is the filters' first mean, which is off the truth by a draw from their first covariance."""

    initial: Array
    data: pd.DataFrame
    truth: Array


def step(x, library=np):
    """One step of the classical Runge-Kutta method, in NumPy or JAX."""

    def rates(x):
        return (library.roll(x, -1) - library.roll(x, 2)) * library.roll(x, 1) - x + FORCING

    k1 = rates(x)
    k2 = rates(x + DT / 2 * k1)
    k3 = rates(x + DT / 2 * k2)
    return x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + DT * k3))


def simulated(states: int, rows: int, seed: int = 1) -> Case:
    """The truth takes dynamax's own step and noise, so its model is exact."""
    random = np.random.default_rng(seed)
    path = [FORCING + random.normal(size=states)]
    for _ in range(SPIN_UP + rows - 1):
        path.append(step(path[-1]) + random.normal(0, NOISE * np.sqrt(DT), states))
    truth = np.array(path[SPIN_UP:])
    readings = random.normal(truth[:, ::2], SENSOR_SD)
    times, tags = pd.Index(DT * np.arange(rows), name="time"), [f"Y{i}" for i in range(0, states, 2)]
    return Case(random.normal(truth[0], INITIAL_SD), pd.DataFrame(readings, times, tags), truth)


def flowsheet(initial: Array) -> pt.Flowsheet:
    ring = pt.Unit("ring")
    forcing = ring.parameter("forcing", FORCING)
    x = [ring.state(f"x{i}", value, noise=NOISE, initial_sd=INITIAL_SD) for i, value in enumerate(initial)]
    for i in range(len(x)):
        ring.derivative(x[i], (x[(i + 1) % len(x)] - x[i - 2]) * x[i - 1] - x[i] + forcing)
    plant = pt.Flowsheet("s", name="Lorenz-96", dt=DT)
    plant.add(ring)
    for i in range(0, len(x), 2):
        plant.sensor(f"Y{i}", f"ring.x{i}", SENSOR_SD)
    return plant


def plantest(initial: Array) -> Filter:
    """The whole call with its defaults: reading the frame, set-up, screening, sds and the result."""
    plant = flowsheet(initial)
    return lambda data: pt.estimate(plant, data).mean.to_numpy()


@contextmanager
def _one_core() -> Iterator[None]:
    """XLA sizes its pools of threads by the cores that it may use when it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        for thread in psutil.Process().threads():
            os.sched_setaffinity(thread.id, cores)


def dynamax(initial: Array) -> Filter:
    """Jitted, in 64 bits. It gives the means alone, so XLA drops its likelihood."""
    os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ["XLA_FLAGS"] = f"--xla_cpu_multi_thread_eigen=false {os.environ.get('XLA_FLAGS', '')}"
    with _one_core():
        import jax

        jax.config.update("jax_enable_x64", True)
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        jax.devices()
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    jnp, states = jax.numpy, len(initial)
    model = ParamsNLGSSM(
        initial_mean=jnp.asarray(initial),
        initial_covariance=INITIAL_SD**2 * jnp.eye(states),
        dynamics_function=lambda x: step(x, jnp),
        dynamics_covariance=NOISE**2 * DT * jnp.eye(states),
        emission_function=lambda x: x[::2],
        emission_covariance=SENSOR_SD**2 * jnp.eye(len(initial[::2])),
    )
    means = jax.jit(
        lambda readings: (
            extended_kalman_filter(model, readings, output_fields=["filtered_means"]).filtered_means
        )
    )
    return lambda data: np.asarray(means(data.to_numpy()))


def contest(states: int, rows: int, turns: int = 7) -> pd.DataFrame:
    """Medians over turns, after one call of each that compiles. `threads` is processor over wall time."""
    case = simulated(states, rows)
    filters = {"dynamax": dynamax(case.initial), "plantest": plantest(case.initial)}
    rmse = {name: np.sqrt(np.mean((run(case.data) - case.truth) ** 2)) for name, run in filters.items()}
    wall, processor = (pd.DataFrame(0.0, range(turns), list(filters)) for _ in range(2))
    for turn in range(turns):
        for name, run in filters.items():
            began, used = time.perf_counter(), time.process_time()
            run(case.data)
            used, spent = time.process_time() - used, time.perf_counter() - began
            wall.loc[turn, name], processor.loc[turn, name] = spent, used
    return pd.DataFrame(
        {
            "ms_per_step": 1e3 * processor.median() / rows,
            "speed": processor.rdiv(processor["dynamax"], axis=0).median(),
            "speed_by_wall": wall.rdiv(wall["dynamax"], axis=0).median(),
            "rmse": pd.Series(rmse),
            "threads": (processor / wall).max(),
        }
    )
