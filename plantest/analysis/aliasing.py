"""Whether the sampling interval hides what the sensors could see."""

import numpy as np

from plantest.analysis.observability import GONE, VERDICTS, unobservable
from plantest.analysis.snapshot import Snapshot, snapshot
from plantest.model.system import System

NEARLY_ALIASED = 0.05  # radians in one interval
MOST_ALIASES = 5


def lost_by_sampling(system: System, model: Snapshot) -> tuple[float, list[str]] | None:
    """An interval at or near the model's that hides states which faster sampling shows, with their names."""
    if not model.discrete:
        fastest, slow = model, [(dt, model) for dt in _aliasing_intervals(model)]
    elif (period := max(v.period for v in system.states)) < model.dt and all(
        abs(period / v.period - round(period / v.period)) < 1e-9 for v in system.states if v.period
    ):
        fastest, slow = snapshot(system, period), [(model.dt, model)]
    else:
        return None
    for dt, sampled in slow:
        pairs = zip(
            unobservable(fastest).verdicts(fastest.rows),
            unobservable(sampled, dt).verdicts(model.rows),
            strict=True,
        )
        worse = [VERDICTS.index(after) > VERDICTS.index(before) for before, after in pairs]
        if names := [v.name for v, lost in zip(system.states, worse, strict=False) if lost]:
            return dt, names
    return None


def _aliasing_intervals(model: Snapshot) -> list[float]:
    """Intervals near the model's own at which two of its modes give the same samples, the nearest first."""
    poles = np.linalg.eigvals(model.A) * model.dt
    poles = poles[poles.real > -GONE]
    gaps = (poles[:, None] - poles).ravel()
    turns = np.round(gaps.imag / (2 * np.pi))
    close = (turns > 0) & (np.abs(gaps - 2j * np.pi * turns) < NEARLY_ALIASED)
    intervals = set((model.dt * 2 * np.pi * turns[close] / gaps.imag[close]).tolist())
    return sorted(intervals, key=lambda interval: abs(interval - model.dt))[:MOST_ALIASES]
