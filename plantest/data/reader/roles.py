"""What the headings, the options and a sample of the cells say about each column. The data settles the rest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import (
    LAST_WORD,
    TIME_LOOKS,
    Look,
    is_quality_heading,
    is_state,
    key,
    matches,
    name_and_unit,
    time_rank,
)
from plantest.data.reader.chosen import Chosen
from plantest.data.reader.clock import Clock
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.quality import has_quality_codes, has_quality_words
from plantest.data.reader.survey import says

_WIDEST = 30

# For each column of quality, the value that its heading names, if any, and the word that marks it.
Qualities = dict[int, tuple[int | None, str]]


@dataclass(frozen=True)
class Roles:
    """The columns beside those of time.

    Attributes:
        values: In a long table the readings. In a wide one, every column that has no other role yet.
        others: The columns of a long table that have no role yet.
        guess: The column that holds the tags, if the data shows no other.
        settled: The values that the options name.
        spare: Columns that are not to be used.
    """

    values: list[int]
    long: bool = False
    keys: list[int] = field(default_factory=list)
    qualities: Qualities = field(default_factory=dict)
    others: list[int] = field(default_factory=list)
    guess: int | None = None
    settled: frozenset[int] = frozenset()
    spare: list[int] = field(default_factory=list)


def find_roles(layout: Layout, clock: Clock, chosen: Chosen, context: Context) -> Roles:
    """A header that does not fit the rows of a long table is cleared."""
    columns = [column for column in range(layout.width) if column not in clock.columns]
    free = [column for column in columns if column not in chosen.columns]
    found = _long_roles(layout, clock, free, chosen, context) if layout.width <= _WIDEST else None
    if found is None or not found.long:
        wide = wide_roles(layout, [c for c in columns if not _counts_rows(layout, clock, c)], chosen, context)
        return replace(wide, guess=found.guess if found else None)
    stated: Qualities = {column: (None, key(layout.names[column])) for column in chosen.qualities}
    placed = {*found.values, *found.keys, *found.qualities, *found.spare}
    return replace(
        found,
        qualities=found.qualities | stated,
        others=[column for column in free if column < layout.width and column not in placed],
        settled=frozenset(chosen.values),
    )


def wide_roles(layout: Layout, columns: list[int], chosen: Chosen, context: Context) -> Roles:
    keys = [column for column in chosen.keys if column in columns]
    skipped = {*keys, *chosen.ignored, *chosen.times}
    columns = [column for column in columns if column not in skipped]
    qualities = _headed_qualities(layout, columns, chosen.qualities, context)
    qualities = {column: about for column, about in qualities.items() if column not in chosen.values}
    values = [column for column in columns if column not in qualities]
    return Roles(values, keys=keys, qualities=qualities, settled=frozenset(chosen.values))


def value_column(layout: Layout, columns: list[int]) -> int | None:
    """The column that is headed "Value", or the like."""
    return _first(known.VALUE_HEADINGS, {column: key(layout.names[column]) for column in columns})


def _counts_rows(layout: Layout, clock: Clock, column: int) -> bool:
    """Whether this is the nameless column in front of time in which pandas and R number the rows."""
    first = column == 0 < clock.main and not layout.names[0] and any(layout.names)
    return first and all(cell.isdigit() for cell in layout.sample(0))


def _headed_qualities(layout: Layout, columns: list[int], chosen: list[int], context: Context) -> Qualities:
    """The columns of a wide table that are headed as a quality, and hold one."""
    marked = {}
    for column in columns:
        parts = LAST_WORD.fullmatch(layout.names[column][-200:])
        if is_quality_heading(whole := key(layout.names[column])):
            marked[column] = ("", whole)
        elif parts and is_quality_heading(word := key(parts[2])):
            marked[column] = (key(parts[1] or ""), word)
        elif column in chosen:
            marked[column] = (key(parts[1] or ""), key(parts[2])) if parts else ("", whole)
    values = [column for column in columns if column not in marked]
    owners = {}
    for column in values if marked else ():
        parts = LAST_WORD.fullmatch(name_and_unit(layout.names[column])[0])
        if parts and parts[1] and key(parts[2]) in known.VALUE_HEADINGS:
            owners[key(parts[1])] = column
        owners[key(layout.names[column])] = column
    judged: Qualities = {}
    for column, (stem, word) in marked.items():
        # A pump's status of 0 or 1 and a heat duty Q are readings, so these need more than plain codes.
        plain = context.options.good_quality is not None or word.startswith(
            ("qual", "valid", "opc", "statusc")
        )
        plain |= word not in known.QUALITY_HEADINGS
        cells = layout.sample(column)
        fits = has_quality_words(cells) or (
            has_quality_codes(cells, plain) and (plain or len(word) > 1 or "192" in cells)
        )
        fits |= column in chosen
        if column in chosen and stem not in owners:
            judged[column] = (None, word)
        elif fits and (not stem or stem in owners):
            judged[column] = (owners.get(stem) if stem else None, word)
    return judged


def _long_roles(
    layout: Layout, clock: Clock, free: list[int], chosen: Chosen, context: Context
) -> Roles | None:
    """The roles in a long table; or, if it only may be one, a guess at its tags."""
    keys = {
        column: key(layout.names[column]) for column in range(layout.width) if column not in chosen.columns
    }
    tag, value = _first(known.TAG_HEADINGS, keys), _first(known.VALUE_HEADINGS, keys)
    qualities = [column for column in free if is_quality_heading(keys[column])]
    if tag is not None and value is not None and _fits(layout, clock, tag, value, qualities):
        # Beside codes that speak for themselves, a plain 0 or 1 adds nothing but doubt.
        clear = [column for column in qualities if has_quality_codes(layout.sample(column), plain=False)]
        spare = [c for c in qualities if clear and c not in clear and keys[c] in known.QUALITY_HEADINGS]
        judges: Qualities = {column: (None, keys[column]) for column in qualities if column not in spare}
        return Roles(sorted({value, *chosen.values}), True, [*chosen.keys, tag], judges, spare=spare)
    if tag is not None and value is None and chosen.values and layout.look(tag) is Look.TEXT:
        return Roles(sorted(chosen.values), True, [*chosen.keys, tag])
    if chosen.keys or chosen.values:
        return None
    if tag is not None and value is not None:
        if all(layout.look(column) is not Look.TEXT for column in free):
            return None
        context.note("The header does not match the rows, so the columns are known by what they hold.")
        layout.forget_header()
        return _by_content(layout, [column for column in free if column < layout.width], True, context)
    roles = _by_content(layout, free, False, context)
    if roles is None and value is not None:
        texts = [c for c in free if layout.look(c) is Look.TEXT and layout.is_full(c)]
        tags = [c for c in texts if len(cells := set(layout.sample(c))) > 1 and not _is_quality(list(cells))]
        tags = [c for c in tags if not all(is_state(cell) or is_unit(cell) for cell in layout.sample(c))]
        return Roles([], guess=max(tags, key=lambda column: _tag_likeness(layout, column), default=None))
    if roles is None or roles.guess is None or not any(layout.names):
        return roles
    headed = tag == roles.guess and keys[roles.guess].startswith(("tag", "var"))
    if headed or [value] == roles.values or _interleaved(layout, clock, roles.guess):
        return Roles([], guess=roles.guess)
    return None


def _first(words: Sequence[str], keys: dict[int, str]) -> int | None:
    return next((column for word in words for column in keys if keys[column] == word), None)


def _fits(layout: Layout, clock: Clock, tag: int, value: int, qualities: list[int]) -> bool:
    """Whether the columns hold what their headings say."""
    header = layout.header
    if not header.filled <= len(header.names) <= header.width or {tag, value} & set(clock.columns):
        return False
    timed = clock.columns and any(time_rank(name) == 3 for name in layout.names)
    if timed and not time_rank(layout.names[clock.main]):
        return False
    numbered = layout.look(tag) is Look.NUMBER and all(cell.isdigit() for cell in layout.sample(tag))
    numbered = numbered and (key(layout.names[tag]).startswith("tag") or _interleaved(layout, clock, tag))
    named = layout.look(tag) is not Look.NUMBER and not any(
        matches("good|bad", cell) for cell in layout.sample(tag)
    )
    valued = layout.look(value) is not Look.TEXT or any(
        re.match(r"[-+]?\d", cell) or is_state(cell) for cell in layout.sample(value)
    )
    valued &= not any(matches(known.GOOD_QUALITY, cell) for cell in layout.sample(value))
    coded = not any(
        re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for c in qualities for cell in layout.sample(c)
    )
    return (numbered or named) and valued and coded


def _is_quality(cells: list[str]) -> bool:
    return has_quality_words(cells) and not any(
        re.search(r"[-_.]?\d", cell) for cell in cells if " " not in cell
    )


def _by_content(layout: Layout, columns: list[int], surely_long: bool, context: Context) -> Roles | None:
    texts: list[int] = []
    numbers, qualities = [], []
    for column in columns:
        cells, name = layout.sample(column), key(layout.names[column])
        seen = layout.look(column)
        if (
            seen in TIME_LOOKS
            or not any(cells)
            or (seen is not Look.TEXT and time_rank(layout.names[column]) == 3)
        ):
            continue
        if (seen is not Look.NUMBER and _is_quality(cells)) or (
            is_quality_heading(name) and has_quality_codes(cells, True)
        ):
            qualities.append(column)
        elif seen is Look.NUMBER:
            numbers.append(column)
        elif (texts and all(is_unit(cell) for cell in cells if cell)) or name in known.UNIT_HEADINGS:
            continue
        elif layout.is_full(column) and not all(map(is_state, cells)):
            texts.append(column)
        elif not name and all(map(is_state, cells)):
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
        judges: Qualities = {column: (None, key(layout.names[column])) for column in qualities}
        guess = max(texts, key=lambda column: _tag_likeness(layout, column))
        return Roles(numbers, True, qualities=judges, guess=guess)
    if surely_long or (texts and len(numbers) == 2 and not any(layout.names)):
        raise context.error(
            "the rows do not show which column holds the tags and which the values. "
            "Give the file a header that matches them, such as tag,time,value,quality, or use --key-column "
            "and --value-column."
        )
    return None


def _tag_likeness(layout: Layout, column: int) -> tuple[bool, bool, bool, int, int]:
    cells = set(layout.sample(column))
    return (
        key(layout.names[column]) in known.TAG_HEADINGS,
        not says(layout.names[column], known.REMARK_WORDS),
        len(cells) < len(layout.header.sample) or len(cells) < 5,
        len(cells),
        -sum(cell.count(" ") for cell in cells),
    )


def _interleaved(layout: Layout, clock: Clock, tag: int) -> bool:
    """Whether a column of text tells apart rows of one time, or of one period, as tags do and remarks do not."""
    rows = layout.header.rows[:200_000]
    which, labels = layout.grid.distinct(rows, [tag])
    times = (
        layout.grid.distinct(rows, clock.columns)[0].reshape(len(rows), -1)
        if clock.columns
        else rows[:, None]
    )
    moments = {tuple(time) for time in times.tolist()}
    readings = {(*time, label) for time, label in zip(times.tolist(), which.tolist(), strict=True)}
    coded = all(re.search(r"\d", label) for label in set(layout.sample(tag)))
    alternating = coded and len(labels) < len(rows) / 2 and 3 * (which[1:] != which[:-1]).sum() > len(rows)
    return len(readings) > 1.2 * len(moments) or bool(alternating)
