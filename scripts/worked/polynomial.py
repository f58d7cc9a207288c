"""The polynomial EKF thesis, chapter 6: estimate the 0.7 in x+ = 0.7 x + v, y = x + w, in four settings.

Its tables come from one run each. Here each filter gets the same 400 runs.
"""

from collections.abc import Iterator
from dataclasses import astuple
from typing import NamedTuple

import numpy as np
import pandas as pd

import plantest as pt
from plantest.arrays import Array
from plantest.estimators.polynomial.carleman import Powers
from plantest.estimators.polynomial.lifted import Lifted
from plantest.model.assembly import assemble

from .figure import Figure

TRUE_FACTOR, TRUE_START, ROWS, RUNS = 0.7, 1.2, 501, 400


class Setting(NamedTuple):
    """The variances of v and w, and the range that the factor is known to lie in."""

    q: float
    r: float
    low: float
    high: float = 0.9


SETTINGS = [Setting(1e-4, 4e-4, -0.9), *(Setting(0.01, 0.04, low) for low in (-0.9, 0.1, 0.4))]
# The variance of the error in the factor, by prior and filter, in each setting.
PUBLISHED = {
    ("uniform", "EKF with the slip"): [3.37e-3, 8.91e-2, 8.57e-2, 1.04e-2],
    ("uniform", "order 2"): [1.13e-3, 3.87e-3, 2.35e-3, 3.44e-4],
    ("uniform", "order 3"): [8.77e-4, 2.70e-3, 7.20e-4, 7.27e-5],
    ("gaussian", "EKF"): [1.34e-3, 7.08e-3, 2.56e-3, 1.24e-3],
    ("gaussian", "order 2"): [9.42e-4, 1.26e-3, 8.30e-4, 1.91e-4],
}


def plant(setting: Setting) -> pt.Flowsheet:
    """The process, with its factor tracked as a constant."""
    unit = pt.Unit("process", period=1)
    x = unit.state("x", 1.0, initial_sd=1.0, noise=setting.q**0.5)
    middle = (setting.low + setting.high) / 2
    unit.update(x, unit.parameter("a", middle, drift=0.0, bounds=(setting.low, setting.high)) * x)
    sheet = pt.Flowsheet("s", dt=1)
    sheet.add(unit)
    sheet.sensor("y", "process.x", setting.r**0.5)
    sheet.track("process.a")
    return sheet


def simulated(setting: Setting, runs: int, seed: int) -> tuple[Array, Array]:
    """The true state and the readings, by row and run."""
    random, x = np.random.default_rng(seed), np.full((ROWS, runs), TRUE_START)
    for row in range(1, ROWS):
        x[row] = TRUE_FACTOR * x[row - 1] + random.normal(0, setting.q**0.5, runs)
    return x, x + random.normal(0, setting.r**0.5, x.shape)


def filtered(setting: Setting, prior: str, order: int, readings: Array) -> Array:
    """The estimates of x and a by row and run, from the steps behind the method `polynomial`."""
    system = assemble(plant(setting))
    model, given, estimates = Lifted(system, order, prior), system.point()[2:], []
    powers = Powers(*(np.array([part] * readings.shape[1]) for part in astuple(model.prior)))
    for row in readings:
        powers = model.correct(powers, given, row[:, None])[0]
        estimates.append(model.estimate(powers)[0])
        powers = model.predict(powers, given)
    return np.array(estimates)


def textbook_ekf(setting: Setting, readings: Array, slip: bool) -> Array:
    """As `filtered`, for the uniform prior and without bounds. The slip adds q to every entry of P."""
    q, r, low, high = setting
    state = np.tile([1.0, (low + high) / 2], (readings.shape[1], 1))
    P, estimates = np.tile(np.diag([1.0, (high - low) ** 2 / 12]), (len(state), 1, 1)), []
    F = np.tile(np.eye(2), (len(state), 1, 1))
    for row in readings:
        K = P[:, :, 0] / (P[:, :1, 0] + r)
        state = state + K * (row - state[:, 0])[:, None]
        estimates.append(state)
        F[:, 0] = state[:, ::-1]
        P = F @ (P - K[:, :, None] * P[:, :1]) @ F.swapaxes(1, 2) + (q if slip else np.diag([q, 0]))
        state = np.column_stack([state.prod(axis=1), state[:, 1]])
    return np.array(estimates)


def figures() -> Iterator[Figure | str]:
    for number, setting in enumerate(SETTINGS):
        truth, readings = simulated(setting, RUNS, seed=number)
        runs = {
            ("uniform", "EKF with the slip"): textbook_ekf(setting, readings, slip=True),
            ("uniform", "EKF without bounds"): textbook_ekf(setting, readings, slip=False),
        }
        for prior in ("uniform", "gaussian"):
            for order, name in enumerate(["EKF", "order 2", "order 3"], 1):
                runs[prior, name] = filtered(setting, prior, order, readings)
        spread = {key: estimates[..., 1].var(axis=0, ddof=1) for key, estimates in runs.items()}
        yield f"Setting {number + 1}, {setting}: medians of {RUNS} runs\n{_table(runs, spread, truth)}"
        if number == 1:
            medians = [
                np.median(spread["uniform", f"EKF {how}"]) for how in ("with the slip", "without bounds")
            ]
            name = "Setting 2: median variance of a, EKF with the slip and right EKF"
            yield Figure(name, [0.097, 0.0016], medians, [0.01, 0.0003])
        for key, published in PUBLISHED.items():
            yield _single_run(number + 1, key, published[number], spread[key])


def _single_run(number: int, key: tuple[str, str], published: float, ours: Array) -> Figure:
    """A figure from one run is met if it lies among the middle 98% of ours."""
    low, median, high = np.quantile(ours, [0.01, 0.5, 0.99])
    cause = ""
    if key == ("gaussian", "EKF"):
        cause = (
            "Its code has the slip, and predicts a + b g(s) x in place of (a + b g(s)) x. Ours has neither."
        )
    elif (number, *key) == (4, "uniform", "EKF with the slip"):
        cause = (
            "Probably 0.104 misprinted: with the slip the prior is forgotten, so settings 2 to 4 are alike."
        )
    elif (number, *key) == (4, "uniform", "order 3"):
        cause = f"It is one run, and a lucky one: {(ours <= published).sum()} of our {RUNS} are as low."
    name = f"Setting {number}, {', '.join(key)}: variance of a (98% of runs: {low:.2g} to {high:.2g})"
    return Figure(name, published, median, median - low if published < median else high - median, cause)


def _table(runs: dict[tuple[str, str], Array], spread: dict[tuple[str, str], Array], truth: Array) -> str:
    columns = {
        key: {
            "x: variance": np.median((estimates[..., 0] - truth).var(axis=0, ddof=1)),
            "a: variance": np.median(spread[key]),
            "a: mean square": np.median(((estimates[..., 1] - TRUE_FACTOR) ** 2).mean(axis=0)),
            "a: last error": np.median(np.abs(estimates[-1, :, 1] - TRUE_FACTOR)),
        }
        for key, estimates in runs.items()
    }
    return pd.DataFrame(columns).T.to_string(float_format="{:.3g}".format)
