"""Find the columns that split the rows into series, whatever they are headed."""

import re
from enum import Enum, auto
from itertools import combinations

import numpy as np

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import key
from plantest.data.reader.evidence import Labelling
from plantest.data.reader.grouped import joined
from plantest.data.reader.survey import Survey
from plantest.errors import InputError

_MOST_CANDIDATES, _MOST_KEYS, _MOST_READINGS, _MOST_ROWS, _MOST_MOMENTS = 8, 4, 6, 5000, 500
_MOST_NUMBERS = 12  # Among more, and in no order, numbers are a second reading and no names.
_FEWEST_SWITCHES = 20  # to show that labels are only sprinkled over one series
_BY_CHANCE = 0.05  # of the changes of label may fall on one time, in rows that keep no rhythm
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
        self._verdicts: dict[tuple[int, ...], _Verdict] = {}

    def search(self, columns: list[int]) -> None:
        if not columns:
            return
        survey, given = self._survey, list(self.keys)
        columns = [column for column in columns if self._may_split(column)]
        columns = sorted(columns, key=self._likeness, reverse=True)[:_MOST_CANDIDATES]
        if not columns:
            return
        self._by_shared_times(columns)
        while found := self._by_turns([c for c in columns if c not in self.keys + self.doubts]):
            self.keys += found
        for column in reversed([column for column in self.keys if column not in given]):
            rest = [other for other in self.keys if other != column]
            if survey.follows(column, rest):
                self.keys = rest
        self.doubts = [
            column
            for column in columns
            if not survey.follows(column, self.keys)
            and (column in self.doubts or self._verdict(column, self.keys) is _Verdict.DOUBT)
        ]

    def adopt(self, column: int) -> None:
        """Take for the tags a column that stands where they would, unless the rows may well be one series."""
        survey = self._survey
        if self._is_remark(column):
            return
        labelling = survey.labelling(column, [])
        shared = sum(labelling.clashes([])) > max(1, _BY_CHANCE * len(labelling.switches))
        sure = len(labelling.rows) <= 3 or survey.is_key(column) or shared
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

    def _is_reading(self, column: int) -> bool:
        many = len(self._survey.labels(column)[1]) > _MOST_NUMBERS
        return many and self._is_number(column) and not self._survey.is_key(column)

    def _is_remark(self, column: int) -> bool:
        return self._survey.says(column, known.REMARK_WORDS - known.REMARK_LABELS)

    def _numbered(self, column: int) -> bool:
        """Whether the labels look like tags, as R1 and TT101 do."""
        texts = self._survey.labels(column)[1][:50]
        return not self._is_number(column) and all(re.search(r"\d", text) for text in texts)

    def _may_split(self, column: int) -> bool:
        survey = self._survey
        which, texts = survey.labels(column)
        if 2 * len(texts) > len(which) + 1 and (self._is_number(column) or not survey.is_key(column)):
            return False
        return not survey.follows(column, self.keys)

    def _likeness(self, column: int) -> tuple[bool, ...]:
        survey = self._survey
        return (
            not survey.says(column, known.REMARK_WORDS),
            not self._is_number(column),
            key(survey.layout.names[column]) in known.TAG_HEADINGS,
            survey.is_key(column),
            not any(" " in text for text in survey.labels(column)[1][:50]),
        )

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
        course = survey.course(self.keys)
        again = (course.times[1:] == course.times[:-1]) & (course.series[1:] == course.series[:-1])
        if not again.any():
            return
        shared = np.flatnonzero(np.append(again, False) | np.append(False, again))
        moments = np.cumsum(np.append(False, ~again))[shared]
        if len(shared) > _MOST_ROWS:
            kept = np.isin(moments, moments[:: max(len(shared) * (moments[-1] > 999) // _MOST_MOMENTS, 1)])
            shared, moments = shared[kept], moments[kept]
        series, shared = course.series[shared], course.rows[shared]

        def cost(some: tuple[int, ...]) -> tuple[int, int, int]:
            labels = [survey.labels(column)[0][shared] for column in some]
            remarks = sum(survey.says(column, known.REMARK_WORDS) for column in some)
            return -joined(moments, *labels).max(), joined(series, *labels).max(), remarks

        choices = (some for size in range(_MOST_KEYS + 1) for some in combinations(columns, size))
        chosen = list(min(choices, key=cost))
        for column in reversed(list(chosen)):
            labelling = survey.labelling(column, self.keys + [other for other in chosen if other != column])
            clashes = labelling.clashes(self._readings(chosen))[0]
            if (
                clashes < 0.3 * labelling.rare_count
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
        survey = self._survey
        columns = [column for column in columns if not survey.follows(column, self.keys)]
        if sure := [column for column in columns if self._verdict(column, self.keys) is _Verdict.KEY]:
            # While two series are mixed, the outage of one looks like a series too, and so do stray labels.
            return [max(sure, key=self._orderliness)]
        columns = [c for c in columns if not (self._is_remark(c) or self._is_reading(c))]
        columns = [c for c in columns if survey.is_key(c) or survey.labelling(c, self.keys).frequent]
        doubted: list[int] = []
        for pair in combinations(columns, 2):
            verdicts = {one: self._verdict(one, [*self.keys, other]) for one, other in (pair, pair[::-1])}
            sure = [column for column, verdict in verdicts.items() if verdict is _Verdict.KEY]
            if len(sure) == 2:
                return sure
            if sure and _Verdict.NO not in verdicts.values():
                doubted += [column for column in pair if column not in sure] + sure
        self.doubts += doubted
        return []

    def _orderliness(self, column: int) -> tuple[bool, bool]:
        labelling = self._survey.labelling(column, self.keys)
        return labelling.rare_share >= _BALANCED, labelling.cyclic or labelling.own_rhythms

    def _verdict(self, column: int, keys: list[int]) -> _Verdict:
        if (column, *keys) not in self._verdicts:
            self._verdicts[column, *keys] = self._weigh(column, keys)
        return self._verdicts[column, *keys]

    def _weigh(self, column: int, keys: list[int]) -> _Verdict:
        """Whether a column splits the series of these keys further."""
        labelling = self._survey.labelling(column, keys)
        clashes, copies = labelling.clashes(self._readings([column]))
        if 2 * copies >= len(labelling.switches):
            return _Verdict.NO
        if labelling.frequent:
            return self._weigh_turns(column, labelling, clashes)
        return _Verdict.NO if self._is_remark(column) else self._weigh_spells(column, labelling)

    def _weigh_spells(self, column: int, labelling: Labelling) -> _Verdict:
        """Labels that last, as those of batches do, and of series that were logged one after another."""
        survey, long = self._survey, self._long or bool(self.keys)
        if survey.is_key(column):
            if self._contrast(labelling, [column])[0]:
                return _Verdict.KEY if long else _Verdict.DOUBT
            return _Verdict.DOUBT if long else _Verdict.NO
        if labelling.rare_share < _BALANCED:
            return _Verdict.NO
        if not long and (
            column not in survey.textual
            or survey.is_operation(column)
            or survey.says(column, known.REMARK_WORDS)
        ):
            return _Verdict.NO
        # A phase moves some readings of a wide table, but another vessel has other readings throughout.
        jumps = (labelling.contrast(readings)[0] for readings in self._readings([column]))
        return _Verdict.DOUBT if (any if long else all)(jumps) else _Verdict.NO

    def _weigh_turns(self, column: int, labelling: Labelling, clashes: int) -> _Verdict:
        """Labels that change every few rows."""
        headed, number = self._survey.is_key(column), self._is_number(column)
        if self._is_remark(column):  # "Phase" and "Stage" may be parts of the plant too.
            if labelling.rare_share < _BALANCED or not self._contrast(labelling, [column])[0]:
                return _Verdict.NO
            if labelling.cyclic and not number:
                return _Verdict.KEY
            return _Verdict.NO if number and not self._long else _Verdict.DOUBT
        if labelling.filed_apart:
            return _Verdict.KEY
        if labelling.own_rhythms and not number:  # A few rows may have a rhythm by chance.
            plain = headed or labelling.cyclic or self._numbered(column)
            enough = len(labelling.switches) >= _FEWEST_SWITCHES or self._contrast(labelling, [column])[0]
            return _Verdict.KEY if plain or enough else _Verdict.DOUBT
        if self._is_reading(column) and not (labelling.cyclic or labelling.own_rhythms):
            return _Verdict.NO
        apart, larger, smaller = self._contrast(labelling, [column])
        if apart and labelling.own_rhythms:
            return _Verdict.KEY
        if labelling.rare_count < 2:
            return _Verdict.DOUBT if headed else _Verdict.NO
        balanced = labelling.rare_share >= _BALANCED
        episodes = labelling.one_rhythm and not (balanced or labelling.cyclic or headed)
        if episodes and self._survey.says(column, known.EPISODE_WORDS):
            return _Verdict.NO
        if number and not (self._long or self.keys):  # It may be an input, which the readings follow.
            if headed and labelling.cyclic:
                return _Verdict.KEY if apart else _Verdict.DOUBT
            orderly = labelling.cyclic or headed or (balanced and not labelling.one_rhythm)
            return _Verdict.DOUBT if orderly and (apart or larger or labelling.own_rhythms) else _Verdict.NO
        orderly = labelling.cyclic or not labelling.one_rhythm
        if (headed and (apart or orderly)) or (apart and balanced and orderly):
            return _Verdict.KEY
        smooth = smaller and len(labelling.switches) >= _FEWEST_SWITCHES
        if apart or larger or headed or clashes > 7 or (labelling.cyclic and not smooth):
            return _Verdict.DOUBT
        return _Verdict.NO
