"""What the data says about a column of labels: whether they tell series apart, or mark odd readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plantest.data.reader.grouped import by_group, joined, kinds_in, nearest, quantile_in, steps_in

_SAME_STEP = 0.2  # relative
_APART = 3.0  # usual steps of a series
_FAR = 10.0  # the same, by a measure that wild readings do not move
_JUMP, _JUMP_WHEN_FEW = 4.0, 30.0  # large steps of a series; the second is divided by the number seen
_ABOUT_ZERO, _MODERATE_STEPS = 5.0, 30.0  # large steps too
_WHOLE_UP_TO, _REACH, _FEWEST_STUCK = 1500, 20, 4  # rows
_SWITCHES, _SWITCHES_PER_LABEL, _MOST_LABELS = 24, 3, 12


def _share(mask: np.ndarray) -> float:
    return float(mask.mean()) if len(mask) else 0.0


def _spread(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).astype(int)]


class Course:
    """The rows that have a time, series by series and in order of time. `series` and `times` follow `rows`."""

    def __init__(self, series: np.ndarray, times: np.ndarray) -> None:
        rows = np.flatnonzero(~np.isnan(times))
        if not (times[1:] >= times[:-1]).all():
            rows = rows[np.argsort(times[rows], kind="stable")]
        self.rows = rows[by_group(series[rows])]
        self.series, self.times = series[self.rows], times[self.rows]


@dataclass(frozen=True, eq=False)
class Oddities:
    """Which readings were compared with the usual ones of their series, how they stand out, and their labels.

    A filler is what a logger writes for want of a reading: a zero, the last value, or one far-off number.
    `moving` readings step on from the last one under their label as the usual ones do, as after a change
    in the plant. `lost` ones are zero, stuck at another level, or further off than a moderate change takes them.
    """

    labels: np.ndarray
    compared: np.ndarray
    odd: np.ndarray
    filler: np.ndarray
    moving: np.ndarray
    lost: np.ndarray


@dataclass(frozen=True, eq=False)
class _Excerpt:
    """Some rows of a labelling, at these `places` of it. `switches` are places in the excerpt."""

    places: np.ndarray
    rows: np.ndarray
    labels: np.ndarray
    series: np.ndarray
    groups: np.ndarray
    times: np.ndarray
    switches: np.ndarray
    group_sizes: np.ndarray
    series_of_group: np.ndarray


class Labelling:
    """A column's labels along each series in which they change, in order of time.

    Labels are counted over the whole table. In a long one, readings and rhythms are compared around a
    sample of the changes of label, which takes in the rarest labels.

    Attributes:
        rows: The table's rows in that order. The other arrays follow it.
        switches: The places after which the label changes within a series.
    """

    def __init__(self, labels: np.ndarray, course: Course) -> None:
        self.rows, self._series, self._times = course.rows, course.series, course.times
        self._labels = labels[self.rows]
        self.switches = self._find_switches()
        mixed = np.zeros(self._series.max(initial=0) + 1, bool)
        mixed[self._series[self.switches]] = True
        if not mixed.all():
            kept = mixed[self._series]
            self.rows, self._series, self._times, self._labels = (
                each[kept] for each in (self.rows, self._series, self._times, self._labels)
            )
            self.switches = self._find_switches()
        # A group is a pair of series and label, and a spell is a stretch of rows of one group.
        starts = self._series[1:] != self._series[:-1]
        starts[self.switches] = True
        self._starts = np.flatnonzero(np.append(len(self.rows) > 0, starts))
        self._lengths = np.diff(self._starts, append=len(self.rows))
        spells = self._series[self._starts], self._labels[self._starts]
        self._of_spell = joined(*spells) if len(self.rows) else self._starts
        self._sizes = np.bincount(self._of_spell, self._lengths).astype(int)
        self._series_of_group = np.zeros(len(self._sizes), int)
        self._series_of_group[self._of_spell] = spells[0]

    def _find_switches(self) -> np.ndarray:
        series, labels = self._series, self._labels
        return np.flatnonzero((series[1:] == series[:-1]) & (labels[1:] != labels[:-1]))

    @cached_property
    def _excerpt(self) -> _Excerpt:
        places = np.arange(min(len(self.rows), _WHOLE_UP_TO))
        if len(self.rows) > _WHOLE_UP_TO:
            entered = self._labels[self.switches + 1]
            counts = np.bincount(entered)
            rarest = np.argsort(counts)[np.sum(counts == 0) :][:_MOST_LABELS]
            chosen = [_spread(self.switches[entered == label], _SWITCHES_PER_LABEL) for label in rarest]
            centres = np.concatenate([_spread(self.switches, _SWITCHES), *chosen])
            places = np.unique(np.clip(centres[:, None] + np.arange(-_REACH, _REACH), 0, len(self.rows) - 1))
        spells = np.searchsorted(self._starts, places, "right") - 1
        present, groups = np.unique(self._of_spell[spells], return_inverse=True)
        labels, series = self._labels[places], np.unique(self._series[places], return_inverse=True)[1]
        switches = np.flatnonzero((np.diff(places) == 1) & (np.diff(series) == 0) & (np.diff(labels) != 0))
        series_of_group = np.zeros(len(present), int)
        series_of_group[groups] = series
        rows, times, sizes = self.rows[places], self._times[places], self._sizes[present]
        return _Excerpt(places, rows, labels, series, groups, times, switches, sizes, series_of_group)

    @cached_property
    def rare_count(self) -> int:
        """The number of rows that have another label than most of their series."""
        return int(self._sizes[~_best(self._sizes, self._series_of_group)].sum())

    @property
    def rare_share(self) -> float:
        return self.rare_count / max(len(self.rows), 1)

    @property
    def frequent(self) -> bool:
        """Whether the label changes every few rows, as tags do and batches do not."""
        return self.recurring and len(self.switches) >= 0.5 * self.rare_count

    @property
    def recurring(self) -> bool:
        """Whether a series comes back to a label that it has left."""
        return len(self._starts) > len(self._sizes)

    @cached_property
    def cyclic(self) -> bool:
        """Whether the labels take turns in a fixed order."""
        if 4 * len(self.switches) < len(self.rows):
            return False
        later = self._excerpt.places
        earlier = later - np.bincount(self._series_of_group)[self._series[later]]
        kept = (earlier >= 0) & (self._series[earlier.clip(0)] == self._series[later])
        return kept.sum() > 1 and _share(self._labels[earlier[kept]] == self._labels[later[kept]]) >= 0.85

    @property
    def filed_apart(self) -> bool:
        """Whether the file lists one label after another, although they are mixed in time."""
        if not self.frequent:
            return False
        part = self._excerpt
        in_file = np.lexsort((part.rows, part.series))
        return bool(np.count_nonzero(np.diff(part.groups[in_file])) + 1 == len(part.group_sizes))

    @cached_property
    def one_rhythm(self) -> bool:
        """Whether the rows keep their usual spacing where the label changes, as those of one series do."""
        part = self._excerpt
        return _share(_regular(steps_in(part.times, part.series), part.series)[part.switches + 1]) >= 0.7

    @cached_property
    def own_rhythms(self) -> bool:
        """Whether each label has a regular spacing of its own, and the rows together have none."""
        if self.one_rhythm:
            return False
        part = self._excerpt
        steps = steps_in(part.times, part.groups)
        regular = _regular(steps, part.groups)
        told = ~np.isnan(steps) & (part.group_sizes[part.groups] > 2)
        usual = _best(part.group_sizes, part.series_of_group)[part.groups]
        return all(_share(regular[told & some]) >= 0.8 for some in (usual, ~usual))

    def clashes(self, readings: list[np.ndarray]) -> tuple[int, int]:
        """How often the label changes at one and the same time: with other readings, and with the same."""
        at = self.switches[self._times[self.switches] == self._times[self.switches + 1]]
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
        part = self._excerpt
        values = np.where(readings[part.rows] == 0, np.nan, readings[part.rows])
        steps, at = steps_in(values, part.groups), part.switches
        large, usual = (quantile_in(steps, part.groups, level) for level in (0.7, 0.5))
        across = np.abs(values[at + 1] - values[at])
        calmer = np.fmin(usual[at], usual[at + 1])  # an outage of one series swells its own steps only
        large, usual = np.fmax(large[at], large[at + 1]), np.fmax(usual[at], usual[at + 1])
        told = ~np.isnan(across) & (large > 0)
        if not told.any():
            return False, False, False
        apart = across > _APART * large
        counts, far = (np.bincount(part.series[at][told], weights) for weights in (None, apart[told]))
        larger, chance = _share((across > usual)[told]), 1.2 / np.sqrt(told.sum())
        return (
            _share(apart[told]) >= 0.6 or bool(((far >= 0.8 * counts) & (counts >= 6)).any()),
            larger > 0.5 + max(chance, 0.1)
            or _share((across > _FAR * usual)[told & (usual > 0)]) >= 0.4
            or (self.cyclic and _share((across > _FAR * calmer)[told & (calmer > 0)]) >= 0.9)
            or (_share(apart[told]) > 0.25 and apart.sum() > 3),
            larger < 0.25,
        )

    def oddities(self, readings: np.ndarray, left_out: list[np.ndarray]) -> Oddities:
        """Compare the readings under each label with those under the series' usual one, but for masked rows.

        That is the commonest, unless its readings are all alike and another's are not: an outage can last.
        """
        part = self._excerpt
        series, groups, values = part.series, part.groups, readings[part.rows]
        for mask in left_out:
            values[mask[part.rows]] = np.nan
        there, count_of_groups = ~np.isnan(values), len(part.group_sizes)
        kinds = kinds_in(values, groups, count_of_groups)
        size = np.bincount(groups[there], minlength=count_of_groups)
        nonzero = np.bincount(groups, np.abs(values) > 0, count_of_groups) > 0
        scores = part.group_sizes * size / np.bincount(groups) + len(self.rows) * (nonzero + 2 * (kinds > 2))
        usual = _best(scores, part.series_of_group)[groups]
        known = usual & there
        steps = steps_in(np.where(known, values, np.nan), series)
        sides = nearest(known, series)
        before, after = (np.append(values, np.nan)[side] for side in sides)
        distance = np.fmin(*(np.abs(np.append(part.places, np.nan)[side] - part.places) for side in sides))

        def count(mask: np.ndarray) -> np.ndarray:
            return np.bincount(series, mask)[series]

        seen, large = count(~np.isnan(steps)), quantile_in(steps, series, 0.9)
        outside = np.maximum(np.fmin(before, after) - values, values - np.fmax(before, after))
        bound = large * np.sqrt(distance) * (_JUMP + _JUMP_WHEN_FEW / np.maximum(seen, 1))
        jump = (outside > bound) & (large > 0)
        rarely_zero = count(known & (values == 0)) <= 0.03 * count(known)
        zero = (values == 0) & rarely_zero
        repeated = (kinds[groups] == 1) & (size[groups] > 1)
        held = (values == before) | repeated & (size[groups] >= _FEWEST_STUCK)
        held &= (seen >= 5) & (count(steps == 0) <= 0.1 * seen)
        held &= np.count_nonzero(held & ~usual) > 1
        odd = jump | zero | held
        compared = ~usual & ~np.isnan(values + distance) & (odd | (large > 0) & (values != 0))
        own = steps_in(values, groups)
        level = np.fmin(np.abs(before), np.abs(after))
        halved_or_doubled = outside > np.fmax(level, np.abs(values)) / 2
        far = np.where(level < _ABOUT_ZERO * large, outside > _MODERATE_STEPS * large, halved_or_doubled)
        stuck = (own == 0) & (np.append(own[1:], np.nan) == 0)
        by_chance = size[groups] * (0.1 + count(steps == 0) / np.maximum(seen, 1))
        stuck = repeated | stuck & (np.bincount(groups, stuck)[groups] > by_chance)
        lost = zero | jump & (far | stuck)
        masks = odd, zero | held | jump & repeated, (own > 0) & (own < _APART * large), lost
        return Oddities(part.labels, compared, *(mask & compared for mask in masks))


def _best(scores: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A mask of the groups that score highest in their series; of equals, the first."""
    order = np.lexsort((-scores, series))
    best = np.zeros(len(scores), bool)
    best[order[np.diff(series[order], prepend=-1) != 0]] = True
    return best


def _regular(steps: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A mask of the steps that are about the usual one of their group."""
    usual = quantile_in(steps, groups, 0.5)
    return np.abs(steps - usual) < _SAME_STEP * usual
