"""Quality columns: which readings they call good, by the convention that their heading and codes show."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import is_state, matches, name_and_unit
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.numbers import EMPTY, Numbers
from plantest.data.reader.survey import Survey
from plantest.errors import counted, listed


@dataclass(frozen=True, eq=False)
class Judgement:
    """The rows in which a column of quality speaks against some values; and which of its `texts` each row has."""

    column: int
    values: list[int]
    poor: np.ndarray
    which: np.ndarray
    texts: list[str]


def code_of(cell: str) -> int | None:
    if matches(known.STATE_ON, cell) or matches(known.STATE_OFF, cell):
        return int(matches(known.STATE_ON, cell))
    if found := re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,8})|(-?[0-9]{1,10})(?:[.,]0*| \(\D*\))?", cell, re.I):
        return int(found[1], 16) if found[1] else int(found[2])
    return None


def has_quality_words(cells: list[str]) -> bool:
    """Whether most of a sample is words such as Good and Bad."""
    cells = [cell for cell in cells if cell]
    worded = sum(matches(known.GOOD_QUALITY, cell) or matches(known.BAD_STATUS, cell) for cell in cells)
    return 2 * worded > len(cells)


def has_quality_codes(cells: list[str], plain: bool) -> bool:
    """Whether a sample is the codes of a known convention; or, if `plain` will do, mostly 0 or 1."""
    codes = [code_of(cell) for cell in cells if cell]
    found = {code for code in codes if code is not None}
    if not codes or None in codes or len(found) > 8:
        return False
    if (rule := _convention(found)) and any(map(rule.good, found)):
        return True
    return plain and (rule is not None or max(found, key=codes.count) in known.PLAIN_GOOD_CODES)


def _convention(codes: set[int]) -> known.QualityCodes | None:
    """The convention that the codes give away; of several, the one that finds most of them good."""
    fitting = [
        rule
        for rule in known.QUALITY_CODES
        if any(map(rule.telltale, codes)) and all(map(rule.allows, codes))
    ]
    return max(fitting, key=lambda rule: sum(map(rule.good, codes)), default=None)


def speaks_quality(survey: Survey, column: int) -> bool:
    """Whether a column's words or codes show it to be a quality, without help from its heading."""
    sample = survey.layout.sample(column)
    counts = Counter(cell for cell in sample if cell)
    if not counts:
        return False
    usual = counts.most_common(1)[0][0]
    if code_of(usual) is None:
        if not (has_quality_words(sample) and any(matches(known.GOOD_QUALITY, cell) for cell in counts)):
            return False
        texts = survey.labels(column)[1]
        worded = all(matches(f"{known.GOOD_QUALITY}|{known.POOR_QUALITY}|", text) for text in texts)
        return worded or matches("good.*", usual)
    if code_of(usual) not in (0, 192) or len(counts) > 8:
        return False
    codes = {code_of(text) for text in survey.labels(column)[1] if text}
    if code_of(usual) == 0:
        return (
            len(codes) <= 8
            and all(code is not None and code % (1 << 16) == 0 for code in codes)
            and any(abs(code or 0) >= 1 << 29 for code in codes)
        )
    return 1 < len(codes) <= 8 and all(code in known.OPC_DA_CODES for code in codes)


def may_be_measured(survey: Survey, column: int) -> bool:
    """Whether what looks like OPC DA codes may be a wide table's tag that happens to stand at 192."""
    codes = {code_of(text) for text in survey.labels(column)[1] if text}
    name = survey.layout.names[column]
    if 192 not in codes or not name:
        return False
    all_good = all(code is not None and code >= 192 for code in codes)
    measured = is_unit(name) or bool(name_and_unit(name)[1]) or survey.says(column, known.SIGNAL_WORDS)
    # Of the codes below 192, a stopped machine shows only 0.
    return all_good or (measured and all(code == 0 or (code or 0) >= 192 for code in codes))


def judge(survey: Survey, words: dict[int, str]) -> dict[int, tuple[np.ndarray, np.ndarray, list[str]]]:
    """For each column of quality, the rows that it does not call good, and its labels.

    Columns that are marked by the same word, such as "validity", share a convention. An empty cell says
    nothing against a reading.
    """
    groups: dict[str, list[int]] = {}
    for column, word in words.items():
        groups.setdefault(word, []).append(column)
    tallies = {word: Counter[str]() for word in groups}
    for column, word in words.items():
        which, texts = survey.labels(column)
        tallies[word].update(dict(zip(texts, np.bincount(which).tolist(), strict=True)))
    stated = {word: _stated_good(list(tally), survey.context) for word, tally in tallies.items()}
    found = {}
    for word, columns in groups.items():
        # The option is about the columns that hold what it names, if any does.
        if survey.context.options.good_quality is not None and (stated[word] or not any(stated.values())):
            good = stated[word]
        else:
            good = _good_texts(tallies[word], word, survey.layout.label(columns[0]), survey.context)
        for column in columns:
            which, texts = survey.labels(column)
            found[column] = (
                np.array([text != "" and text not in good for text in texts], bool)[which],
                which,
                texts,
            )
    return found


def set_aside(numbers: Numbers, bad: np.ndarray, judgements: list[Judgement], survey: Survey) -> None:
    """Take the readings of poor quality out of `numbers` and into `bad`, and count those that were there."""
    place = {column: position for position, column in enumerate(numbers.columns.tolist())}
    taken: Counter[str] = Counter()
    for judgement in judgements:
        rows = np.flatnonzero(judgement.poor)
        cells = np.ix_(rows, np.array([place[column] for column in judgement.values if column in place], int))
        readings = np.count_nonzero(~np.isnan(numbers.values[cells]), axis=1)
        counts = np.bincount(judgement.which[rows], readings, len(judgement.texts)).astype(int)
        for at in np.flatnonzero(counts):
            text = judgement.texts[at]  # True and False say nothing without their heading.
            where = f" in {survey.layout.label(judgement.column)}" * is_state(text)
            taken[quoted(text) + where] += int(counts[at])
        bad[cells] |= numbers.kinds[cells] != EMPTY
        numbers.values[cells] = np.nan
    if taken:
        names = listed([text for text, _ in taken.most_common()])
        survey.context.note(f"Set aside {counted(taken.total(), 'reading')} of quality {names}.")


def _stated_good(texts: list[str], context: Context) -> set[str]:
    if context.options.good_quality is None:
        return set()
    wanted = [word.strip() for word in context.options.good_quality.casefold().split(",")]
    codes = {code_of(word) for word in wanted} - {None}
    return {text for text in texts if text.casefold() in wanted or code_of(text) in codes}


def _good_texts(counts: Counter[str], word: str, column: str, context: Context) -> set[str]:
    tally: Counter[int] = Counter()
    for text, count in counts.items():
        if (code := code_of(text)) is not None:
            tally[code] += count
    codes = _good_codes(tally, word, column, context) if tally else set()
    good = {text for text in counts if code_of(text) in codes or matches(known.GOOD_QUALITY, text)}
    if not good and "" not in counts and not tally and not has_quality_words(list(counts)):
        raise context.error(
            f"the quality column {column} holds {listed([quoted(text) for text in counts])}. Name what means "
            "good with --good-quality, or leave it out with --ignore-column."
        )
    return good


def _good_codes(tally: dict[int, int], heading: str, column: str, context: Context) -> set[int]:
    if heading in known.TRUE_IS_BAD_HEADINGS:
        return {0}
    if heading in known.TRUE_IS_GOOD_HEADINGS and max(tally) < 4:
        return {1, -1}
    if rule := _convention(set(tally)):
        context.note(f"Quality is read as {rule.name}.")
        return set(filter(rule.good, tally))
    usual = max(tally, key=tally.__getitem__)
    if usual not in known.PLAIN_GOOD_CODES or tally[usual] < 0.7 * sum(tally.values()):
        raise context.error(
            f"the quality codes {listed([str(code) for code in sorted(tally)])} in {column} fit no one convention. "
            "Name those that mean good with --good-quality."
        )
    context.note(
        f"Quality {usual} is the usual code, and is taken as good. If it is not, use --good-quality."
    )
    return {usual}
