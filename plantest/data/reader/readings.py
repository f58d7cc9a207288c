"""What can be decided only from all of a tag's cells: the decimal mark, and states against status text."""

from dataclasses import dataclass

import numpy as np

from plantest.data.reader.context import Context
from plantest.data.reader.numbers import (
    COMMA,
    EMPTY,
    OFF,
    ON,
    OPEN_COMMA,
    OPEN_POINT,
    POINT,
    TEXT,
    WHOLE,
    Numbers,
)
from plantest.errors import counted, listed

_MARKS = {".": (POINT, OPEN_POINT, "point"), ",": (COMMA, OPEN_COMMA, "comma")}


@dataclass(frozen=True, eq=False)
class Tags:
    """Which tag each cell belongs to: that of its column, or in a long table that of its row."""

    names: list[str]
    of_row: np.ndarray | None = None

    def count(self, mask: np.ndarray) -> np.ndarray:
        """For each tag, the number of its masked cells."""
        if self.of_row is None:
            return np.count_nonzero(mask, axis=0) if mask.any() else np.zeros(len(self.names), int)
        return np.bincount(self.of_row[mask[:, 0]], minlength=len(self.names))

    def cells(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of the cells of the chosen tags."""
        return chosen[None, :] if self.of_row is None else chosen[self.of_row, None]

    def listed(self, chosen: np.ndarray) -> str:
        return listed([self.names[position] for position in np.flatnonzero(chosen)])


def settle_marks(numbers: Numbers, tags: Tags, context: Context) -> None:
    """Decide whether 1.234 and 1,234 are decimals or thousands: by the tag's other cells, or the file's."""
    kinds, values, delimiter = numbers.kinds, numbers.values, numbers.grid.delimiter
    commas, open_commas = tags.count(kinds == COMMA), tags.count(kinds == OPEN_COMMA)
    if delimiter == "," and not (commas.any() or open_commas.any() or context.options.decimal):
        return
    sure = {".": tags.count(kinds == POINT), ",": commas}
    wordy = tags.count(kinds == TEXT) > sure["."] + sure[","]
    in_file = {mark for mark, counts in sure.items() if counts[~wordy].any()}
    for mark, other in (".,", ",."):
        _, open_kind, name = _MARKS[mark]
        is_open = kinds == open_kind
        pending = tags.count(is_open) > 0
        if context.options.decimal:
            grouped = pending & (context.options.decimal == other)
        else:
            own, foreign = sure[mark] > 0, sure[other] > 0
            grouped = pending & ~own & (foreign | (in_file == {other}))
            unsure = pending & ~own & ~grouped & (in_file != {mark})
            doubt = (pending & own & foreign) | _against_neighbours(numbers, tags, is_open, grouped, unsure)
            if mark == "," and (delimiter != ";" or in_file):
                doubt |= unsure
            if doubt.any():
                cause = (
                    f"may have a decimal {name} or a thousands separator. "
                    "Name the decimal mark with --decimal . or --decimal ,"
                )
                raise numbers.refusal(is_open & tags.cells(doubt), cause, context)
            if unsure.any() and delimiter == ";":
                context.note(
                    f"Numbers such as 1{mark}234 in {tags.listed(unsure)} are read with a decimal {name}. "
                    f"If it separates thousands, use --decimal {other}"
                )
        if grouped.any():
            thousands = is_open & tags.cells(grouped)
            values[thousands] = np.round(values[thousands] * 1000)
            context.note(
                f"In {tags.listed(grouped)}, a {name} separates thousands. If not, use --decimal {mark}"
            )
    if "," in in_file:
        context.note("Numbers have both decimal marks." if "." in in_file else "The decimal mark is a comma.")


def _against_neighbours(
    numbers: Numbers, tags: Tags, is_open: np.ndarray, grouped: np.ndarray, unsure: np.ndarray
) -> np.ndarray:
    """The tags whose other readings are of a size that speaks against the way their open cells are read.

    Among readings like 21.500, one 21,5 is a slip and no sign of thousands; 1.234 next to 987 is no decimal.
    """
    if numbers.grid.delimiter != ";":
        unsure = np.zeros_like(unsure)
    if not (grouped | unsure).any():
        return grouped
    size = np.abs(numbers.values)
    others = (numbers.kinds <= COMMA) & (size > 0)
    small, large = tags.count(others & (size < 100)), tags.count(others & (size >= 100))
    high = tags.count(is_open & (size >= 10))
    all_high = (high > 0) & (high == tags.count(is_open))
    alike = (small > 0) & (large == 0) | all_high & (tags.count(others & (size >= 1000)) == 0) & (large > 0)
    return (
        grouped & alike
        | unsure & (tags.count(others & (size >= 100) & (numbers.kinds == WHOLE)) > 0) & ~all_high
    )


def settle_words(numbers: Numbers, tags: Tags, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Read On and Off as 1 and 0 where a tag has no numbers. Returns the bad cells, and the tags of text."""
    kinds = numbers.kinds
    bad = kinds > EMPTY
    if not bad.any():
        return bad, np.zeros(len(tags.names), bool)
    wordy = tags.count(kinds < EMPTY) == 0
    textual = wordy & (tags.count(kinds == TEXT) > 0)
    is_state = (kinds == ON) | (kinds == OFF)
    switches = wordy & ~textual & (tags.count(is_state) > 0)
    if switches.any():
        is_state &= tags.cells(switches)
        numbers.values[is_state] = kinds[is_state] == ON
        bad &= ~is_state
        context.note(f"The states of {tags.listed(switches)} are read as 1 (on, true, open) and 0.")
    if textual.any():
        bad &= ~tags.cells(textual)
        context.note(f"Left out, as text without numbers: {tags.listed(textual)}.")
    if bad.any():
        count = counted(int(bad.sum()), "cell")
        context.note(f"Set aside {count} with text in place of a number: {listed(numbers.commonest(bad))}.")
    return bad, textual
