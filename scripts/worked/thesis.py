"""The small examples in Carinci's thesis (3.2.5.1 and 3.3.1). It shows plots, and no figures."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

import plantest as pt
from plantest import linear

from .figure import Claim, Figure

RUNS = 20


def reactor() -> pt.Flowsheet:
    """The cooled tank of table 3.1, in minutes. The thesis gives no start; this one is full of feed."""
    unit, residence, heat_capacity = pt.Unit("tank"), 2 / 5, 1000 * 2
    c = unit.state("c", 10.0, initial_sd=0.1, unit="kmol/m3")
    T = unit.state("T", 270.0, noise=0.32 / 0.2**0.5, initial_sd=2.0, unit="K")
    rate = 55e7 * ca.exp(-50000 / (8.314 * T)) * c
    unit.derivative(c, (10 - c) / residence - rate)
    unit.derivative(T, (270 - T) / residence + (15000 * rate - 800 / 2 * (T - 400)) / heat_capacity)
    plant = pt.Flowsheet("min")
    plant.add(unit)
    plant.sensor("T", "tank.T", 2.0)
    return plant


def figures() -> Iterator[Figure | Claim]:
    yield from _constant()
    yield from _reactor()


def _constant() -> Iterator[Figure | Claim]:
    constant, random = -0.22154, np.random.default_rng(0)
    system = linear.LinearSystem(1, dt=1, Q=1e-5, R=0.01)
    noises = {
        "Gaussian": (random.normal(0, 0.1, 50), 0.1),
        "uniform": (random.uniform(-0.5, 0.5, 50), 12**-0.5),
    }
    for name, (noise, sd) in noises.items():
        estimate = linear.kalman_filter(system, {"y1": constant + noise}, covariance=1).mean.iloc[-1]
        yield Figure(f"A constant from 50 readings with {name} noise", constant, estimate, 3 * sd / 50**0.5)
    usual, large_q, large_r = (
        linear.stationary_filter(linear.LinearSystem.of(system, **change)).gain.item()
        for change in ({}, {"Q": 1e-3}, {"R": 1.0})
    )
    yield Claim(
        "A large Q trusts the readings, and a large R the model (3.2.4 has them reversed)",
        f"gain {usual:.3g}; {large_q:.3g} with 100 Q; {large_r:.3g} with 100 R",
        large_r < usual < large_q,
    )


def _reactor() -> Iterator[Claim]:
    plant, errors = reactor(), {}
    for dt in (0.2, 0.5):
        runs = [pt.simulate(plant, 20, dt, seed=seed) for seed in range(RUNS)]
        errors[dt] = [
            np.median([_error(plant, run, method) for run in runs]) for method in ("euler", "central")
        ]
    ratio = {dt: euler / central for dt, (euler, central) in errors.items()}
    for dt, statement, holds in (
        (0.2, "the Euler and continuous-discrete filters do equally well", ratio[0.2] < 1.1),
        (0.5, "the Euler filter is the worse", ratio[0.5] > max(1.0, ratio[0.2])),
    ):
        euler, central = errors[dt]
        measured = f"median RMSE of c in {RUNS} runs: Euler {euler:.3g}, continuous-discrete {central:.3g}"
        yield Claim(f"CSTR, step {dt} min: {statement}", measured, holds)
    result = pt.estimate(plant, pt.simulate(plant, 20, 1.0).data, method="euler", screen=False)
    splits = int((result.events["kind"] == "split").sum())
    measured = f"one Euler step would be unstable in {splits} of 20 intervals, so our filter splits those"
    yield Claim("CSTR, step 1 min: the Euler filter is unreliable", measured, splits > 10)


def _error(plant: pt.Flowsheet, run: pt.Simulation, method: str) -> float:
    try:
        result = pt.estimate(plant, run.data, method=method, screen=False)
    except pt.DivergenceError:
        return np.inf
    return float(((result.mean - run.truth)["tank.c"] ** 2).mean() ** 0.5)
