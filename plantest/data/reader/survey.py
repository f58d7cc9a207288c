"""The rows of a table as the tests of its columns see them: times, readings, and each column's labels."""

import re
from functools import cached_property

import numpy as np

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import key, matches, name_and_unit, words
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.evidence import Course, Labelling
from plantest.data.reader.grouped import follows, joined
from plantest.data.reader.layout import Layout
from plantest.data.reader.numbers import EMPTY, OFF, ON, TEXT, Numbers
from plantest.errors import listed

_FIRST_ROWS, _SAMPLE_ROWS, _FEW = 8, 200, 3

# Which text each row has in a column, and the texts.
Labels = tuple[np.ndarray, list[str]]


class Survey:
    """`times` only has to put the rows in order and space them. `numbers` holds every column that may be a value.

    `labels` are those that have been read already.
    """

    def __init__(
        self, layout: Layout, numbers: Numbers, times: np.ndarray, labels: dict[int, Labels], context: Context
    ) -> None:
        self.layout, self.numbers, self.times, self.context = layout, numbers, times, context
        self.rows = numbers.rows
        self._labels = dict(labels)
        self._series: dict[tuple[int, ...], np.ndarray] = {(): np.zeros(len(self.rows), int)}
        self._courses: dict[tuple[int, ...], Course] = {}
        self._labellings: dict[tuple[int, ...], Labelling] = {}

    def labels(self, column: int) -> Labels:
        if column not in self._labels:
            self._labels[column] = self.layout.grid.distinct(self.rows, [column])
        return self._labels[column]

    def series(self, keys: list[int]) -> np.ndarray:
        """The series of each row, if these columns are the keys."""
        if tuple(keys) not in self._series:
            labels = [self.labels(column)[0] for column in keys]
            self._series[*keys] = joined(*labels) if labels[1:] else labels[0].astype(int)
        return self._series[*keys]

    def follows(self, column: int, keys: list[int]) -> bool:
        """Whether each series has just one label in a column."""
        which, texts = self.labels(column)
        return len(texts) == 1 or (bool(keys) and follows(which, self.series(keys)))

    def course(self, keys: list[int]) -> Course:
        if tuple(keys) not in self._courses:
            self._courses[*keys] = Course(self.series(keys), self.times)
        return self._courses[*keys]

    def labelling(self, column: int, keys: list[int]) -> Labelling:
        """A column's labels along the series of these keys."""
        if (column, *keys) not in self._labellings:
            self._labellings[column, *keys] = Labelling(self.labels(column)[0], self.course(keys))
        return self._labellings[column, *keys]

    def readings(self, column: int) -> np.ndarray:
        return self.numbers.values[:, np.searchsorted(self.numbers.columns, column)]

    @cached_property
    def textual(self) -> set[int]:
        """The parsed columns that hold words, and no number."""
        kinds = self.numbers.kinds
        wordy = np.flatnonzero((kinds[:_FIRST_ROWS] >= EMPTY).all(axis=0))
        kinds = kinds[:, wordy]
        states = ((kinds == ON) | (kinds == OFF)).any(axis=0) & ~(kinds == TEXT).any(axis=0)
        mostly = 2 * (kinds < EMPTY).sum(axis=0) < (kinds > EMPTY).sum(axis=0)
        return set(self.numbers.columns[wordy[mostly & ~states]].tolist())

    @cached_property
    def coded(self) -> set[int]:
        """The parsed columns that hold states, whole numbers of which many repeat, or two or three numbers."""
        places = coded_columns(self.numbers.values, self.numbers.kinds)
        return set(self.numbers.columns[places].tolist()) - self.textual

    def named(self, column: int) -> str:
        """A column as a message calls it, with some of what it holds."""
        which, texts = self.labels(column)
        commonest = [texts[at] for at in np.argsort(-np.bincount(which), kind="stable") if texts[at]]
        return f"{self.layout.label(column)} ({listed([quoted(text) for text in commonest], 3)})"

    def option(self, kind: str, column: int) -> str:
        """The flag that gives a column a role."""
        label = self.layout.label(column)
        if self.layout.names.count(label) > 1:
            label = f"column {column + 1}"
        return f"--{kind}-column " + (label if re.fullmatch(r"[\w.]+", label) else repr(label))

    def says(self, column: int, vocabulary: frozenset[str]) -> bool:
        return says(self.layout.names[column], vocabulary)

    def is_key(self, column: int) -> bool:
        """Whether a heading says that its column names series."""
        if _words_of(self.layout.names[column])[-1:] in (
            ["status"],
            ["state"],
        ):  # of a machine, and not its name
            return False
        whole = key(self.layout.names[column]) in (*known.TAG_HEADINGS, "unit", "line")
        return (whole or self.says(column, known.KEY_WORDS)) and not self.says(column, known.REMARK_WORDS)

    def is_operation(self, column: int) -> bool:
        """Whether all a column's labels are words such as "auto" and "filling"."""
        return all(matches(known.OPERATION, text) for text in self.labels(column)[1])

    def may_be_status(self, column: int, heading: str | None) -> bool:
        """Whether a column is no signal; or has only a number or a per cent sign to show for it, as "Health 2" has."""
        name, unit = name_and_unit(self.layout.names[column])
        worded = re.search("[a-z]{4}", name) and (unit or self.layout.units[column]) in ("", "-", "%")
        if worded and heading is None:
            return not says(name, known.SIGNAL_WORDS | known.REMARK_WORDS)
        return not self.is_signal(column, heading)

    def is_signal(self, column: int, heading: str | None = None) -> bool:
        """Whether a heading, or this part of it, is that of an instrument or of something that is operated."""
        whole = self.layout.names[column]
        if name_and_unit(whole)[1] or self.layout.units[column] not in ("", "-"):
            return True
        if heading is None and (len(whole) < 2 or (re.search(r"\d", whole) and whole[0] not in "qQ")):
            return True
        return says(whole if heading is None else heading, known.SIGNAL_WORDS | known.REMARK_WORDS)


def coded_columns(values: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
    """The places of `Survey.coded`, textual or not. Unless `held` says what the cells held, a NaN is empty."""
    first = np.sort(values[:_FIRST_ROWS], axis=0)
    repeating = (first[1:] > first[:-1]).sum(axis=0) < _FEW
    if not len(whole := np.flatnonzero(~(first % 1 > 0).any(axis=0) | repeating)):
        return whole
    some = np.unique(np.linspace(0, len(values) - 1, _SAMPLE_ROWS).astype(int))
    sample = np.sort(values[np.ix_(some, whole)], axis=0)
    kinds = (sample[1:] > sample[:-1]).sum(axis=0) + 1
    numbers = np.count_nonzero(~np.isnan(sample), axis=0)
    filled = numbers > 0 if held is None else (held[np.ix_(some, whole)] != EMPTY).any(axis=0)
    levels = (kinds > 1) & (kinds <= np.minimum(_FEW, numbers // 3))
    return whole[np.where((sample % 1 > 0).any(axis=0), levels, kinds <= max(2, len(some) // 2)) & filled]


def _words_of(heading: str) -> list[str]:
    return words(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", heading))


def says(heading: str, vocabulary: frozenset[str]) -> bool:
    """Whether a heading, or one of its words, is in a vocabulary."""
    parts = _words_of(heading)
    return key(heading) in vocabulary or any(
        part.removesuffix("s") in vocabulary or part in vocabulary for part in parts
    )
