"""Text split into rows and cells. Rows may differ in width, as titles and footers do."""

import csv
import re
from collections import Counter

import numpy as np

from plantest.data.reader.cells import DATE, Look, reading_look
from plantest.data.reader.context import Context
from plantest.data.reader.grid import BLOCK_BYTES, Grid, places_of, strings

_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_SAMPLE_BYTES, _SAMPLE_LINES, _SAMPLE_LINE_LENGTH = 1 << 18, 40, 400
_STATED = re.compile(rb"(?s)LabVIEW Measurement.{0,2000}?\nSeparator([\t,;])")
_NO_LETTER = re.compile(r"[\W_]")
_QUOTE, _LINE_FEED, _SPACE = b'"\n '
# Spaces that belong inside a cell of a table that is separated by spaces.
_ONE_CELL = re.compile(
    rf"(?<!\S)(?:(?:{DATE}) \d\d?:\d\d[\d:.,]*(?: [AP]M\b)?(?: (?:UTC|GMT|CES?T)\b| [-+]\d\d:\d\d)?"
    r"|\S+ (?:\([^()\n]{1,20}\)|\[[^\[\]\n]{1,20}\])|\d\d?:\d\d[\d:.,]* [AP]M|I/O Timeout|Bad Input|No Data)(?!\S)",
    re.I,
)


def split(text: bytearray, context: Context) -> Grid:
    """Find the delimiter, and cut the text at each one that is not in quotes. The grid takes over its memory."""
    stated = _STATED.match(text)
    delimiter = stated[1].decode() if stated else _delimiter(text)
    open_ended = not text.endswith(b"\n")
    if delimiter.startswith(" "):
        text, delimiter = bytearray(_single_spaced(text.decode(), delimiter), "utf-8"), " "
    if not text.endswith(b"\n"):
        text += b"\n"
    marks = _quote_marks(text, delimiter)
    content = np.frombuffer(text, np.uint8)
    offsets, starts = _cut(content, ord(delimiter), marks, context)
    lines = np.arange(1, len(starts))
    if len(marks):
        lines = _lines(text, offsets[starts[1:]] - 1, np.diff(starts), delimiter, context)
        content[marks] = _SPACE
        # Of a doubled quote, which closes and opens at once, one stays; `tidy` takes out the zero after it.
        doubled = marks[2::2][marks[2::2] == marks[1:-1:2] + 1]
        content[doubled - 1], content[doubled] = _QUOTE, 0
    return Grid(strings(offsets, content), starts, lines, delimiter=delimiter, open_ended=open_ended)


def _cut(
    text: np.ndarray, delimiter: int, marks: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Blank the delimiters in place. Returns the offset of each cell, and the first cell of each row."""
    blocks = {start: text[start : start + BLOCK_BYTES] for start in range(0, len(text), BLOCK_BYTES)}
    most = sum(
        int(np.count_nonzero((block == delimiter) | (block == _LINE_FEED))) for block in blocks.values()
    )
    context.check_shape(most, 1)
    offsets = np.zeros(most + 2, np.int64)
    count, starts = 1, [np.zeros(1, int)]
    for start, block in blocks.items():
        cuts = np.flatnonzero((block == delimiter) | (block == _LINE_FEED))
        before, after = np.searchsorted(marks, [start, start + BLOCK_BYTES])
        if before < after or before % 2:
            cuts = cuts[(before + np.searchsorted(marks[before:after], cuts + start)) % 2 == 0]
        ends = np.flatnonzero(block[cuts] == _LINE_FEED)
        starts.append(ends + count)
        block[cuts] = _SPACE
        block[cuts[ends]] = _LINE_FEED
        np.add(cuts, start + 1, out=offsets[count : count + len(cuts)])
        count += len(cuts)
    offsets[count] = offsets[count - 1]
    rows = np.concatenate(starts)
    context.check_shape(1, int(np.diff(rows).max()))
    return offsets[: count + 1], rows


def _delimiter(text: bytearray) -> str:
    """The delimiter that leaves most of a sample in cells that are numbers or times."""
    middle = text.find(b"\n", len(text) // 2) + 1
    sample = [
        line
        for start in (0, middle)
        for line in text[start : start + _SAMPLE_BYTES].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    ]
    last = text[-_SAMPLE_BYTES:].split(b"\n")[1:][-_SAMPLE_LINES:]
    lines = [line[:_SAMPLE_LINE_LENGTH].decode(errors="ignore").replace("\r", "") for line in sample + last]
    lines = [line for line in lines if not line.startswith("#")] or lines
    present = [delimiter for delimiter in _DELIMITERS if any(delimiter in line for line in lines)]
    return max(present, key=lambda delimiter: _fit(lines, delimiter), default=",")


def _fit(lines: list[str], delimiter: str) -> float:
    spaced = delimiter.startswith(" ")
    if spaced:
        lines = _single_spaced("\n".join(lines), delimiter).split("\n")
    rows = [next(csv.reader([line], delimiter=delimiter[0], skipinitialspace=True), []) for line in lines]
    rows = [row for row in rows if len(row) > 1]
    if not rows:
        return 0.0
    understood = sum(
        len(_NO_LETTER.sub("", "".join(cell for cell in row if reading_look(cell) is not Look.TEXT)))
        for row in rows
    )
    even = max(Counter(map(len, rows)).values()) / len(lines)
    # Spaces also stand inside stamps and names, so they win only by a clear margin.
    return (understood + even) * (0.7 if spaced else 1.0)


def _single_spaced(text: str, delimiter: str) -> str:
    """One space between cells, and no-break spaces within them."""
    text = re.sub(r"(?m)^[ \t]+|(?<![ \t])[ \t]+$", "", text.replace("\r", ""))
    if delimiter == "  ":
        text = re.sub(r"(?<=\S) (?=\S)", "\xa0", text)
    text = re.sub(r"[ \t]{2,}|\t", " ", text)
    return _ONE_CELL.sub(lambda cell: cell[0].replace(" ", "\xa0"), text)


def _quote_marks(text: bytearray, delimiter: str) -> np.ndarray:
    """The places of the quotes that open and close cells, in turn. Others, as in `2" pipe`, are text."""
    content = np.frombuffer(text, np.uint8)
    quotes = places_of(b'"', text)
    borders = np.zeros(256, bool)
    borders[[ord(delimiter), *b'\r\n"']] = True
    if (
        len(quotes) % 2 == 0
        and borders[content[quotes[::2] - 1]].all()
        and borders[content[quotes[1::2] + 1]].all()
    ):
        return quotes
    border = re.escape(delimiter).encode() + rb"\r\n"
    cell = re.compile(rb'(?<![^%b]) *+("(?:[^"]++|"")*+") *(?=[%b])' % (border, border))
    spans = np.array([found.span(1) for found in cell.finditer(text)], int).ravel()
    return quotes[np.searchsorted(spans, quotes, side="right") % 2 == 1]


def _lines(
    text: bytearray, ends: np.ndarray, widths: np.ndarray, delimiter: str, context: Context
) -> np.ndarray:
    """The line on which each row starts. Refuses a quoted cell that has swallowed whole rows."""
    last = np.searchsorted(places_of(b"\n", text), ends) + 1
    first = np.concatenate([[1], last[:-1] + 1])
    usual = np.median(widths)
    for row in np.flatnonzero(last > first):
        start = ends[row - 1] if row else 0
        if text.count(delimiter.encode(), start, ends[row]) >= usual - 1 > 0 and delimiter != " ":
            raise context.error(f"a quotation mark here is not closed until line {last[row]}.", first[row])
    return first
