"""Frames, Parquet files and workbooks as grids. What they store as numbers never passes through text."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plantest.data.reader.context import Context
from plantest.data.reader.extent import check_extent
from plantest.data.reader.grid import Grid
from plantest.errors import InputError, suggest


def frame_grid(frame: pd.DataFrame, context: Context) -> Grid:
    """A frame's headings and rows, with its index in front unless that only counts the rows."""
    context.check_shape(*frame.shape)
    context.place = "row"
    unnamed = isinstance(frame.columns, pd.RangeIndex)
    labels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        names = ["" if name is None else name for name in frame.index.names]
        labels = [(name, *[""] * (frame.columns.nlevels - 1)) for name in names] + labels
        frame = pd.concat([frame.index.to_frame(index=False), frame.reset_index(drop=True)], axis=1)
    top = frame.columns.nlevels if not labels else len(labels[0])
    shape = (top + len(frame), len(labels))
    headings = [
        re.sub(r"^Unnamed: \d+.*", "", str(part)) for level in zip(*labels, strict=True) for part in level
    ]
    texts = [pa.array(["", *([""] * len(headings) if unnamed else headings)], pa.large_string())]
    which, stored = np.zeros(shape, np.int64), np.full(shape, np.nan)
    which[:top] = 1 + np.arange(len(headings)).reshape(top, len(labels))
    numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], bool)
    stored[top:, numeric] = frame.loc[:, numeric].to_numpy(float, na_value=np.nan)
    used = len(texts[0])
    for position in np.flatnonzero(~numeric):
        text, stored[top:, position] = _column(frame.iloc[:, position])
        which[top:, position] = used + np.arange(len(text))
        texts.append(text)
        used += len(text)
    cells = pa.concat_arrays(texts).take(np.append(which.ravel(), 0))
    starts, lines = np.arange(shape[0] + 1) * shape[1], np.arange(shape[0]) + 1 - top
    return Grid(cells, starts, lines, np.append(stored.ravel(), np.nan), headed=not unnamed)


def _column(column: pd.Series) -> tuple[pa.Array, np.ndarray | float]:
    if column.dtype.kind == "M" and column.dt.tz is not None:
        column = column.dt.tz_convert("UTC")
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.StringDtype):
        text = pa.chunked_array(pa.array(column)).cast(pa.large_string())
        return text.combine_chunks().fill_null(""), np.nan
    return _objects(column.astype(object).where(column.notna(), "").tolist())


def _objects(cells: list[Any]) -> tuple[pa.Array, np.ndarray]:
    """Cells of any type as text and as numbers."""
    numeric = [isinstance(cell, int | float | np.integer | np.floating) for cell in cells]
    text = ["" if number else str(cell) for cell, number in zip(cells, numeric, strict=True)]
    numbers = [cell if number else np.nan for cell, number in zip(cells, numeric, strict=True)]
    return pa.array(text, pa.large_string()), np.array(numbers, float)


def parquet_grid(raw: bytes, context: Context) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(raw))
        context.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # Damage shows as errors of many types, from Arrow, JSON and pandas.
        raise context.error(f"this Parquet file is damaged or cut short ({error}).") from None
    return frame_grid(frame, context)


def sheet_grids(raw: bytes, context: Context) -> Iterator[tuple[str, Grid]]:
    """The sheet that the options name, or each sheet that is not empty."""
    from python_calamine import CalamineError, CalamineWorkbook

    context.place = "row"
    try:
        if raw.startswith(b"PK"):
            check_extent(raw, context)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        wanted, names = context.options.sheet, book.sheet_names
        chosen = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
        if wanted is not None and not chosen:
            raise context.error(f"--sheet: there is no sheet {wanted}.{suggest(wanted, names)}")
        for name in chosen:
            if rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False):
                cells, stored = _objects([*(cell for row in rows for cell in row), ""])
                starts = np.cumsum([0, *map(len, rows)])
                yield name, Grid(cells, starts, np.arange(1, len(starts)), stored)
    except InputError:
        raise
    except Exception as error:  # Damage shows as errors of many types, from zipfile, zlib and calamine.
        cause = f" ({error})" if isinstance(error, CalamineError) else ""
        raise context.error(f"this binary file is not a workbook, or is damaged or locked{cause}.") from None
