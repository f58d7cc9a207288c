"""Skogestad's column A, the electrode of Mandela and others, and Haseltine and Rawlings's batch reactor."""

from collections.abc import Iterator

import numpy as np

import plantest as pt
from tests.plants import batch_reactor, column_a, electrode

from .figure import Claim, Figure


def figures() -> Iterator[Figure | Claim]:
    yield from _column()
    yield from _electrode()
    yield from _batch()


def _column() -> Iterator[Figure]:
    plant = column_a()
    # Stage 1 is the reboiler and stage 41 the condenser, so stage n is tray n - 1.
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
    truth = pt.simulate(electrode(), 1000, 10, noise=False).truth
    yield Figure("Electrode: the consistent y2", 0.406663, truth["electrode.y2"].iloc[0], 5e-7)
    yield Figure("Electrode: y1 and y2 at 1,000 s", [0.604556, 0.433116], truth.iloc[-1], 5e-7)
    runs = [pt.simulate(electrode(), 1000, 15, seed=seed) for seed in range(40)]
    results = [pt.estimate(electrode(0.5322, 0.005**0.5), run.data) for run in runs]
    errors = [
        (result.mean - run.truth)["electrode.y1"].iloc[-1] for result, run in zip(results, runs, strict=True)
    ]
    rmse, sd = (
        np.mean(np.square(errors)) ** 0.5,
        np.mean([result.sd["electrode.y1"].iloc[-1] for result in results]),
    )
    measured = f"its error falls from 0.18 to an RMS of {rmse:.2g} in 40 runs, and it claims {sd:.2g}"
    yield Claim("Electrode: the filter finds y1 from y2 alone", measured, rmse < 1.5 * sd < 0.03)


def _batch() -> Iterator[Figure | Claim]:
    runs = [pt.simulate(batch_reactor(), 10, 0.1, seed=seed) for seed in range(40)]

    last, error = _finish(runs, "central", None)
    yield Figure("Batch reactor, plain EKF: median of the larger error at t = 10", 2.9, error, 0.15)
    yield Claim("The plain EKF ends at a negative pressure", f"median PA {last:.2f}", last < 0)
    error = _finish(runs, "central", 0)[1]
    yield Figure(
        "EKF with bounds, projected in the covariance metric (we offer no clipping, published as 0.73)",
        0.46,
        error,
        0.03,
    )
    error = _finish(runs[:20], "mhe", 0)[1]
    yield Figure("Moving horizon with bounds", 0.011, error, 0.01)


def _finish(runs: list[pt.Simulation], method: str, lower: float | None) -> tuple[float, float]:
    """The medians, at the last row, of the estimate of PA and of the larger error."""
    plant = batch_reactor((0.1, 4.5), 6.0, (lower, None))
    last = np.array([pt.estimate(plant, run.data, method=method, screen=False).mean.iloc[-1] for run in runs])
    errors = np.abs(last - [run.truth.iloc[-1] for run in runs])
    return np.median(last[:, 0]), np.median(errors.max(axis=1))
