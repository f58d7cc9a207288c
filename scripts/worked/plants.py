"""Skogestad's column A, the electrode of Mandela and others, and Haseltine and Rawlings's batch reactor."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

import plantest as pt

from .figure import Claim, Figure


def column_a() -> pt.Flowsheet:
    """Stage 1 is the reboiler and stage 41 the condenser, so stage n is tray n - 1."""
    plant = pt.Flowsheet("min", start="steady")
    design = {"trays": 39, "feed_tray": 20, "volatility": 1.5, "design_feed": 1.0}
    holdups = {"tray_holdup": 0.5, "drum_holdup": 0.5, "hydraulic_time": 0.063}
    column = pt.units.binary_column("column", boilup=3.20629, reflux=2.70629, **design, **holdups)
    plant.add(pt.units.feed("feed", flow=1.0, x=0.5), column)
    plant.connect("feed.outlet", "column.feed")
    return plant


def electrode(start: float) -> pt.Flowsheet:
    """A nickel hydroxide film: y1 is its charged fraction, and y2 the potential that carries the current."""
    unit, faraday = pt.Unit("film"), 96487
    f = faraday / (8.314 * 298.15)
    y1 = unit.state("y1", start, initial_sd=0.005**0.5, bounds=(0, 1))
    y2 = unit.algebraic("y2", 0.4, unit="V")
    j1 = 2e-4 * ((1 - y1) * ca.exp(f * (y2 - 0.42) / 2) - y1 * ca.exp(-f * (y2 - 0.42) / 2))
    unit.derivative(y1, j1 / faraday / (3.4 * 1e-5 / 92.7))
    unit.equation(j1 + 2e-8 * ca.sinh(f * (y2 - 0.303)), 1e-5)
    plant = pt.Flowsheet("s")
    plant.add(unit)
    plant.sensor("potential", "film.y2", 0.01)
    return plant


def batch(start: tuple[float, float], lower: float | None) -> pt.Flowsheet:
    """2 A -> B in the gas phase, read by the total pressure."""
    unit, noise = pt.Unit("gas"), (1e-6 / 0.1) ** 0.5
    A, B = (
        unit.state(name, value, noise=noise, initial_sd=6.0, bounds=(lower, None))
        for name, value in zip("AB", start, strict=True)
    )
    unit.derivative(A, -0.32 * A**2)
    unit.derivative(B, 0.16 * A**2)
    plant = pt.Flowsheet("s")
    plant.add(unit)
    plant.sensor("pressure", A + B, 0.1)
    return plant


def figures() -> Iterator[Figure | Claim]:
    yield from _column()
    yield from _electrode()
    yield from _batch()


def _column() -> Iterator[Figure]:
    plant = column_a()
    profile = pt.steady_state(plant)[[f"column.x{tray}" for tray in ("B", 10, 20, 30, "D")]]
    published = [0.01, 0.151544, 0.498725, 0.846866, 0.99]
    yield Figure("Column A: stages 1, 11, 21, 31 and 41", published, profile, 5e-7)
    model = pt.linearise(plant)
    fractions = [name.startswith("column.x") for name in model.states]
    slowest = np.linalg.eigvals(model.A[np.ix_(fractions, fractions)]).real.max()
    cause = "The last digit only: -5.15546e-3 becomes -5.156e-3 if it is rounded twice."
    yield Figure("Column A: slowest composition eigenvalue, per minute", -5.156e-3, slowest, 5e-7, cause)
    yield Figure("Column A: the same, to one unit in its last digit", -5.156e-3, slowest, 1e-6)


def _electrode() -> Iterator[Figure | Claim]:
    truth = pt.simulate(electrode(0.35024), 1000, 10, noise=False).truth
    yield Figure("Electrode: the consistent y2", 0.406663, truth["film.y2"].iloc[0], 5e-7)
    yield Figure("Electrode: y1 and y2 at 1,000 s", [0.604556, 0.433116], truth.iloc[-1], 5e-7)
    runs = [pt.simulate(electrode(0.35024), 1000, 15, seed=seed) for seed in range(40)]
    results = [pt.estimate(electrode(0.5322), run.data) for run in runs]
    errors = [
        (result.mean - run.truth)["film.y1"].iloc[-1] for result, run in zip(results, runs, strict=True)
    ]
    rmse, sd = (
        np.mean(np.square(errors)) ** 0.5,
        np.mean([result.sd["film.y1"].iloc[-1] for result in results]),
    )
    measured = f"its error falls from 0.18 to an RMS of {rmse:.2g} in 40 runs, and it claims {sd:.2g}"
    yield Claim("Electrode: the filter finds y1 from y2 alone", measured, rmse < 1.5 * sd < 0.03)


def _batch() -> Iterator[Figure | Claim]:
    runs = [pt.simulate(batch((3, 1), None), 10, 0.1, seed=seed) for seed in range(40)]

    last, error = _finish(runs, "central", None)
    yield Figure("Batch reactor, plain EKF: median of the larger error at t = 10", 2.9, error, 0.15)
    yield Claim("The plain EKF ends at a negative pressure", f"median PA {last:.2f}", last < 0)
    error = _finish(runs, "central", 0)[1]
    yield Figure(
        "EKF with bounds, projected in the covariance metric (clipping gives 0.73)", 0.46, error, 0.03
    )
    error = _finish(runs[:20], "mhe", 0)[1]
    yield Figure("Moving horizon with bounds", 0.011, error, 0.01)


def _finish(runs: list[pt.Simulation], method: str, lower: float | None) -> tuple[float, float]:
    """The medians, at the last row, of the estimate of PA and of the larger error."""
    plant = batch((0.1, 4.5), lower)
    last = np.array([pt.estimate(plant, run.data, method=method, screen=False).mean.iloc[-1] for run in runs])
    errors = np.abs(last - [run.truth.iloc[-1] for run in runs])
    return np.median(last[:, 0]), np.median(errors.max(axis=1))
