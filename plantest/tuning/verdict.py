"""What a record does and does not say about each noise level."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri

from plantest.arrays import Array
from plantest.errors import RunError
from plantest.tuning.search import Search

SLACK = float(chdtri(1, 0.05))  # of the misfit, for 95% intervals
TWIN = 0.25  # a level is confused with others if they can mimic all but this share of its effect
PARTNER = 0.25
USEFUL = 0.5  # an interval of this share of the variance each way is 25% of the sd
HOPELESS = 1000  # times the record's length


def verdict(search: Search, names: Sequence[str], rows: int) -> pd.DataFrame:
    """By level: its `value`, a 95% interval from `low` to `high`, whether it is `determined`, and a `note`.

    The interval holds the values for which some choice of the other levels fits the data nearly as well as
    the best. The prior has no part in it. A variance is determined if its interval leaves out zero.
    """
    program, levels, evidence = search.program, search.levels, search.evidence
    units = program.scale(levels)
    seen = np.sqrt(np.diag(evidence.scaled(units)[0]))
    scale = program.scale(units / np.maximum(seen, 1e-12))
    information, score = evidence.scaled(scale)
    best = program.fit(information, score, search.tried / scale, 0.0)
    if best is None:
        raise RunError("The intervals of the noise levels could not be computed.")
    low, high = (end * scale for end in program.reach(best, SLACK))
    low, high = np.minimum(low, levels), np.maximum(high, levels)
    # A larger variance would have scattered more, so the interval reaches further up than a parabola's.
    high += program.is_variance * (high - levels) * np.minimum((high - levels) / units, 1.0) / 2
    determined = np.where(program.is_variance, low > 0, high - low < 2 * units)
    shares = scale / np.maximum(units, program.scale(search.prior))
    notes = [
        "" if determined[level] else _why_not(level, information, shares[level], names, rows)
        for level in range(len(names))
    ]
    columns = {"prior": search.prior, "value": levels, "low": low, "high": high}
    return pd.DataFrame(columns | {"determined": determined, "note": notes}, pd.Index(names, name="level"))


def _why_not(level: int, information: Array, share: float, names: Sequence[str], rows: int) -> str:
    """Name the levels that can mimic this one, or say how long a record would show it."""
    size = np.sqrt(np.maximum(np.diag(information), 1e-100))
    alike = information / np.outer(size, size)
    others = np.flatnonzero(np.arange(len(names)) != level)
    mimic = np.linalg.solve(alike[np.ix_(others, others)] + 1e-4 * np.eye(len(others)), alike[others, level])
    own = max(1 - 2 * mimic @ alike[others, level] + mimic @ alike[np.ix_(others, others)] @ mimic, 1e-12)
    longer = SLACK * (share / size[level] / USEFUL) ** 2
    needed = float(f"{rows * max(longer / own, 2.0):.1g}")
    cure = f" About {needed:,.0f} rows would find its sd within 25%." if longer / own < HOPELESS else ""
    if own < TWIN and longer < (1 / USEFUL**2 if cure else HOPELESS):
        ranked = np.argsort(-np.abs(mimic))[:3]
        partners = [names[others[k]] for k in ranked if abs(mimic[k]) >= PARTNER * np.abs(mimic).max()]
        return f"The data cannot tell it from {' or '.join(partners)}.{cure}"
    return f"It is too faint for this record.{cure}" if cure else "The sensors do not show it."
