"""Tell a long table from a wide one, and find its columns: by their headings, or else by what they hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, Look, is_quality_heading, key, matches, time_rank
from plantest.data.reader.clock import Clock
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.quality import has_quality_codes, has_quality_words

_WIDEST = 30


@dataclass(frozen=True)
class Roles:
    """The columns of a long table, beside those of time."""

    tag: int
    value: int
    qualities: list[int]
    unit: int | None


def find_roles(layout: Layout, clock: Clock, context: Context) -> Roles | None:
    """The columns of a long table, or None for a wide one. A header that does not fit the rows is cleared."""
    if layout.width > _WIDEST:
        return None
    keys = [key(name) for name in layout.names]
    columns = [column for column in range(layout.width) if column not in clock.columns]
    tag, value = (
        _first(words, keys, range(layout.width)) for words in (known.TAG_HEADINGS, known.VALUE_HEADINGS)
    )
    if tag is not None and value is not None:
        qualities = [column for column in columns if is_quality_heading(keys[column])]
        if _fits(layout, clock, tag, value, qualities):
            unit = next((column for column in columns if keys[column] in known.UNIT_HEADINGS), None)
            # Beside codes that speak for themselves, a plain 0 or 1 adds nothing but doubt.
            clear = [column for column in qualities if has_quality_codes(layout.sample(column), plain=False)]
            flags = [column for column in qualities if keys[column] not in known.QUALITY_HEADINGS]
            return Roles(tag, value, sorted({*clear, *flags}) if clear else qualities, unit)
        if all(layout.look(column) is not Look.TEXT for column in columns):
            return None
        context.note("The header does not match the rows, so the columns are known by what they hold.")
        layout.forget_header()
        return _by_content(layout, [column for column in columns if column < layout.width], True, context)
    roles = _by_content(layout, columns, False, context)
    if (
        roles is None
        or not any(layout.names)
        or value == roles.value
        or _interleaved(layout, clock, roles.tag)
    ):
        return roles
    return roles if tag == roles.tag and keys[roles.tag].startswith(("tag", "var")) else None


def _first(words: Sequence[str], keys: list[str], columns: Sequence[int]) -> int | None:
    return next((column for word in words for column in columns if keys[column] == word), None)


def _fits(layout: Layout, clock: Clock, tag: int, value: int, qualities: list[int]) -> bool:
    """Whether the columns hold what their headings say."""
    header = layout.header
    if not header.filled <= len(header.names) <= header.width or {tag, value} & set(clock.columns):
        return False
    if any(time_rank(name) == 3 for name in layout.names) and not time_rank(layout.names[clock.main]):
        return False
    numbered = layout.look(tag) is Look.NUMBER and all(cell.isdigit() for cell in layout.sample(tag))
    numbered = numbered and (key(layout.names[tag]).startswith("tag") or _interleaved(layout, clock, tag))
    named = layout.look(tag) is not Look.NUMBER and not any(
        matches("good|bad", cell) for cell in layout.sample(tag)
    )
    valued = layout.look(value) is not Look.TEXT or any(
        re.match(r"[-+]?\d", cell) or _is_state(cell) for cell in layout.sample(value)
    )
    valued &= not any(matches(known.GOOD_QUALITY, cell) for cell in layout.sample(value))
    coded = not any(
        re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for c in qualities for cell in layout.sample(c)
    )
    return (numbered or named) and valued and coded


def _is_state(cell: str) -> bool:
    return matches(known.STATE_ON, cell) or matches(known.STATE_OFF, cell)


def _is_quality(cells: list[str]) -> bool:
    return has_quality_words(cells) and not any(
        re.search(r"[-_.]?\d", cell) for cell in cells if " " not in cell
    )


def _by_content(layout: Layout, columns: list[int], surely_long: bool, context: Context) -> Roles | None:
    texts: list[int] = []
    numbers, qualities, unit = [], [], None
    for column in columns:
        cells, name = layout.sample(column), key(layout.names[column])
        seen = layout.look(column)
        if seen in TIME_LOOKS or not any(cells) or (name and time_rank(layout.names[column]) == 3):
            continue
        if (seen is not Look.NUMBER and _is_quality(cells)) or (
            is_quality_heading(name) and has_quality_codes(cells, True)
        ):
            qualities.append(column)
        elif seen is Look.NUMBER:
            numbers.append(column)
        elif (texts and all(is_unit(cell) for cell in cells if cell)) or name in known.UNIT_HEADINGS:
            unit = column
        elif layout.is_full(column) and not all(map(_is_state, cells)):
            texts.append(column)
        elif not name and all(map(_is_state, cells)):
            qualities.append(column)
    if texts and len(numbers) > 1 and (surely_long or not any(layout.names) or len(numbers) == 2):
        for plain in (False, True)[: 2 - any(layout.names)]:
            coded = [column for column in numbers if has_quality_codes(layout.sample(column), plain)]
            if len(coded) < len(numbers):
                numbers = [column for column in numbers if column not in coded]
                qualities += coded
    if texts and not numbers and len(qualities) > 1 and not any(layout.names):
        numbers = [column for column in qualities if layout.look(column) is Look.EMPTY][:1]
        qualities = [column for column in qualities if column not in numbers]
    if texts and len(numbers) == 1:
        return Roles(
            max(texts, key=lambda column: _tag_likeness(layout, column)), numbers[0], qualities, unit
        )
    if surely_long or (texts and len(numbers) == 2 and not any(layout.names)):
        raise context.error(
            "the rows do not show which column holds the tags and which the values. "
            "Give the file a header that matches them, such as tag,time,value,quality."
        )
    return None


def _tag_likeness(layout: Layout, column: int) -> tuple[bool, int, int]:
    cells = set(layout.sample(column))
    return (
        key(layout.names[column]) in known.TAG_HEADINGS,
        len(cells),
        -sum(cell.count(" ") for cell in cells),
    )


def _interleaved(layout: Layout, clock: Clock, tag: int) -> bool:
    """Whether a column of text tells apart rows of one time, or of one period, as tags do and remarks do not."""
    rows = layout.header.rows[:200_000]
    which, labels = layout.grid.distinct(rows, [tag])
    times = layout.grid.distinct(rows, clock.columns)[0].reshape(len(rows), -1)
    moments = {tuple(time) for time in times.tolist()}
    readings = {(*time, label) for time, label in zip(times.tolist(), which.tolist(), strict=True)}
    coded = all(re.search(r"\d", label) for label in set(layout.sample(tag)))
    alternating = coded and len(labels) < len(rows) / 2 and 3 * (which[1:] != which[:-1]).sum() > len(rows)
    return len(readings) > 1.2 * len(moments) or bool(alternating)
