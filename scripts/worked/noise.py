"""Autocovariance least squares: the example of Odelson, Rajamani and Rawlings, and the recycle plant."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np

import plantest as pt
from plantest import als, linear
from plantest.linear.correction import corrected

from .figure import Claim, Figure

REPEATS = 200
GROUPS = ["reactor.h", "reactor.c?", "reactor.T*", "*.M*", "*.x*"]
PATH = np.array([[1.0], [2.0], [3.0]])


def three_states(q: float, r: float) -> linear.LinearSystem:
    """The system whose one process noise, of variance q, enters along `PATH`."""
    A = [[0.1, 0, 0.1], [0, 0.2, 0], [0, 0, 0.3]]
    return linear.LinearSystem(A, C=[0.1, 0.2, 0], dt=1, Q=q * PATH @ PATH.T, R=r)


def figures() -> Iterator[Figure | Claim]:
    yield from _three_states()
    yield from _recycle()


def _three_states() -> Iterator[Figure]:
    guess, truth = three_states(0.2, 0.4), three_states(0.5, 0.1)
    gains = [linear.stationary_filter(system).gain for system in (guess, truth)]
    yield Figure("Filter gain from the guesses", [0.241039, 0.461385, 0.707769], gains[0], 5e-7)
    yield Figure("Optimal filter gain", [1.143068, 2.237766, 3.393125], gains[1], 5e-7)
    found = []
    for seed in range(REPEATS):
        data, _ = linear.simulate(truth, {"time": np.arange(1000)}, seed=seed)
        fit = als(guess, data.iloc[100:], Q=0.2, R=0.4, G=PATH, lags=15)
        found.append([fit.Q.item(), fit.R.item()])
    error = np.std(found, axis=0) / REPEATS**0.5
    name = f"Qw and Rv: mean of {REPEATS} fits, within three standard errors ({error[0]:.2g}, {error[1]:.2g})"
    yield Figure(name, [0.5, 0.1], np.mean(found, axis=0), 3 * error)


def _recycle() -> Iterator[Claim]:
    plant = pt.linearise(pt.flowsheets.recycle())
    moving = plant.A.any(axis=1)  # the drum hold-ups never move, and have no noise
    among, names = np.ix_(moving, moving), np.array(plant.states)[moving].tolist()
    truth = linear.LinearSystem(
        plant.A[among], C=plant.C[:, moving], Q=plant.Q[among], R=plant.R, states=names
    )
    step = truth.discretise(0.02)
    best = np.diag(linear.stationary_filter(step).covariance)
    member = np.array([[fnmatchcase(name, group) for group in GROUPS] for name in names])
    noisy, read = np.diag(truth.Q) > 0, np.diag(truth.R) > 0
    scored = noisy & ~truth.C[~read].any(axis=0)
    sd_errors, excesses = [], []
    for seed in range(6):
        random = np.random.default_rng(seed)
        data, _ = linear.simulate(step, {"time": 0.02 * np.arange(15_000)}, seed=seed)
        Q = truth.Q * (member @ 100 ** random.uniform(-1, 1, len(GROUPS)))
        R = truth.R * 100 ** random.uniform(-1, 1, len(read))
        fit = als(truth, data, Q=Q, R=R, share=GROUPS, lags=20)
        ratios = np.r_[
            np.diag(fit.Q)[noisy] / np.diag(truth.Q)[noisy], np.diag(fit.R)[read] / np.diag(truth.R)[read]
        ]
        sd_errors.append(np.abs(np.sqrt(ratios) - 1).max())
        tuned = linear.stationary_filter(fit.system.discretise(0.02))
        before = linear.Observer(step, tuned.predictor_gain).error_covariance()
        after = np.diag(corrected(before, step.C, step.R, tuned.gain))
        excesses.append(np.sqrt(after[scored] / best[scored]).mean() - 1)
    worst, excess = max(sd_errors), max(excesses)
    yield Claim("Recycle plant, six runs: every sd comes within 9%", f"within {worst:.1%}", worst <= 0.09)
    yield Claim(
        "The tuned filter's RMSE is within 0.2% of the optimal", f"within {excess:.2%}", excess <= 0.002
    )
