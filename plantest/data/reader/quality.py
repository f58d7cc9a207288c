"""Quality columns: which readings they call good, by the convention that their heading and codes show."""

import re

import numpy as np

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import matches
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid
from plantest.errors import counted, listed


def _code(cell: str) -> int | None:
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
    codes = [_code(cell) for cell in cells if cell]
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


def poor_quality(
    grid: Grid, rows: np.ndarray, columns: list[int], heading: str, context: Context
) -> np.ndarray:
    """A mask, rows by columns, of the cells that do not say good. An empty cell says nothing against.

    The columns share a convention, and `heading` is the word that marks them, such as "validity".
    """
    which, cells = grid.distinct(rows, columns)
    codes = [_code(cell) for cell in cells]
    counts = np.bincount(which, minlength=len(cells))
    if (stated := context.options.good_quality) is not None:
        wanted = [word.strip() for word in stated.casefold().split(",")]
        good_codes = {code for word in wanted if (code := _code(word)) is not None}
        good = [
            cell.casefold() in wanted or code in good_codes for cell, code in zip(cells, codes, strict=True)
        ]
    else:
        tally: dict[int, int] = {}
        for code, count in zip(codes, counts, strict=True):
            if code is not None:
                tally[code] = tally.get(code, 0) + count
        good_codes = _good_codes(tally, heading, context) if tally else set()
        good = [
            code in good_codes or matches(known.GOOD_QUALITY, cell)
            for cell, code in zip(cells, codes, strict=True)
        ]
        if not any(good) and "" not in cells and not tally and not has_quality_words(cells):
            raise context.error(
                f"the quality column holds {listed([quoted(cell) for cell in cells])}. "
                "Name what means good with --good-quality."
            )
    poor = ~np.array(good, bool) & np.array([bool(cell) for cell in cells], bool)
    if poor.any():
        names = listed([quoted(cells[position]) for position in np.argsort(-counts) if poor[position]])
        context.note(f"Set aside {counted(int(counts[poor].sum()), 'reading')} of quality {names}.")
    return poor[which].reshape(len(rows), len(columns))


def _good_codes(tally: dict[int, int], heading: str, context: Context) -> set[int]:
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
            f"the quality codes {listed([str(code) for code in sorted(tally)])} fit no one convention. "
            "Name those that mean good with --good-quality."
        )
    context.note(
        f"Quality {usual} is the usual code, and is taken as good. If it is not, use --good-quality."
    )
    return {usual}
