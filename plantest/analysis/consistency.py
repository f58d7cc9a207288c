"""Test whether a filter's error bars hold, from its innovations and from a truth.

A right filter's normalised innovations are independent and standard normal (Bar-Shalom, Li and Kirubarajan,
"Estimation with Applications to Tracking and Navigation", 5.4). A long record shows flaws too small to matter,
so a statistic is a fault only if it lies beyond both chance and a tolerance. Chance is shared out over all the
tests (Bonferroni), so that a right filter is faulted in at most `FALSE_ALARM` of runs, whatever the plant's size.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import bdtrc, chdtri, ndtri

from plantest.analysis.scores import scored_states, scores
from plantest.arrays import Array
from plantest.data.estimates import Estimates
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet

FALSE_ALARM = 0.01  # half of it for the sensors, and half for the truth
ENOUGH = 30  # readings, below which passing the tests says little
LAGS, STRETCHES = 10, 10
# The tolerances. Sizes are of the variance, the offset is in sds, and spikes are a share of the readings.
SIZE, STRETCH_SIZE, OFFSET, CORRELATION, SPIKES, ERROR_SIZE = 1.5, 3.0, 0.25, 0.15, 0.05, 2.0
ROUNDING = 1e-8  # of a value: an error and an sd that are both below this say nothing
MOST_ROWS, MOST_VALUES = 20_000, 4_000_000  # that are compared with the truth, spread evenly over the run
STATISTICS = {  # what each of a sensor's faults is a fault of
    "large": "size",
    "spiky": "spikes",
    "biased": "offset",
    "correlated": "correlation",
    "stretch": "stretch_size",
    "small": "size",
}


@dataclass(frozen=True, eq=False)
class Checks:
    """The tables of `sensor_checks` and of `truth_checks`, and how many rows were `compared` with a truth."""

    sensors: pd.DataFrame
    states: pd.DataFrame
    compared: int

    @property
    def faults(self) -> set[str]:
        """The kinds of fault that were found."""
        return {*self.sensors["fault"], *self.states["fault"]} - {""}

    @property
    def conclusive(self) -> bool:
        """Whether there was enough to test for a pass to mean something."""
        return (self.sensors["readings"] >= ENOUGH).any() or (
            len(self.states) > 0 and self.compared >= ENOUGH
        )

    @property
    def faulty(self) -> list[str]:
        """The sensors that have a fault, the largest innovations first."""
        return list(self.sensors[self.sensors["fault"] != ""].sort_values("size", ascending=False).index)


def check(estimates: Estimates, plant: Flowsheet, truth: pd.DataFrame | None = None) -> Checks:
    """Test the innovations, and the errors too if there is a `truth` at the estimates' times."""
    sensors = sensor_checks(estimates)
    if truth is None:
        return Checks(sensors, pd.DataFrame(columns=["variance_ratio", "fault"]), 0)
    known = np.flatnonzero(truth.notna().to_numpy().any(axis=1))
    rows = known[:: max(len(known) // min(MOST_ROWS, max(MOST_VALUES // truth.shape[1], 200)), 1)]
    return Checks(sensors, truth_checks(_rows(estimates, rows), plant, truth.iloc[rows]), len(rows))


def settled_from(
    estimates: Estimates, plant: Flowsheet, truth: pd.DataFrame | None, whole: Checks
) -> int | None:
    """The row, a tenth or half of the way in, after which a run that fails as a `whole` passes; or None.

    Each fault must have shrunk by half, and not merely have become harder to prove from fewer rows.
    """
    for start in (len(estimates.mean) // 10, len(estimates.mean) // 2) if whole.faults else ():
        rest = slice(start, None)
        later = check(_rows(estimates, rest), plant, None if truth is None else truth.iloc[rest])
        if (
            later.conclusive
            and not later.faults
            and (_deviations(later, whole) < _deviations(whole, whole) / 2).all()
        ):
            return start
    return None


def _deviations(checks: Checks, failed: Checks) -> Array:
    """How far from ideal the statistics are that have a fault in `failed`. Ratios count by their logarithm."""
    logged = checks.sensors.assign(**np.log(checks.sensors[["size", "stretch_size"]].clip(lower=1e-300)))
    flaws = [logged.at[tag, STATISTICS[fault]] for tag, fault in failed.sensors["fault"].items() if fault]
    ratios = checks.states["variance_ratio"].reindex(failed.states.index[failed.states["fault"] != ""])
    return np.abs([*flaws, *np.log(ratios.astype(float).clip(lower=1e-300))])


def _rows(estimates: Estimates, rows: Any) -> Estimates:
    parts = {field.name: getattr(estimates, field.name) for field in fields(Estimates)}
    by_row = [name for name, part in parts.items() if isinstance(part, pd.DataFrame) and name != "events"]
    return Estimates(**parts | {name: parts[name].iloc[rows] for name in by_row})


def sensor_checks(estimates: Estimates) -> pd.DataFrame:
    """For each sensor, the statistics of its normalised innovations and the first `fault` that they show.

    `size` is their mean square, and `stretch_size` the largest over a tenth of them. `offset` is their mean, and
    `correlation` their largest autocorrelation. `spikes` is the share of readings set aside as such.
    """
    tags = estimates.innovations.columns
    chance = FALSE_ALARM / 2 / max(6 * len(tags), 1)
    frames = estimates.innovations, estimates.innovation_sd, estimates.verdicts, estimates.data[tags]
    rows = []
    for columns in zip(*(frame.to_numpy().T for frame in frames), strict=True):
        innovation, sd, verdict, reading = map(np.ascontiguousarray, columns)
        told = (verdict == 1) & (sd > 0) & (np.maximum(np.abs(innovation), sd) > ROUNDING * np.abs(reading))
        rows.append(_statistics(innovation[told] / sd[told], int((verdict == 2).sum()), chance))
    names = ["readings", "size", "stretch_size", "offset", "correlation", "spikes", "fault"]
    return pd.DataFrame(rows, tags, names).astype(dict.fromkeys(names[:-1], float) | {"readings": int})


def _statistics(z: Array, spikes: int, chance: float) -> tuple[Any, ...]:
    n, share = len(z), spikes / max(len(z) + spikes, 1)
    spiky = share > SPIKES and bdtrc(spikes - 1, n + spikes, SPIKES / 2) < chance
    if n == 0:
        return 0, np.nan, np.nan, np.nan, np.nan, share, "spiky" if spiky else ""
    size, offset = z @ z / n, z.mean()
    parts = min(max(n // ENOUGH, 1), STRETCHES)
    stretch = max(part @ part / len(part) for part in np.array_split(z, parts))
    lags = range(1, min(LAGS, n // 4) + 1) if size > 0 else ()
    correlation = max((z[k:] @ z[:-k] / (n * size) for k in lags), key=abs, default=np.nan)
    faults = {
        "large": size > max(SIZE, chdtri(n, chance) / n),
        "spiky": spiky,
        "biased": abs(offset) > max(OFFSET, -ndtri(chance / 2) / n**0.5),
        "correlated": abs(correlation) > max(CORRELATION, -ndtri(chance / 2 / LAGS) / n**0.5),
        "stretch": stretch > max(STRETCH_SIZE, chdtri(n // parts, chance / parts) / (n // parts)),
        "small": size < min(1 / SIZE, chdtri(n, 1 - chance) / n),
    }
    return n, size, stretch, offset, correlation, share, next((f for f in faults if faults[f]), "")


def truth_checks(estimates: Estimates, plant: Flowsheet, truth: pd.DataFrame) -> pd.DataFrame:
    """The `scores` of the scored states and tracked parameters, and a `fault`: "narrow", "wide" or none.

    Errors persist, so a run holds fewer independent `samples` of them than rows. That number is estimated
    from the errors themselves, which makes this test's false-alarm rate approximate.
    """
    tracked = list(describe(plant).tracked)
    names = truth.columns.intersection([*scored_states(plant), *tracked])
    truth = truth[names if len(names) else truth.columns].dropna(axis=1, how="all")
    table = scores(estimates, truth)
    table = table[np.maximum(table["rmse"], table["claimed_sd"]) > ROUNDING * truth.abs().max()]
    table = table[table["claimed_sd"].notna()]
    ratio = table["variance_ratio"].fillna(np.inf)  # an error, where none was admitted
    errors, sd = estimates.mean[table.index] - truth[table.index], estimates.sd[table.index]
    samples = _independent(errors.to_numpy())
    chance = FALSE_ALARM / 2 / max(2 * len(table), 1)
    narrow = ratio > np.maximum(ERROR_SIZE, chdtri(samples, chance) / samples)
    # A vague start swells the claimed variance, so a band is too wide only if it is so row by row as well.
    by_row = ((errors / sd.where(sd > 0)) ** 2).mean()
    wide = np.fmax(ratio, by_row) < np.minimum(1 / ERROR_SIZE, chdtri(samples, 1 - chance) / samples)
    # A parameter may rest although it is allowed to drift, so its band is never called too wide.
    fault = np.select([narrow, wide & ~table.index.isin(tracked)], ["narrow", "wide"], "")
    return table.assign(variance_ratio=ratio, samples=samples, fault=fault)


def _independent(errors: Array) -> Array:
    """n / sum r_k^2 over all lags k of either sign: the degrees of freedom of each column's mean square."""
    count, rows = np.isfinite(errors).sum(axis=0), len(errors)
    length = next_fast_len(2 * rows, real=True)
    samples = np.ones(errors.shape[1])
    for start in range(0, len(samples), 256):
        block = slice(start, start + 256)
        series = np.nan_to_num(np.ascontiguousarray(errors[:, block].T))
        sums = irfft(np.abs(rfft(series, length)) ** 2, length)[:, :rows]
        correlation = sums / np.where(sums[:, :1] > 0, sums[:, :1], 1.0)
        samples[block] = count[block] / np.maximum(2 * (correlation**2).sum(axis=1) - 1, 1)
    return np.maximum(samples, 1.0)
