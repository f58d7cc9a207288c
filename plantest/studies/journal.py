"""The file in which a study keeps its finished runs, one to a line, so that it can carry on."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from plantest.errors import RunError
from plantest.numerics.kernel_cache import PACKAGE
from plantest.studies.tasks import Scores

NAME = "finished.jsonl"


def recall(folder: Path) -> dict[str, Scores]:
    """The scores by each run's key. Lines that were cut short, or that other code wrote, are passed over."""
    finished = {}
    with suppress(OSError):
        for line in (folder / NAME).read_bytes().splitlines():
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                if entry["code"] == _code():
                    finished[entry["key"]] = dict(entry["scores"])
    return finished


def record(folder: Path, key: str, scores: Scores) -> None:
    """Add a run. Its line starts with a line break, in case the one before was cut short."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / NAME).open("a", encoding="utf-8", newline="\n") as file:
            file.write("\n" + json.dumps({"key": key, "code": _code(), "scores": scores}))
    except OSError as error:
        raise RunError(f"Cannot write {folder / NAME}: {error.strerror}.") from None


@cache
def _code() -> str:
    """A digest of the source that computes, since a run of another release may not give the same."""
    paths = (path for path in sorted(PACKAGE.rglob("*.py")) if path.parent.name not in ("cli", "report"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
