"""Give every column its place: a value, part of a series' name, a quality, a unit, or of no consequence."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, is_quality_heading, key, name_and_unit, words
from plantest.data.reader.grouped import follows
from plantest.data.reader.headings import surely_unit
from plantest.data.reader.keys import KeySearch
from plantest.data.reader.quality import (
    Judgement,
    has_quality_codes,
    has_quality_words,
    judge,
    may_be_measured,
    speaks_quality,
)
from plantest.data.reader.roles import Roles, value_column
from plantest.data.reader.statuses import StatusSearch, Suspect
from plantest.data.reader.survey import Survey
from plantest.errors import listed

_WIDEST = 60  # In wider tables, a column of numbers is a tag unless its heading ties it to another.


@dataclass(frozen=True, eq=False)
class Placement:
    """`series` numbers the combinations of the keys, and `units` has the column of units of a value."""

    values: list[int]
    keys: list[int]
    series: np.ndarray
    judgements: list[Judgement]
    units: dict[int, int]


def place_columns(survey: Survey, roles: Roles) -> Placement:
    """Settle from the data what the headings have left open. Refuses a column that could matter and is unclear."""
    return _Placer(survey, roles).place()


class _Placer:
    def __init__(self, survey: Survey, roles: Roles) -> None:
        self.survey, self.layout, self.roles = survey, survey.layout, roles
        self.long = roles.long
        doubted = set() if roles.long else survey.textual - roles.settled
        self.values = [column for column in roles.values if column not in doubted]
        self.others = sorted({*roles.others, *doubted})
        self.qualities = dict(roles.qualities)
        self.units: dict[int, int] = {}
        self.keys: list[int] = []

    def place(self) -> Placement:
        survey = self.survey
        self._find_qualities()
        search = KeySearch(survey, self.roles.keys, self.values, self.long)
        search.search(self._key_candidates())
        if not search.keys and self.roles.guess in self.others:
            search.adopt(self.roles.guess)
        self.keys = search.keys
        series = survey.series(self.keys)
        if search.keys:
            self._narrow()
        self._find_units(series)
        statuses = StatusSearch(survey, self.keys, self._judgements())
        statuses.search(self._suspects())
        judges = {judgement.column for judgement in statuses.judgements}
        for column in search.doubts:
            if column not in judges | statuses.episodes and column not in self.units.values():
                raise search.refusal(column)
        placed = judges | set(self.units.values())
        left = [column for column in self.others if column not in placed]
        # Among a wide table's words there may be a few readings, and a tag may never have had a good one.
        kept = [] if search.keys or self.long else [c for c in left if c in survey.textual]
        self._note_spare([column for column in left + self.roles.spare if column not in kept])
        values = sorted(column for column in self.values + kept if column not in judges)
        return Placement(values, self._in_order(search.keys), series, statuses.judgements, self.units)

    @cached_property
    def codes(self) -> list[int]:
        """The values that could be codes of something else."""
        coded = self.survey.coded - self.roles.settled
        return [] if self.long else [c for c in self.values if c in coded and c != self.generic]

    @cached_property
    def generic(self) -> int | None:
        """A value whose heading names no tag, such as "Value"."""
        return value_column(self.layout, self.values) if len(self.values) <= _WIDEST else None

    def _is_time(self, column: int) -> bool:
        return self.layout.look(column) in TIME_LOOKS

    def _key_candidates(self) -> list[int]:
        survey = self.survey
        numbered = [
            column
            for column in (self.codes if len(self.values) > 1 else [])
            if survey.is_key(column) or (len(self.values) <= _WIDEST and not survey.is_signal(column))
        ]
        labelled = [c for c in self.others if not (self._is_time(c) or self._holds_units(c))]
        labelled, numbered = ([c for c in some if self._owner(c)[0] is None] for some in (labelled, numbered))
        # One series may go without a label, but most rows go without a remark.
        rows = len(self.layout.header.sample)
        return [c for c in labelled + numbered if 3 * sum(map(bool, self.layout.sample(c))) > rows]

    def _narrow(self) -> None:
        """With keys, one value may be the reading and the other columns be about it."""
        survey, keys = self.survey, self.keys
        self.others = [column for column in self.others if column not in keys]
        values = [column for column in self.values if column not in keys]
        if self.roles.settled.isdisjoint(values) and self.generic in values:
            kept = [self.generic]
        else:
            kept = [c for c in values if c in self.roles.settled or not self._describes(c)] or values
        if not kept:
            raise survey.context.error("there are times and tags, but no readings: no column holds numbers.")
        self.others += [column for column in values if column not in kept]
        self.values, self.long = kept, self.long or len(kept) == 1
        self.codes = [column for column in self.codes if column in kept and not self.long]
        if self.long and not self.roles.long:
            self.qualities = {column: (None, word) for column, (_, word) in self.qualities.items()}
            self._find_qualities()

    def _describes(self, column: int) -> bool:
        """Whether a column of numbers is empty, counts the rows, numbers the series or is headed as a quality."""
        survey = self.survey
        readings = survey.readings(column)
        if np.isnan(readings).all():
            return column not in survey.coded
        if survey.is_signal(column):
            return False
        if column in survey.coded and not (readings % 1 > 0).any():
            return self._headed_quality(column) or survey.follows(column, self.keys)
        return self._counts(column)

    def _counts(self, column: int) -> bool:
        """Whether a column numbers the rows."""
        readings = self.survey.readings(column)
        return not (readings[:3] % 1).any() and bool((np.diff(np.sort(readings)) == 1).all())

    def _lone_value(self) -> int | None:
        """The value, if it is headed as one and the other numbers are codes and counts."""
        rest = (column for column in self.values if column != self.generic and column not in self.codes)
        return self.generic if self.generic in self.values and all(map(self._counts, rest)) else None

    def _headed_quality(self, column: int) -> bool:
        cells = self.layout.sample(column)
        return is_quality_heading(key(self.layout.names[column])) and (
            has_quality_words(cells) or has_quality_codes(cells, plain=True)
        )

    def _find_qualities(self) -> None:
        """Columns whose words or codes are those of a quality."""
        survey = self.survey
        few = len(self.values) <= _WIDEST
        for column in self.others + self.codes:
            owner, rest = self._owner(column)
            if survey.says(column, known.REMARK_WORDS) or column == self.roles.guess:
                continue
            if column in self.codes and not (few or owner is not None):
                continue
            if not self.long and survey.says(column, known.SIGNAL_WORDS) and owner is None:
                continue
            if column in self.codes and owner is not None and survey.is_signal(column, rest):
                continue
            if (self.long and self._headed_quality(column)) or speaks_quality(survey, column):
                if column in self.codes and owner is None:
                    if may_be_measured(survey, column):
                        continue
                    survey.context.note(
                        f"{self.layout.label(column)} is read as a quality, because of its codes. If it is "
                        f"none, use {survey.option('value', column)}."
                    )
                self.qualities[column] = (owner, key(rest))
        self.others, self.values, self.codes = (
            [column for column in some if column not in self.qualities]
            for some in (self.others, self.values, self.codes)
        )

    @cached_property
    def _by_name(self) -> dict[tuple[str, ...], int]:
        """The values by the words of their headings, with and without a last word such as "Value"."""
        named = {tuple(words(name_and_unit(self.layout.names[column])[0])): column for column in self.values}
        short = {name[:-1]: c for name, c in named.items() if name[1:] and name[-1] in known.VALUE_HEADINGS}
        return short | named

    def _owner(self, column: int) -> tuple[int | None, str]:
        """The value that a heading such as "TI101 health" names, and the rest of the heading."""
        heading = self.layout.names[column]
        parts = tuple(words(re.sub(r"(?<=\d)(?=[A-Za-z]+$)", " ", heading)))
        for length in range(len(parts) - 1, 0, -1) if not self.long else ():
            for name, rest in ((parts[:length], parts[length:]), (parts[-length:], parts[:-length])):
                if self._by_name.get(name, column) != column:
                    return self._by_name[name], " ".join(rest)
        return None, heading

    def _holds_units(self, column: int) -> bool:
        if column == self.roles.guess or self.survey.says(column, known.REMARK_WORDS):
            return False
        cells = {cell for cell in self.layout.sample(column) if cell not in ("", "-")}
        if self._headed_unit(column):
            return any(map(is_unit, cells))
        return any(map(surely_unit, cells)) and 2 * sum(map(is_unit, cells)) > len(cells)

    def _headed_unit(self, column: int) -> bool:
        name = self.layout.names[column]
        return key(name) in known.UNIT_HEADINGS or not known.UNIT_HEADINGS.isdisjoint(words(name)[-1:])

    def _find_units(self, series: np.ndarray) -> None:
        survey = self.survey
        for column in sorted(self.others, key=lambda column: not self._holds_units(column)):
            if not self._holds_units(column):
                # "Unit" may also be a part of the plant, so an unknown one has to be the same throughout a tag.
                headed = self.long and key(self.layout.names[column]) in known.UNIT_HEADINGS
                which, texts = survey.labels(column) if headed else (series, [])
                stated = (
                    np.array([text not in ("", "-") for text in texts], bool)[which] if headed else series < 0
                )
                if not (stated.any() and follows(which[stated], series[stated])):
                    continue
            owner = self._owner(column)[0]
            if owner is None:
                left = [value for value in self.values if value < column and value not in self.codes]
                left = left or [value for value in self.values if value < column]
                owner = left[-1] if left else next(iter(self.values), None)
                owner = (
                    self.generic if self.generic in self.values and self.generic not in self.units else owner
                )
            if owner is not None:
                self.units.setdefault(owner, column)
        self.others = [column for column in self.others if column not in self.units.values()]

    def _judgements(self) -> list[Judgement]:
        """What the columns of quality say, and of which values."""
        survey = self.survey
        found = judge(survey, {column: word for column, (_, word) in self.qualities.items()})
        loose = [column for column, (owner, _) in self.qualities.items() if owner is None]
        search = StatusSearch(survey, self.keys, [])
        judgements = []
        for column, (owner, _) in self.qualities.items():
            poor = found[column][0]
            values = [owner] if owner is not None else self._neighbours(column, loose)
            if owner is None and set(self.values) - {*values, *self.codes} and not self._between(loose):
                values = sorted({*values, *search.coinciding(column, poor, self.values)})
            judgements.append(Judgement(column, values, *found[column]))
        return judgements

    def _between(self, columns: list[int]) -> bool:
        """Whether a value stands between two of these columns."""
        return any(min(columns) < value < max(columns) for value in self.values)

    def _neighbours(self, column: int, loose: list[int]) -> list[int]:
        """The values that a quality without a tag in its heading is about: all, or the one beside it."""
        left, right = [v for v in self.values if v < column], [v for v in self.values if v > column]
        if (lone := self._lone_value()) is not None:
            return [lone]
        if not self._between(loose):
            alone = not (set(left) - set(self.codes) and set(right) - set(self.codes))
            return self.values if alone else left[-1:]
        return right[:1] if min(loose) < self.values[0] and max(loose) < self.values[-1] else left[-1:]

    def _suspects(self) -> list[Suspect]:
        survey = self.survey
        texts = [column for column in self.others if not self._is_time(column)]
        if self.long:
            texts = [column for column in texts if not survey.says(column, known.AGGREGATES - {"count"})]
            return [Suspect(column, self.values, True, [], "", False) for column in texts]
        columns = []
        for column in self.codes:
            owner, rest = self._owner(column)
            if survey.may_be_status(column, None if owner is None else rest):
                columns += [column] * (owner is not None or len(self.values) <= _WIDEST)
        columns += texts
        if not columns:
            return []
        marks = {*columns, *self.qualities}
        plain = [column for column in self.values if column not in marks]
        plain = [column for column in plain if len(plain) > _WIDEST or not self._counts(column)] or plain
        sides = [side for side in (1, -1) if plain[1:] and all(value + side in marks for value in plain)]
        suspects, lone = [], self._lone_value()
        for column in columns:
            owner, rest = self._owner(column)
            owner = lone if owner is None else owner
            beside = [column - side for side in sides if column - side in plain and owner is None]
            values = plain if owner is None else [owner]
            family = re.sub(r"\d", "", key(rest))
            suspects.append(Suspect(column, values, owner is not None, beside, family, column in self.codes))
        return suspects

    def _in_order(self, keys: list[int]) -> list[int]:
        """As in the file, but with the column of tags last: R1.temperature."""
        tags = [word for word in known.TAG_HEADINGS if word not in ("id", "path")]
        return sorted(keys, key=lambda column: (key(self.layout.names[column]) in tags, column))

    def _note_spare(self, columns: list[int]) -> None:
        names = [
            self.layout.label(c)
            for c in sorted(columns)
            if self.layout.names[c] or any(self.layout.sample(c))
        ]
        if names:
            self.survey.context.note(
                f"Left out, as neither readings nor their tags, qualities or units: {listed(names, 10)}."
            )
