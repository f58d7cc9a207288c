"""Find the columns that split the rows into series, whatever they are headed."""

import re
from enum import Enum, auto
from itertools import combinations

import numpy as np
import pandas as pd

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import key
from plantest.data.reader.evidence import Labelling, follows, joined
from plantest.data.reader.survey import Survey
from plantest.errors import InputError

_MOST_CANDIDATES, _MOST_KEYS, _MOST_READINGS, _MOST_ROWS = 8, 4, 6, 5000
_BALANCED = 1 / 3  # of the rows have another label than their series' commonest


class _Verdict(Enum):
    NO = auto()
    DOUBT = auto()
    KEY = auto()


class KeySearch:
    """Adds to `keys`, and leaves in `doubts` the columns that may be keys, unless they prove to be statuses."""

    def __init__(self, survey: Survey, keys: list[int], values: list[int], long: bool) -> None:
        self._survey, self._long = survey, long
        self._values = values
        self.keys = list(keys)
        self.doubts: list[int] = []

    def series(self, keys: list[int] | None = None) -> np.ndarray:
        """The series of each row."""
        keys = self.keys if keys is None else keys
        labels = [self._survey.labels(column)[0] for column in keys]
        return joined(*labels) if labels else np.zeros(len(self._survey.rows), int)

    def search(self, columns: list[int]) -> None:
        if not columns:
            return
        series, given = self.series(), list(self.keys)
        columns = [column for column in columns if self._may_split(column, series)]
        columns = sorted(columns, key=self._likeness, reverse=True)[:_MOST_CANDIDATES]
        if not columns:
            return
        self._by_shared_times(columns)
        while found := self._by_turns([c for c in columns if c not in self.keys + self.doubts]):
            self.keys += found
        for column in reversed([column for column in self.keys if column not in given]):
            rest = [other for other in self.keys if other != column]
            if follows(self._survey.labels(column)[0], self.series(rest)):
                self.keys = rest
        series = self.series()
        self.doubts = [
            column
            for column in columns
            if not follows(self._survey.labels(column)[0], series)
            and (column in self.doubts or self._verdict([column]) is _Verdict.DOUBT)
        ]

    def adopt(self, column: int) -> None:
        """Take for the tags a column that stands where they would, unless the rows may well be one series."""
        survey = self._survey
        if survey.says(column, known.REMARK_WORDS - known.REMARK_LABELS):
            return
        labelling = self._labelling([column], [])
        sure = len(labelling.rows) <= 3 or survey.is_key(column) or sum(labelling.clashes([])) > 1
        if not sure and 2 * len(survey.labels(column)[1]) > len(labelling.rows):
            sure = self._long and not labelling.one_rhythm
        elif not sure and self._contrast(labelling, [column])[0]:
            sure = self._numbered(column) or (labelling.rare_share >= _BALANCED and not labelling.frequent)
        elif not sure:
            sure = self._numbered(column) and (self._long or labelling.frequent) and not labelling.one_rhythm
        (self.keys if sure else self.doubts).append(column)

    def refusal(self, column: int) -> InputError:
        survey = self._survey
        return survey.context.error(
            f"{survey.named(column)} may tell several series apart, and the data does not settle it. If it "
            f"does, use {survey.option('key', column)}; if it says which readings are good, "
            f"{survey.option('quality', column)}; if neither, {self._neither(column)}."
        )

    def _neither(self, column: int) -> str:
        return self._survey.option(
            "value" if self._is_number(column) and not self._long else "ignore", column
        )

    def _is_number(self, column: int) -> bool:
        return all(re.fullmatch(r"[-\d.,]*", text) for text in self._survey.labels(column)[1][:50])

    def _numbered(self, column: int) -> bool:
        """Whether the labels look like tags, as R1 and TT101 do."""
        texts = self._survey.labels(column)[1][:50]
        return not self._is_number(column) and all(re.search(r"\d", text) for text in texts)

    def _may_split(self, column: int, series: np.ndarray) -> bool:
        survey = self._survey
        which, texts = survey.labels(column)
        if 2 * len(texts) > len(which) + 1 and (self._is_number(column) or not survey.is_key(column)):
            return False
        return not follows(which, series)

    def _likeness(self, column: int) -> tuple[bool, ...]:
        survey = self._survey
        return (
            not survey.says(column, known.REMARK_WORDS),
            not self._is_number(column),
            key(survey.layout.names[column]) in known.TAG_HEADINGS,
            survey.is_key(column),
            not any(" " in text for text in survey.labels(column)[1][:50]),
        )

    def _labelling(self, columns: list[int], keys: list[int]) -> Labelling:
        return Labelling(self.series(columns), self.series(keys), self._survey.times)

    def _readings(self, but: list[int]) -> list[np.ndarray]:
        survey = self._survey
        columns = [column for column in self._values if column not in but + self.keys]
        columns = [column for column in columns if column not in survey.coded] or columns
        return [survey.readings(column) for column in columns[:_MOST_READINGS]]

    def _contrast(self, labelling: Labelling, columns: list[int]) -> tuple[bool, bool, bool]:
        found = [labelling.contrast(readings) for readings in self._readings(columns)]
        apart, larger, smaller = np.array(found, bool).reshape(-1, 3).T
        return apart.any(), larger.any(), smaller.any() and not larger.any()

    def _by_shared_times(self, columns: list[int]) -> None:
        """Rows of one series and one time: take the columns that tell them apart with the fewest series."""
        survey = self._survey
        moments = joined(self.series(), pd.factorize(survey.times)[0] + 1)
        shared = np.flatnonzero((np.bincount(moments)[moments] > 1) & ~np.isnan(survey.times))
        if not len(shared):
            return
        if len(shared) > _MOST_ROWS:
            shared = (
                shared[moments[shared] % (len(shared) // _MOST_ROWS | 1) == 0]
                if moments.max() > 999
                else shared
            )
        if not len(shared):
            return
        series, moments = self.series()[shared], moments[shared]

        def cost(some: tuple[int, ...]) -> tuple[int, int, int]:
            labels = [survey.labels(column)[0][shared] for column in some]
            remarks = sum(survey.says(column, known.REMARK_WORDS) for column in some)
            return -joined(moments, *labels).max(), joined(series, *labels).max(), remarks

        choices = (some for size in range(_MOST_KEYS + 1) for some in combinations(columns, size))
        chosen = list(min(choices, key=cost))
        for column in reversed(list(chosen)):
            labelling = self._labelling([column], self.keys + [other for other in chosen if other != column])
            clashes = labelling.clashes(self._readings(chosen))[0]
            if (
                clashes < 0.3 * labelling.rare.sum()
                or not clashes
                or (clashes < 2 and len(labelling.rows) > 4)
            ):
                chosen.remove(column)
                continue
            if survey.is_key(column) or self._contrast(labelling, chosen)[0]:
                sure = True
            elif self._is_number(column):
                sure = labelling.filed_apart
            else:
                sure = labelling.rare_share >= _BALANCED or self._numbered(column)
            if not sure:
                chosen.remove(column)
                self.doubts.append(column)
        self.keys += chosen

    def _by_turns(self, columns: list[int]) -> list[int]:
        """Series that share no times. Two keys may show only together, so pairs are tried as well."""
        series = self.series()
        columns = [column for column in columns if not follows(self._survey.labels(column)[0], series)]
        for column in columns:
            if self._verdict([column]) is _Verdict.KEY:
                return [column]
        for pair in combinations(columns, 2):
            if all(self._verdict([one], [other]) is _Verdict.KEY for one, other in (pair, pair[::-1])):
                return list(pair)
        return []

    def _verdict(self, columns: list[int], given: list[int] | None = None) -> _Verdict:
        survey, column = self._survey, columns[0]
        if survey.says(column, known.REMARK_WORDS - known.REMARK_LABELS):
            return _Verdict.NO
        labelling = self._labelling(columns, self.keys + (given or []))
        clashes, copies = labelling.clashes(self._readings(columns))
        if 2 * copies >= len(labelling.switches):
            return _Verdict.NO
        apart, larger, smaller = self._contrast(labelling, columns)
        headed, balanced = survey.is_key(column), labelling.rare_share >= _BALANCED
        long = self._long or bool(self.keys)
        if not labelling.frequent:
            if apart and headed:
                return _Verdict.KEY if long else _Verdict.DOUBT
            return _Verdict.DOUBT if long and (headed or (apart and balanced)) else _Verdict.NO
        if labelling.filed_apart or (labelling.own_rhythms and (apart or not self._is_number(column))):
            return _Verdict.KEY
        if self._is_number(column) and not long:  # It may be an input, which the readings follow.
            if headed and labelling.cyclic:
                return _Verdict.KEY if apart else _Verdict.DOUBT
            orderly = labelling.cyclic or headed or (balanced and not labelling.one_rhythm)
            return _Verdict.DOUBT if orderly and (apart or larger or labelling.own_rhythms) else _Verdict.NO
        if (headed and (apart or labelling.cyclic or not labelling.one_rhythm)) or (
            apart and balanced and (labelling.cyclic or not labelling.one_rhythm)
        ):
            return _Verdict.KEY
        if apart or larger or headed or clashes > 7 or (labelling.cyclic and not smaller):
            return _Verdict.DOUBT
        return _Verdict.NO
