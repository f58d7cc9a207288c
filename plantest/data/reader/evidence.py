"""What the data says about a column of labels: whether they tell series apart, or mark odd readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

_SAME_STEP = 0.2  # relative
_APART = 3.0  # usual steps of a series
_FAR = 10.0  # the same, by a measure that wild readings do not move
_JUMP, _JUMP_WHEN_FEW = 4.0, 30.0  # large steps of a series; the second is divided by the number seen


def joined(*labels: np.ndarray) -> np.ndarray:
    """A number for each combination of labels, in order of first appearance."""
    ids = pd.factorize(labels[0])[0]
    for more in labels[1:]:
        ids = pd.factorize(ids * (int(more.max()) + 1) + more)[0]
    return ids


def follows(labels: np.ndarray, series: np.ndarray) -> bool:
    """Whether each series has just one label."""
    of_series = np.zeros(series.max() + 1, labels.dtype)
    of_series[series] = labels
    return bool((of_series[series] == labels).all())


def _share(mask: np.ndarray) -> float:
    return float(mask.mean()) if len(mask) else 0.0


def _steps(values: np.ndarray, groups: np.ndarray) -> pd.Series:
    """The size of the change since the last value of the same group."""
    known = ~np.isnan(values)
    return pd.Series(values)[known].groupby(groups[known]).diff().abs().reindex(range(len(values)))


def _quantile(values: pd.Series, groups: np.ndarray, level: float) -> np.ndarray:
    """For each row, a quantile of its group."""
    return values.groupby(groups).quantile(level).reindex(groups).to_numpy()


@dataclass(frozen=True, eq=False)
class Oddities:
    """Which readings were compared with the usual ones of their series, and how they stand out.

    A filler is what a logger writes for want of a reading: a zero, the last value, or one far-off number.
    """

    compared: np.ndarray
    odd: np.ndarray
    filler: np.ndarray


class Labelling:
    """A column's labels along each series in which they change, in order of time.

    Attributes:
        rows: The table's rows in that order. The other arrays follow it.
        groups: A number for each pair of series and label.
        switches: The places after which the label changes within a series.
    """

    def __init__(self, labels: np.ndarray, series: np.ndarray, times: np.ndarray) -> None:
        groups = joined(series, labels)
        series_of_group = np.zeros(groups.max() + 1, int)
        series_of_group[groups] = series
        self._labels_in = np.bincount(series_of_group)
        mixed = np.flatnonzero((self._labels_in[series] > 1) & ~np.isnan(times))
        self.rows = mixed[np.lexsort((times[mixed], series[mixed]))]
        self.labels, self.series, self.times, self.groups = (
            each[self.rows] for each in (labels, series, times, groups)
        )
        self._series_of_group = series_of_group
        self._sizes = np.bincount(self.groups, minlength=len(series_of_group))
        self.switches = np.flatnonzero((np.diff(self.series) == 0) & (np.diff(self.labels) != 0))

    def _best(self, scores: np.ndarray) -> np.ndarray:
        """A mask of the rows whose label scores highest in their series."""
        best = pd.Series(scores).groupby(self._series_of_group).idxmax()
        return np.isin(self.groups, best.to_numpy())

    @cached_property
    def rare(self) -> np.ndarray:
        """A mask of the rows that have another label than most of their series."""
        return ~self._best(self._sizes)

    @property
    def rare_share(self) -> float:
        return _share(self.rare)

    @property
    def frequent(self) -> bool:
        """Whether the label changes every few rows, as tags do and batches do not."""
        return self.recurring and len(self.switches) >= 0.5 * self.rare.sum()

    @property
    def recurring(self) -> bool:
        """Whether a series comes back to a label that it has left."""
        return len(self.switches) + len(np.unique(self.series)) > int(np.count_nonzero(self._sizes))

    @property
    def cyclic(self) -> bool:
        """Whether the labels take turns in a fixed order."""
        period = self._labels_in[self.series]
        later = np.flatnonzero(np.arange(len(period)) >= period)
        later = later[self.series[later - period[later]] == self.series[later]]
        return len(later) > 1 and _share(self.labels[later - period[later]] == self.labels[later]) >= 0.85

    @property
    def filed_apart(self) -> bool:
        """Whether the file lists one label after another, although they are mixed in time."""
        in_file = np.lexsort((self.rows, self.series))
        runs = np.count_nonzero(np.diff(self.groups[in_file])) + 1
        return self.frequent and runs == np.count_nonzero(self._sizes)

    @cached_property
    def one_rhythm(self) -> bool:
        """Whether the rows keep their usual spacing where the label changes, as those of one series do."""
        steps = _steps(self.times, self.series)
        usual = _quantile(steps, self.series, 0.5)
        regular = np.abs(steps.to_numpy() - usual) < _SAME_STEP * usual
        return _share(regular[self.switches + 1]) >= 0.7

    @property
    def own_rhythms(self) -> bool:
        """Whether each label has a regular spacing of its own, and the rows together have none."""
        steps = _steps(self.times, self.groups)
        usual = _quantile(steps, self.groups, 0.5)
        regular = np.abs(steps.to_numpy() - usual) < _SAME_STEP * usual
        told = steps.notna().to_numpy() & (self._sizes[self.groups] > 2)
        each = all(_share(regular[told & some]) >= 0.8 for some in (self.rare, ~self.rare))
        return each and not self.one_rhythm

    def clashes(self, readings: list[np.ndarray]) -> tuple[int, int]:
        """How often the label changes at one and the same time: with other readings, and with the same."""
        at = self.switches[self.times[self.switches] == self.times[self.switches + 1]]
        differ = np.zeros(len(at), bool)
        for values in readings:
            one, other = values[self.rows[at]], values[self.rows[at + 1]]
            differ |= (one != other) & ~(np.isnan(one) & np.isnan(other))
        return int(differ.sum()), int((~differ).sum())

    def contrast(self, readings: np.ndarray) -> tuple[bool, bool, bool]:
        """Compare the steps at a change of label with those under one label. Zeros are left aside.

        Returns whether they are far larger, whether they are larger beyond chance, and whether they are
        smaller, as when the labels are sprinkled over one smooth series.
        """
        values = np.where(readings[self.rows] == 0, np.nan, readings[self.rows])
        steps, at = _steps(values, self.groups), self.switches
        large, usual = (_quantile(steps, self.groups, level) for level in (0.7, 0.5))
        across = np.abs(values[at + 1] - values[at])
        large, usual = np.fmax(large[at], large[at + 1]), np.fmax(usual[at], usual[at + 1])
        told = ~np.isnan(across) & (large > 0)
        if not told.any():
            return False, False, False
        apart = across > _APART * large
        counts, far = (np.bincount(self.series[at][told], weights) for weights in (None, apart[told]))
        larger, chance = _share((across > usual)[told]), 1.2 / np.sqrt(told.sum())
        return (
            _share(apart[told]) >= 0.6 or bool(((far >= 0.8 * counts) & (counts >= 6)).any()),
            larger > 0.5 + chance
            or _share((across > _FAR * usual)[told & (usual > 0)]) >= 0.4
            or (_share(apart[told]) > 0.25 and apart.sum() > 3),
            larger < 0.25,
        )

    def oddities(self, readings: np.ndarray) -> Oddities:
        """Compare the readings under each label with those under the series' usual one.

        That is the commonest, unless its readings are all alike and another's are not: an outage can last.
        """
        values = readings[self.rows]
        by_group = pd.Series(values).groupby(self.groups)
        kinds, size = (
            each.reindex(range(len(self._sizes)), fill_value=0).to_numpy()
            for each in (by_group.nunique(), by_group.count())
        )
        nonzero = np.bincount(self.groups, np.abs(values) > 0, len(size)) > 0
        usual = self._best(size + len(values) * (nonzero + 2 * (kinds > 2)))
        known = usual & ~np.isnan(values)
        steps = _steps(np.where(known, values, np.nan), self.series)
        places = pd.Series(np.where(known, np.arange(len(values)), np.nan)).groupby(self.series)
        references = pd.Series(np.where(known, values, np.nan)).groupby(self.series)
        before, after = references.ffill().to_numpy(), references.bfill().to_numpy()
        here = np.arange(len(values))
        distance = np.fmin(here - places.ffill().to_numpy(), places.bfill().to_numpy() - here)

        def count(mask: np.ndarray) -> np.ndarray:
            return np.bincount(self.series, mask)[self.series]

        seen, large = count(steps.notna().to_numpy()), _quantile(steps, self.series, 0.9)
        outside = np.maximum(np.fmin(before, after) - values, values - np.fmax(before, after))
        bound = large * np.sqrt(distance) * (_JUMP + _JUMP_WHEN_FEW / np.maximum(seen, 1))
        jump = (outside > bound) & (large > 0)
        rarely_zero = count(known & (values == 0)) <= 0.03 * count(known)
        zero = (values == 0) & rarely_zero
        held = (values == before) & (seen >= 5) & (count((steps == 0).to_numpy()) <= 0.1 * seen)
        held &= np.count_nonzero(held & ~usual) > 1
        repeated = (kinds[self.groups] == 1) & (size[self.groups] > 1)
        odd = jump | zero | held
        compared = ~usual & ~np.isnan(values + distance) & (odd | (large > 0) & (values != 0))
        return Oddities(compared, odd & compared, (zero | held | jump & repeated) & compared)
