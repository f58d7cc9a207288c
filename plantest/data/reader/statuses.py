"""Find the columns whose rare values mark readings as unfit, whatever they are headed."""

from dataclasses import dataclass

import numpy as np

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import matches
from plantest.data.reader.context import quoted
from plantest.data.reader.evidence import Labelling, Oddities
from plantest.data.reader.grouped import follows
from plantest.data.reader.quality import Judgement, code_of
from plantest.data.reader.survey import Survey
from plantest.errors import InputError, listed

_MOST_LABELS, _MOST_JUDGED, _FEWEST_STEPS, _FEWEST_SCORES = 12, 30, 2, 4
_BAD_WORDS = f"{known.BAD_STATUS}|{known.OUT_OF_ORDER}"
_COINCIDENT = 0.7  # of the readings under a label
_RARE = 0.3  # of the rows
_BY_CHANCE = 0.2  # of the readings under a label may equal the last one
_TURNING, _WILD = 0.4, 30.0  # of the steps change direction; and their size, in usual steps
_HIGH, _NEARLY_FULL = 0.5, 0.9  # of a full score


@dataclass(frozen=True)
class Suspect:
    """A column that may be a status.

    Attributes:
        values: The columns that it could judge.
        owned: Whether its heading or the table's shape ties it to one of them.
        beside: The value next to it, if every value has such a neighbour.
        family: What its heading shares with those of the same sort of column for other tags.
        reading: Whether it is a tag if it is no status.
    """

    column: int
    values: list[int]
    owned: bool
    beside: list[int]
    family: str
    reading: bool


@dataclass(frozen=True, eq=False)
class _Finding:
    """`bad` are the labels that go with odd readings in the columns `hit`, and `open` other rare labels.

    `live` are the columns in which odd readings could have shown. `shifted` says that in some column they
    are only at another level, and move as sound ones do. `unsound` are the labels under which any reading is lost,
    or many are frozen. `fair` ones are high scores, short of full, with sound readings.
    """

    suspect: Suspect
    labelling: Labelling
    bad: list[str]
    open: list[str]
    fair: list[str]
    unsound: list[str]
    hit: list[int]
    live: list[int]
    fillers: bool
    shifted: bool
    count: int

    @property
    def everywhere(self) -> bool:
        return self.hit == self.live


def _any_bad(texts: list[str]) -> bool:
    return any(matches(_BAD_WORDS, text) for text in texts[:1000])


def _scores(which: np.ndarray, texts: list[str]) -> np.ndarray | None:
    """For a score that is mostly near its full 1 or 100, the share of that which each text stands for."""
    if not all(matches(r"-?\d+([.,]\d+)? ?%?", text) for text in texts):
        return None
    scores = np.array([float(text.replace(",", ".").rstrip("%")) for text in texts])
    if scores.max() not in (1, 100):
        return None
    scores /= scores.max()
    return scores if (scores >= _HIGH)[which].mean() >= 1 - _RARE else None


class StatusSearch:
    """Adds to `judgements`, and has in `episodes` the columns that only mark rare shifts of one series."""

    def __init__(self, survey: Survey, keys: list[int], judgements: list[Judgement]) -> None:
        self._survey, self._keys = survey, keys
        self.judgements = list(judgements)
        self.episodes: set[int] = set()

    def search(self, suspects: list[Suspect]) -> None:
        """Add a judgement for each status. Refuses a column that may be one, where the data does not settle it."""
        findings = {suspect.column: self._examine(suspect) for suspect in suspects}
        while True:
            sure = [found for found in findings.values() if found and self._judged(found)]
            if not sure:
                break
            best = max(sure, key=lambda found: found.count)
            judged = self._judged(best)
            self._accept(best.suspect.column, best.bad, judged)
            del findings[best.suspect.column]
            self._accept_family(best, [each for each in suspects if each.column in findings], findings)
            for found in findings.values():
                if found and not set(judged).isdisjoint(found.suspect.values):
                    findings[found.suspect.column] = self._examine(found.suspect)
        for found in findings.values():
            if found:
                self._leave_or_refuse(found)
        for suspect in suspects:
            if suspect.column in findings and suspect.owned and not suspect.reading:
                self._check_dead_tags(suspect)

    def coinciding(self, column: int, poor: np.ndarray, values: list[int]) -> list[int]:
        """The columns whose readings are odd in the rows that a quality calls poor."""
        labelling = Labelling(poor.astype(int), self._survey.course(self._keys))
        if not len(labelling.rows):
            return []
        found = {value: self._oddities(labelling, value) for value in values[:_MOST_JUDGED]}
        return [v for v, each in found.items() if each.odd.sum() > _COINCIDENT * each.compared.sum()]

    def _oddities(self, labelling: Labelling, column: int) -> Oddities:
        """Those of a column's readings that are not yet set aside."""
        poor = [judgement.poor for judgement in self.judgements if column in judgement.values]
        return labelling.oddities(self._survey.readings(column), poor)

    def _examine(self, suspect: Suspect) -> _Finding | None:
        which, texts = self._survey.labels(suspect.column)
        if self._survey.follows(suspect.column, self._keys) or not suspect.values:
            return None
        if self._survey.says(suspect.column, known.REMARK_WORDS) and not (len(texts) <= 5 or _any_bad(texts)):
            return None
        if len(texts) <= _FEWEST_SCORES or (scores := _scores(which, texts)) is None:
            return self._compare(suspect, self._survey.labelling(suspect.column, self._keys))

        def graded(least: float) -> _Finding | None:
            grades = np.where(scores >= least, scores.argmax(), np.arange(len(texts)))
            return self._compare(suspect, Labelling(grades[which], self._survey.course(self._keys)))

        # High scores count as one label, unless the lesser of them hide an outage.
        if ((scores >= _HIGH) & (scores < _NEARLY_FULL)).any() and (finer := graded(_NEARLY_FULL)):
            hidden = any(scores[texts.index(text)] >= _HIGH for text in finer.bad)
            if hidden and finer.fillers:
                return finer
        return graded(_HIGH)

    def _compare(self, suspect: Suspect, labelling: Labelling) -> _Finding | None:
        which, texts = self._survey.labels(suspect.column)
        if not len(labelling.rows) or (
            labelling.rare_share > 0.7 and len(texts) > min(_MOST_LABELS, len(which) // 3)
        ):
            return None
        bad, unsound, live, hit = np.zeros(len(texts), bool), np.zeros(len(texts), bool), [], []
        seen, count, fillers, shifted = np.zeros(len(texts), bool), 0, 0, False
        for column in (suspect.beside + suspect.values)[:_MOST_JUDGED]:
            if column in live:
                continue
            found = self._oddities(labelling, column)
            compared, odd, filler, moving, lost = (
                np.bincount(found.labels[mask], minlength=len(texts))
                for mask in (found.compared, found.odd, found.filler, found.moving, found.lost)
            )
            marks = (odd > 0) & (odd >= _COINCIDENT * compared)
            seen |= compared > 0
            unsound |= (lost > 0) | (filler > _BY_CHANCE * compared)
            live += [column] * bool(compared.any())
            if marks.any() and 2 * odd[marks].sum() >= odd.sum():
                bad |= marks
                hit.append(column)
                count, fillers = count + odd[marks].sum(), fillers + filler[marks].sum()
                shifted |= bool(moving[marks].sum() >= max(_FEWEST_STEPS, 0.6 * odd[marks].sum()))
        left = seen & ~bad
        fair = left & ~unsound & self._high(suspect.column)
        return _Finding(
            suspect,
            labelling,
            bad=[texts[at] for at in np.flatnonzero(bad)],
            open=[texts[at] for at in np.flatnonzero(left & ~fair)],
            fair=[texts[at] for at in np.flatnonzero(fair)],
            unsound=[texts[at] for at in np.flatnonzero(unsound)],
            hit=hit,
            live=live,
            fillers=2 * fillers > count,
            shifted=shifted,
            count=int(count),
        )

    def _high(self, column: int) -> np.ndarray:
        """Which of a column's labels are high scores."""
        which, texts = self._survey.labels(column)
        scores = _scores(which, texts)
        return np.zeros(len(texts), bool) if scores is None else (scores >= _HIGH) & (scores < 1)

    def _merely_shifts(self, found: _Finding) -> bool:
        """Whether the readings move as a plant's may, and the column need be no more than a record of that."""
        survey, suspect = self._survey, found.suspect
        if not found.bad or found.unsound or not found.labelling.one_rhythm:
            return False
        texts = survey.labels(suspect.column)[1]
        if any(matches(known.POOR_QUALITY, text) for text in found.bad + found.open):
            return False
        return bool(
            survey.says(suspect.column, known.EPISODE_WORDS)
            or (suspect.reading and found.shifted and not suspect.owned)
            or (
                not found.open and self._high(suspect.column)[[texts.index(text) for text in found.bad]].all()
            )
        )

    def _usual(self, column: int, bad: list[str]) -> str:
        which, texts = self._survey.labels(column)
        return next((texts[at] for at in np.argsort(-np.bincount(which)) if texts[at] not in bad), "")

    def _poor(self, column: int, bad: list[str]) -> np.ndarray:
        which, texts = self._survey.labels(column)
        return np.array([text in bad for text in texts], bool)[which]

    def _plain(self, found: _Finding) -> bool:
        """Whether the usual label is a code that means good somewhere."""
        return code_of(self._usual(found.suspect.column, found.bad)) in known.PLAIN_GOOD_CODES

    def _is_remark(self, found: _Finding) -> bool:
        """Whether a column is about something else: by its heading, or by labels that the readings bear out."""
        survey, suspect = self._survey, found.suspect
        dead = bool(found.bad) and (suspect.owned or (found.everywhere and not found.shifted))
        outage = dead and found.fillers and found.labelling.rare_share <= _RARE
        if outage and (suspect.owned or len(found.hit) > 1):
            return False
        return survey.says(suspect.column, known.REMARK_WORDS) or (
            survey.is_operation(suspect.column) and not dead
        )

    def _judged(self, found: _Finding) -> list[int]:
        """The columns of which this is surely the status, if any."""
        suspect = found.suspect
        if not found.bad or self._merely_shifts(found):
            return []
        worded = all(matches(_BAD_WORDS, text) for text in found.bad)
        if self._survey.says(suspect.column, known.REMARK_WORDS):
            sure = worded and not suspect.reading and min(map(len, found.bad)) > 1
        elif suspect.reading and not (suspect.owned and self._plain(found)):
            sure = False
        else:
            minor = self._poor(suspect.column, found.bad).mean() < 0.5
            unsound = found.fillers or (found.labelling.one_rhythm and not found.shifted)
            unsound &= not self._survey.is_operation(suspect.column)
            worded &= not found.shifted or min(map(len, found.bad)) > 1  # B may be bad, or the second vessel
            sure = not found.open and (worded or (minor and unsound))
        if sure and suspect.beside and len(found.hit) == 1 and found.hit[0] in suspect.beside:
            return found.hit
        return suspect.values if sure and found.everywhere else []

    def _accept(self, column: int, bad: list[str], values: list[int]) -> None:
        survey = self._survey
        self.judgements.append(Judgement(column, values, self._poor(column, bad), *survey.labels(column)))
        other = "value" if column in survey.coded else "ignore"
        survey.context.note(
            f"{survey.layout.label(column)} is read as a quality, because {listed(map(quoted, bad))} in it "
            f"{'goes' if len(bad) == 1 else 'go'} with zeros, jumps or frozen readings. If it is none, use "
            f"{survey.option(other, column)}."
        )

    def _accept_family(
        self, found: _Finding, suspects: list[Suspect], findings: dict[int, _Finding | None]
    ) -> None:
        """The same sort of column for other tags has the same codes, also where a tag is never good or bad."""
        survey, first = self._survey, found.suspect
        codes = set(survey.labels(first.column)[1])
        for other in suspects if first.family and len(self._judged(found)) == 1 else ():
            side = found.hit[0] - first.column
            values = other.values if other.owned else [v for v in other.beside if v - other.column == side]
            if other.family == first.family and values and set(survey.labels(other.column)[1]) <= codes:
                poor = self._poor(other.column, found.bad)
                self.judgements.append(Judgement(other.column, values, poor, *survey.labels(other.column)))
                del findings[other.column]

    def _leave_or_refuse(self, found: _Finding) -> None:
        survey, suspect, labelling = self._survey, found.suspect, found.labelling
        column = suspect.column
        remark = self._is_remark(found)
        texts, usual = survey.labels(column)[1], self._usual(column, found.bad)
        tags = listed([survey.layout.label(value) for value in found.hit])
        if self._merely_shifts(found):
            if labelling.rare_share <= _RARE and not (labelling.cyclic or suspect.reading):
                self.episodes.add(column)
            if labelling.rare_share <= _RARE or not suspect.reading:
                self._warn(
                    column, f"where it is {listed(map(quoted, found.bad))}, the readings of {tags} shift"
                )
        elif found.bad:
            cause = f"where it is {listed(map(quoted, found.bad))}, the readings of {tags} are zero, jump or are frozen"
            if suspect.reading:
                doubtful = self._doubtful_code(found)
            else:
                # Batches and phases move some readings too, but they take their time.
                few = len(texts) <= 5 and labelling.rare_share <= (0.5 if labelling.frequent else _RARE)
                few &= labelling.recurring or found.fillers
                doubtful = suspect.owned or few or (found.everywhere and not found.shifted)
            if doubtful and not remark:
                raise self._refusal(found, cause)
            if doubtful or (
                (found.fillers or found.shifted) and labelling.rare_share <= _RARE and len(texts) <= 5
            ):
                self._warn(column, cause)
        elif found.open and not remark and not suspect.reading:
            brief = usual != "" or all(len(text) <= 2 for text in texts)
            coded = self._plain(found) or (code_of(usual) is None and not matches(r"[-\d.,e+]+", usual))
            flagged = suspect.owned and brief and coded and len(texts) <= 5 and labelling.recurring
            if flagged and labelling.rare_share <= _RARE and any(found.open):
                raise self._refusal(found, f"a few readings are marked {listed(map(quoted, found.open))}")
            if words := [text for text in found.open if matches(known.POOR_QUALITY, text)]:
                raise self._refusal(found, f"some rows are marked {listed(map(quoted, words))}")
        if found.fair and not remark and not suspect.reading:
            self._warn(
                column, f"some readings, which look sound, are marked {listed(map(quoted, found.fair))}"
            )

    def _check_dead_tags(self, suspect: Suspect) -> None:
        """A tag that never moves has no sound readings to compare with, but its score may be 0 throughout."""
        survey, column = self._survey, suspect.column
        which, texts = survey.labels(column)
        codes = [code_of(text.rstrip("% ")) for text in texts[: _MOST_LABELS + 1]]
        if len(texts) > _MOST_LABELS or 0 not in codes or None in codes:
            return
        full = max(code or 0 for code in codes)
        if full not in (1, 100) or survey.says(column, known.REMARK_WORDS):
            return
        readings = survey.readings(suspect.values[0])
        marked = np.array([code == 0 for code in codes])[which] & ~np.isnan(readings)
        for judgement in self.judgements:
            marked &= ~judgement.poor
        if not marked.any() or not follows(readings[marked], survey.series(self._keys)[marked]):
            return
        cause = "where it is 0, the readings never change"
        if full == 100:
            raise survey.context.error(
                f"{survey.named(column)} may say which readings are good: {cause}. If it does, use "
                f"{survey.option('quality', column)} --good-quality 100; if not, {survey.option('ignore', column)}.",
                survey.layout.grid.lines[survey.rows[marked.argmax()]],
            )
        if not readings[marked].any():
            self._warn(column, "where it is 0, so are the readings")

    def _warn(self, column: int, cause: str) -> None:
        survey = self._survey
        survey.context.note(
            f"{survey.layout.label(column)} is not read as a quality, but {cause}. If those "
            f"readings are bad, use {survey.option('quality', column)} with --good-quality."
        )

    def _doubtful_code(self, found: _Finding) -> bool:
        """Whether a column of numbers is too like a status to be kept as a tag. Inputs make readings jump too."""
        suspect, labelling = found.suspect, found.labelling
        episodes = labelling.recurring and labelling.rare_share <= _RARE
        if found.shifted and not suspect.owned and not (episodes and found.everywhere):
            return False
        if len(self._survey.labels(suspect.column)[1]) > 5 or labelling.rare_share >= 0.5:
            return suspect.owned and found.fillers and self._plain(found)
        if not (2 * len(found.hit) > len(found.live) or set(found.hit) <= set(suspect.beside)):
            return False
        if self._plain(found):
            return True
        if found.fillers:
            # A speed or a set point that goes to zero may take the readings with it, but nowhere else.
            stopped = (self._survey.readings(found.hit[0])[self._poor(suspect.column, found.bad)] == 0).any()
            stopped &= {code_of(text) for text in found.bad} == {0}
            whole = suspect.owned or (found.everywhere and len(found.hit) > 1)
            return not stopped or (whole and not self._is_set_point(found))
        telling = suspect.owned or labelling.frequent or len(found.hit) > 1 or self._is_erratic(found)
        return telling and not self._is_set_point(found)

    def _is_erratic(self, found: _Finding) -> bool:
        """Whether the marked readings leap to and fro, as a response to an input does not."""
        rows = found.labelling.rows
        readings = self._survey.readings(found.hit[0])[rows]
        marked, there = self._poor(found.suspect.column, found.bad)[rows], ~np.isnan(readings)
        wild, calm = (np.diff(readings[there & some]) for some in (marked, ~marked))
        if len(wild) < 4 or not len(calm):
            return False
        turning = np.mean(wild[1:] * wild[:-1] < 0) >= _TURNING
        return bool(turning and np.median(np.abs(wild)) > _WILD * np.median(np.abs(calm)) > 0)

    def _is_set_point(self, found: _Finding) -> bool:
        own, led = (self._survey.readings(column) for column in (found.suspect.column, found.hit[0]))
        return bool(np.nanmedian(np.abs(own - led)) <= 0.2 * np.nanmedian(np.abs(led)))

    def _refusal(self, found: _Finding, cause: str) -> InputError:
        survey, column = self._survey, found.suspect.column
        marked = self._poor(column, found.bad or found.open)
        usual = self._usual(column, found.bad or found.open)
        other = "value" if found.suspect.reading else "ignore"
        key = (
            ""
            if found.fillers or found.suspect.reading
            else f"if it names series, {survey.option('key', column)}; "
        )
        return survey.context.error(
            f"{survey.named(column)} may say which readings are good: {cause}. If it does, use "
            f"{survey.option('quality', column)} --good-quality {quoted(usual)}; {key}if not, "
            f"{survey.option(other, column)}.",
            survey.layout.grid.lines[survey.rows[marked.argmax()]],
        )
