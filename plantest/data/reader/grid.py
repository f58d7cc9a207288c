"""Rows of cells from any source, held as one flat array so that the cost per cell is small at any shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantest.data.reader.cells import tidy

Positions = np.ndarray | Sequence[int]
# Work on blocks that fit the processor's cache is several times faster than on a whole file.
BLOCK_BYTES = 1 << 18
_FIRST_COLUMNS, _LAST_COLUMNS = 24, 6


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in reading order.

    Attributes:
        cells: The text of every cell, and then one empty cell that stands for all absent ones.
        starts: The first cell of each row, and then the end of the last row.
        lines: The line of the source on which each row starts.
        stored: For workbooks and frames, the cells that are stored as numbers, and NaN for the others.
        delimiter: What separated the cells of a text file.
        open_ended: Whether the last line had no line end.
        headed: Whether the first row is known to hold the headings.
        fewest_cells: What a row of data needs: a time and a reading, unless the rows are only counted.
    """

    cells: pa.Array
    starts: np.ndarray
    lines: np.ndarray
    stored: np.ndarray | None = None
    delimiter: str = ""
    open_ended: bool = False
    headed: bool = False
    fewest_cells: int = 2

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.starts)

    def locate(self, rows: Positions, columns: Positions) -> np.ndarray:
        """The places in `cells` of some columns of some rows, row by row."""
        down, across = np.asarray(rows, dtype=int)[:, None], np.asarray(columns, dtype=int)
        if across.max(initial=0) < self.widths[down].min(initial=len(self.cells)):
            return (self.starts[down] + across).ravel()
        return np.where(across < self.widths[down], self.starts[down] + across, len(self.cells) - 1).ravel()

    def written(self, places: np.ndarray) -> pa.Array:
        """The trimmed text of cells, which is empty for those stored as numbers."""
        return pc.ascii_trim_whitespace(self.cells.take(places))

    def text(self, rows: Positions, columns: Positions) -> pa.Array:
        """The trimmed text of cells, row by row, with stored numbers written out."""
        places = self.locate(rows, columns)
        text = self.written(places)
        if self.stored is None:
            return text
        numbers = pa.array(self.stored[places], from_pandas=True)
        return pc.coalesce(numbers.cast(pa.large_string()), text)

    def row(self, row: int) -> list[str]:
        """The tidy cells of a row, without the empty ones at its end."""
        cells = [tidy(cell) for cell in self.text([row], range(self.widths[row])).to_pylist()]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def column(self, rows: Positions, column: int) -> list[str]:
        return [tidy(cell) for cell in self.text(rows, [column]).to_pylist()]

    def distinct(self, rows: Positions, columns: Positions) -> tuple[np.ndarray, list[str]]:
        """The different tidy texts of cells, and which of them each cell holds."""
        plain = self.stored is None
        cells = self.cells.take(self.locate(rows, columns)) if plain else self.text(rows, columns)
        encoded, texts = cells.dictionary_encode(), dict[str, int]()
        written = pc.ascii_trim_whitespace(encoded.dictionary).to_pylist()
        merged = np.array([texts.setdefault(tidy(cell), len(texts)) for cell in written], np.int32)
        which = encoded.indices.to_numpy()
        return which if len(texts) == len(written) else merged[which], list(texts)


def edge_columns(width: int) -> list[int]:
    """The columns that are enough to tell what kind a row is, however wide the table."""
    return sorted({*range(min(width, _FIRST_COLUMNS)), *range(max(width - _LAST_COLUMNS, 0), width)})


def places_of(byte: bytes, text: bytearray) -> np.ndarray:
    """Where a byte stands in a text."""
    content = np.frombuffer(text, np.uint8)
    starts = range(0, text.rfind(byte) + 2, BLOCK_BYTES)
    return np.concatenate([np.flatnonzero(content[at : at + BLOCK_BYTES] == byte[0]) + at for at in starts])


def buffers(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the bytes of an array of large strings."""
    _, offsets, content = text.buffers()
    bounds = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return bounds, np.frombuffer(content or b"", np.uint8)[: bounds[-1]]


def strings(offsets: np.ndarray, content: np.ndarray | bytes, valid: np.ndarray | None = None) -> pa.Array:
    """An array of large strings over the given memory, null where not `valid`."""
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.LargeStringArray.from_buffers(
        len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(content), bitmap
    )
