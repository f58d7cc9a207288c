"""A run on the disk: one archive of plain arrays with a JSON header. It holds no pickle."""

import json
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plantest.arrays import Array
from plantest.data.files import replacing
from plantest.errors import InputError

# The formats share one layout. In format 1 the distributed filters have no memories: see distributed/upgrade.py.
FORMAT = 2
_DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError)


class Mark(NamedTuple):
    """What a runner saved after its row at `time`, when it had noted this many `events`."""

    time: float
    events: int
    state: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`kind` names what wrote it, which gives `header` and `arrays` their meaning. `data` is by time and tag."""

    kind: str
    header: dict[str, Any]
    arrays: dict[str, Array]
    data: pd.DataFrame
    marks: list[Mark]


def write_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Replace the file in one step, or leave it as it was."""
    index, marks = checkpoint.data.index, checkpoint.marks
    zoned = getattr(index, "tz", None) is not None
    header = {
        "format": FORMAT,
        "kind": checkpoint.kind,
        "header": checkpoint.header,
        "tags": list(checkpoint.data.columns),
        "zoned": zoned,
        "marks": [
            (mark.time, mark.events, [(key, a.dtype.str, a.shape) for key, a in mark.state.items()])
            for mark in marks
        ],
    }
    entries: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header, default=float).encode(), np.uint8),
        "time": (index.tz_convert(None) if zoned else index).to_numpy(),
        "data": checkpoint.data.to_numpy(dtype=float),
    }
    entries |= {f"array_{name}": array for name, array in checkpoint.arrays.items()}
    # A large plant saves thousands of small arrays, which are slow as entries of their own.
    for k, mark in enumerate(marks):
        entries[f"mark_{k}"] = np.frombuffer(b"".join(a.tobytes() for a in mark.state.values()), np.uint8)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **entries)


def read_checkpoint(path: Path, kind: str) -> Checkpoint:
    """The checkpoint, if it is whole, of a known format and of this kind."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if archive.zip is None or archive.zip.testzip():
                raise zipfile.BadZipFile
            header = json.loads(archive["header"].tobytes())
            if header["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} is in format {header['format']}, and this plantest reads 1 to {FORMAT}."
                )
            if header["kind"] != kind:
                raise InputError(f"{path} was written by {header['kind']}, not by {kind}.")
            index = pd.Index(archive["time"], name="time")
            return Checkpoint(
                kind,
                header["header"],
                {name.removeprefix("array_"): archive[name] for name in archive if name.startswith("array_")},
                pd.DataFrame(
                    archive["data"], index.tz_localize("UTC") if header["zoned"] else index, header["tags"]
                ),
                [
                    Mark(time, events, _unpacked(archive[f"mark_{k}"], layout))
                    for k, (time, events, layout) in enumerate(header["marks"])
                ],
            )
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path} is damaged, or is not a checkpoint.") from None


def _unpacked(packed: Array, layout: list[Any]) -> dict[str, Array]:
    state, offset = {}, 0
    for key, dtype, shape in layout:
        state[key] = np.frombuffer(packed, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += state[key].nbytes
    return state
