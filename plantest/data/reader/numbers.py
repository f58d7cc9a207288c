"""Cells turned into numbers: exactly, with either decimal mark, and with thousands separators."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantest.data.reader import conventions as known
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid, Positions, buffers, strings

# What a cell held. 1.234 and 1,234 are "open": their mark may be a decimal mark or a thousands separator.
WHOLE, POINT, COMMA, OPEN_POINT, OPEN_COMMA, EMPTY, ON, OFF, STATUS, TEXT = range(10)

_BLOCK = 1 << 16
_MOST_THREADS = 4
_PLAIN = r"^[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?$"
_RESPELLINGS = (
    ("[\N{MINUS SIGN}\N{EN DASH}]", "-"),
    (r"^\((\d[\d.,' ]*)\)$", r"-\1"),
    (r"^(\d[\d.,' ]*)-$", r"-\1"),
    (r"^([-+]?[\d.]+)[dD]([-+]\d+)$", r"\1e\2"),
    (r"^([-+]?\d+)[.,]$", r"\1"),
)
# A way to group thousands, the separators to take out, and the decimal mark that it implies.
_GROUPINGS = (
    (r"^[-+]?[1-9]\d{0,2}((,\d\d\d?)*,\d{3}\.\d+|(,\d\d\d?)+,\d{3})$", ",", POINT),
    (r"^[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2,})$", ".", COMMA),
    (r"^[-+]?[1-9]\d{0,2}([ '\x{2019}]\d{3})+([.,]\d+)?$", " '\u2019", None),
)
_WORDS = ((known.BAD_STATUS, STATUS), (known.STATE_ON, ON), (known.STATE_OFF, OFF))


@dataclass(frozen=True, eq=False)
class Numbers:
    """Some columns of some rows of a grid: their values, NaN for what is no number, and what each held."""

    grid: Grid
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    kinds: np.ndarray

    def only(self, columns: list[int]) -> "Numbers":
        """Some of the columns, which are in order."""
        if len(columns) == len(self.columns):
            return self
        at = np.searchsorted(self.columns, columns)
        return Numbers(
            self.grid, self.rows, self.columns[at], self.values.take(at, 1), self.kinds.take(at, 1)
        )

    def commonest(self, mask: np.ndarray) -> list[str]:
        """The texts of the masked cells, the commonest first, from a sample."""
        rows, columns = np.nonzero(mask)
        step = len(rows) // 1000 + 1
        places = self.grid.starts[self.rows[rows[::step]]] + self.columns[columns[::step]]
        texts = Counter(self.grid.written(places).to_pylist())
        return [quoted(text or "inf") for text, _ in texts.most_common()]

    def refusal(self, mask: np.ndarray, cause: str, context: Context) -> Exception:
        """An error that names the first masked cell."""
        row, column = np.unravel_index(mask.argmax(), mask.shape)
        cell = self.grid.column([self.rows[row]], self.columns[column])[0]
        return context.error(f"{quoted(cell)} {cause}", self.grid.lines[self.rows[row]])


def parse_numbers(grid: Grid, rows: np.ndarray, columns: Positions) -> Numbers:
    """Read each cell by itself. Open cells are read as decimals, until `settle_marks` has seen them all."""
    columns = np.asarray(columns, int)
    values, kinds = np.empty(len(rows) * len(columns)), np.empty(len(rows) * len(columns), np.uint8)
    step = _BLOCK // max(len(columns), 1) + 1

    def parse_block(start: int) -> None:
        places = grid.locate(rows[start : start + step], columns)
        block = slice(start * len(columns), (start + step) * len(columns))
        values[block], kinds[block] = _plain(grid.written(places))
        if grid.stored is not None:
            stored = grid.stored[places]
            is_stored = ~np.isnan(stored)
            values[block][is_stored], kinds[block][is_stored] = stored[is_stored], WHOLE

    starts = range(0, len(rows) if len(columns) else 0, step)
    with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
        list((pool.map if len(starts) > _MOST_THREADS else map)(parse_block, starts))
    rest = np.flatnonzero(kinds == TEXT)
    for start in range(0, len(rest), 4 * _BLOCK):
        some = rest[start : start + 4 * _BLOCK]
        encoded = grid.written(
            grid.starts[rows[some // len(columns)]] + columns[some % len(columns)]
        ).dictionary_encode()
        values[some], kinds[some] = (
            each[encoded.indices.to_numpy()] for each in parse_text(encoded.dictionary)
        )
    infinite = np.flatnonzero(np.isinf(values))
    values[infinite], kinds[infinite] = np.nan, STATUS
    shape = (len(rows), len(columns))
    return Numbers(grid, rows, columns, values.reshape(shape), kinds.reshape(shape))


def _plain(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Numbers with at most one mark, which are nearly all of any file. Other cells are left as TEXT."""
    offsets, content = buffers(cells)
    lengths, text = np.diff(offsets), b"    " + content.tobytes()
    # The last four bytes of each cell, which show a number's end and whether it has three decimals.
    ends = (
        np.ndarray(len(text) - 3, "<u4", text, strides=1)[offsets[1:]].view(np.uint8).reshape(-1, 4).T.copy()
    )
    plain = (lengths > 0) & (ends[3] - ord("0") < 10)
    has_points, has_commas = b"." in text, b"," in text
    pointed = content + (content == ord(",")) * np.uint8(ord(".") - ord(",")) if has_commas else content
    try:
        strings(offsets[:200], pointed, plain).cast(pa.float64())  # A cast that fails is slow, so try a few.
        numbers = strings(offsets, pointed, plain).cast(pa.float64())
    except pa.ArrowInvalid:
        plain &= pc.match_substring_regex(cells, _PLAIN).to_numpy(zero_copy_only=False)
        numbers = strings(offsets, pointed, plain).cast(pa.float64())
    values = numbers.to_numpy(zero_copy_only=False, writable=True)
    marks = (ends == ord(".")) | (ends == ord(","))
    marked = (values != np.trunc(values)) | marks[2] & (lengths > 1) | marks[1] & (lengths > 2)
    size = np.abs(values)
    three_decimals = marks[0] & (lengths > 3)
    is_open = three_decimals & (ends[1:3] - ord("0") < 10).all(axis=0) & (size >= 1) & (size < 1000)
    if has_points and has_commas:
        has_points, has_commas = (
            pc.match_substring(cells, mark).to_numpy(zero_copy_only=False) for mark in ".,"
        )
    mark = has_points * np.uint8(POINT) + has_commas * np.uint8(COMMA)
    kinds = (marked | three_decimals) * mark + is_open * np.uint8(OPEN_POINT - POINT)
    kinds[~plain] = TEXT
    kinds[lengths == 0] = EMPTY
    return values, kinds


def parse_text(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Numbers with separators or unusual signs, and words."""

    def matching(pattern: str) -> np.ndarray:
        return pc.match_substring_regex(cells, pattern, ignore_case=True).to_numpy(zero_copy_only=False)

    if buffers(cells)[1].max(initial=0) > 127:
        # Only spaces and full-width forms are normalised: "10²" is not 102.
        odd = pa.array(
            matching(r"^[\x{00}-\x{7f}\x{a0}\x{2000}-\x{202f}\x{2212}\x{3000}\x{ff01}-\x{ff5e}]*$")
        )
        cells = pc.utf8_trim_whitespace(pc.if_else(odd, pc.utf8_normalize(cells, "NFKC"), cells))
    if matching(r"^\(|[-.,]$|\dd|[\x{2212}\x{2013}]").any():
        for pattern, replacement in _RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    values, kinds = _plain(cells)
    for pattern, separators, mark in _GROUPINGS:
        grouped = np.flatnonzero(matching(pattern)) if (kinds == TEXT).any() else ()
        if len(grouped):
            digits = cells.take(grouped)
            for separator in separators:
                digits = pc.replace_substring(digits, separator, "")
            values[grouped], held = _plain(digits)
            kinds[grouped] = mark or held
    for pattern, kind in _WORDS:
        if (kinds == TEXT).any():
            kinds[(kinds == TEXT) & matching(f"^({pattern})$")] = kind
    return values, kinds
