"""Autocovariance least squares for a linear system."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plantest.arrays import Array, Indices
from plantest.errors import InputError, PlantestWarning
from plantest.linear import checks
from plantest.linear.record import Record, Table
from plantest.linear.sampling import accumulate
from plantest.linear.system import LinearSystem, SystemLike, forcing_of, noise_of, offset_of
from plantest.model.flowsheet import as_names, matching
from plantest.tuning.evidence import record_response, trimmed, weigh_record
from plantest.tuning.kernels import linear_innovations
from plantest.tuning.levels import Levels, regrouped
from plantest.tuning.search import MOST_PASSES, Search, require_rows
from plantest.tuning.sensitivity import ErrorModel, lyapunov
from plantest.tuning.verdict import verdict

MOST_FULL_LEVELS = 120


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The covariances that `als` found, and the `system` with them in force.

    `levels` has a row for each variance or covariance: its `prior` and `value`, a 95% interval from `low` to
    `high`, whether the data `determined` it, and if not a `note` that says why.
    """

    Q: Array
    R: Array
    levels: pd.DataFrame
    system: LinearSystem
    passes: int


def als(
    system: SystemLike,
    data: Table,
    *,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    G: ArrayLike | None = None,
    structure: Literal["diagonal", "full"] = "diagonal",
    share: Sequence[str] = (),
    lags: int | None = None,
) -> NoiseFit:
    """Learn Q and R from evenly spaced `data`, starting from guesses: those given here, or the system's.

    With `G` the state noise is G w, and Q belongs to w, whose entries are named w1, w2, ... A variance guessed
    as zero stays zero. The states or outputs that match a wildcard in `share` have one level. `lags` is how
    many autocovariances are fitted; by default it grows with the record.
    """
    system = LinearSystem.of(system, Q=Q if G is None else None, R=R)
    channels = system.states
    if G is None:
        G, (Q, R) = np.eye(len(channels)), noise_of(system)
    elif Q is None or system.R is None:
        raise InputError("With G, give guesses for both Q and R.")
    else:
        G = checks.matrix("G", G, rows=len(channels))
        channels = checks.labels("noises", None, G.shape[1], "w")
        Q, R = checks.covariance("Q", Q, len(channels)), system.R
    if lags is not None and not (isinstance(lags, int) and lags >= 2):
        raise InputError(f"lags must be a whole number, 2 or more, not {lags!r}.")
    if structure not in ("diagonal", "full"):
        raise InputError(f"structure must be 'diagonal' or 'full', not {structure!r}.")
    if structure == "full" and share:
        raise InputError("share needs structure='diagonal'.")
    halves = [
        _full(letter, names, guess)
        if structure == "full"
        else _diagonal(letter, names, guess, as_names(share))
        for letter, names, guess in (("Q", channels, Q), ("R", system.outputs, R))
    ]
    for pattern in as_names(share):
        matching(pattern, channels + system.outputs, "state or output to share named")
    (Q_names, Q_prior, Q_basis, Q_block), (R_names, R_prior, R_basis, R_block) = halves
    names, count = Q_names + R_names, len(Q_names)
    if not names:
        raise InputError("Q and R are zero, and zeros are kept. Give a rough guess for each level to learn.")
    if structure == "full" and len(names) > MOST_FULL_LEVELS:
        raise InputError(
            f"Full Q and R have {len(names)} unknowns here; at most {MOST_FULL_LEVELS} can be fitted."
        )
    Q_basis = np.concatenate([Q_basis, np.zeros((len(R_names), *Q.shape))])
    R_basis = np.concatenate([np.zeros((count, *R.shape)), R_basis])

    step, Q_by_level = system, G @ Q_basis @ G.T
    if system.dt is None:
        times = Record.of(system, data).times
        require_rows(len(times))
        dt = float(np.median(np.diff(times)))
        step = system.discretise(dt)
        Q_by_level = np.array([accumulate(system.A, part, dt) for part in Q_by_level])
    record = Record.of(step, data)
    rows = int(np.isfinite(record.readings).any(axis=1).sum())
    require_rows(rows)
    forcing = np.ascontiguousarray(forcing_of(step, record.inputs))
    readings = np.ascontiguousarray(record.readings - offset_of(step, record.inputs))
    A, C = np.ascontiguousarray(step.A), np.ascontiguousarray(step.C)
    start = _diffuse_prior(A, C, readings - C @ step.x0)

    blocks = [block for block in (Q_block, R_block + count) if len(block) > 1]
    search, passes = Search(np.concatenate([Q_prior, R_prior]), blocks), 0
    while not search.settled and passes < MOST_PASSES:
        levels, passes = search.levels, passes + 1
        Qd, R = np.tensordot(levels, Q_by_level, 1), np.tensordot(levels, R_basis, 1)
        white, P = linear_innovations(A, C, Qd, R, step.x0.copy(), start.copy(), forcing, readings)
        model = ErrorModel(A[None], C, Qd[None], R, P, Q_by_level[None], R_basis)
        search.step(weigh_record(trimmed(white), [(0, record_response(model, white, rows, lags))]))
    if not search.settled:
        warnings.warn(
            f"The noise levels had not settled after {passes} passes.", PlantestWarning, stacklevel=2
        )
    Q, R = np.tensordot(search.levels, Q_basis, 1), np.tensordot(search.levels, R_basis, 1)
    return NoiseFit(Q, R, verdict(search, names, rows), replace(system, Q=G @ Q @ G.T, R=R), passes)


def _diffuse_prior(A: Array, C: Array, departures: Array) -> Array:
    """A covariance for the unknown start, in which each state alone could explain all the readings."""
    size = np.abs(np.nan_to_num(departures)).max(axis=0)
    view = C[size > 0] / size[size > 0, None]
    seen = np.diag(lyapunov(A.T, view.T @ view, len(A))) / len(A)
    return np.diag(np.divide(1.0, seen, out=np.zeros(len(A)), where=seen > 0))


Unknowns = tuple[list[str], Array, Array, Indices]  # names, guesses, the matrix of each, and their layout


def _diagonal(letter: str, names: Sequence[str], guess: Array, share: Sequence[str]) -> Unknowns:
    if np.count_nonzero(guess - np.diag(np.diag(guess))):
        raise InputError(
            f"The guess for {letter} is not diagonal. Use structure='full', or give the noise's path as G."
        )
    levels = Levels.of(regrouped({name: name for name in names}, share), np.diag(guess))
    basis = levels.shares[:, :, None] * np.eye(len(names))
    return [f"{letter}[{name}]" for name in levels.names], levels.prior, basis, np.zeros((0, 0), dtype=int)


def _full(letter: str, names: Sequence[str], guess: Array) -> Unknowns:
    noisy = np.flatnonzero(np.diag(guess))
    upper = np.triu_indices(len(noisy))
    rows, columns, levels = noisy[upper[0]], noisy[upper[1]], np.arange(len(upper[0]))
    basis, block = np.zeros((len(levels), *guess.shape)), np.zeros((len(noisy), len(noisy)), dtype=int)
    basis[levels, rows, columns] = basis[levels, columns, rows] = 1.0
    block[upper] = block.T[upper] = levels
    labels = [names[i] if i == j else f"{names[i]}, {names[j]}" for i, j in zip(rows, columns, strict=True)]
    return [f"{letter}[{label}]" for label in labels], guess[rows, columns], basis, block
