"""Write tables and results as CSV and JSON."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plantest.arrays import Array
from plantest.data.estimates import Estimates
from plantest.data.files import replacing
from plantest.data.locking import locked

BLOCK_CELLS = 2**16
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: object) -> object:
    """A cell that a spreadsheet will not take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_series(frame: pd.DataFrame, path: Path) -> None:
    """Write numbers by time, with every digit, and empty cells for NaN."""
    _write_interleaved(path, frame.index, list(frame.columns), [frame.to_numpy(dtype=float)])


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a small table that holds text, without its index."""
    with replacing(path) as draft:
        frame.map(as_text).rename(columns=as_text).to_csv(draft, index=False, encoding="utf-8")


def write_json(content: dict[str, Any], path: Path) -> None:
    """Write strict JSON: stamps become ISO 8601, and numbers that are not finite become null."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(_plain(content), indent=2) + "\n", encoding="utf-8")


def write_estimates(estimates: Estimates, folder: Path) -> None:
    """Write estimates.csv, innovations.csv, levels.csv if any were learnt, and last of all summary.json."""
    mean, sd = estimates.mean, estimates.sd
    names = [heading for name in mean.columns for heading in (name, f"{name}.sd")]
    with locked(folder):
        _write_interleaved(folder / "estimates.csv", mean.index, names, [mean.to_numpy(), sd.to_numpy()])
        write_series(estimates.innovations, folder / "innovations.csv")
        if len(estimates.levels):
            write_series(estimates.levels, folder / "levels.csv")
        write_json(estimates.summary(), folder / "summary.json")


def _write_interleaved(path: Path, index: pd.Index, names: list[str], tables: list[Array]) -> None:
    """Write the tables' columns in turns. Arrow formats a block of cells at a time, whatever its shape."""
    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(map(as_text, ["time", *names]))
    times, step = _times(index).cast(pa.string()), max(BLOCK_CELLS // (len(names) + 1), 1)
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(heading.getvalue().encode())
        for start in range(0, len(index), step):
            lines = times[start : start + step]
            if names:
                cells = np.stack([table[start : start + step] for table in tables], axis=2).ravel()
                texts = pa.array(cells, from_pandas=True).cast(pa.string())
                rows = pa.ListArray.from_arrays(np.arange(len(lines) + 1) * len(names), texts.fill_null(""))
                lines = pc.binary_join_element_wise(lines, pc.binary_join(rows, ","), ",")
            file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer())
            file.write(b"\n")


def _times(index: pd.Index) -> pa.Array:
    if not isinstance(index, pd.DatetimeIndex):
        return pa.array(np.asarray(index, dtype=float))
    stamps = (index if index.tz is None else index.tz_convert(None)).to_numpy()
    unit: Any = next(
        (u for u in ("s", "ms", "us") if (stamps.astype(f"datetime64[{u}]") == stamps).all()), "ns"
    )
    return pa.array(np.datetime_as_string(stamps, unit=unit, timezone="naive" if index.tz is None else "UTC"))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
