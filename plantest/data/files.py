"""Read small text files, and write files so that no half-written one looks whole."""

import codecs
import glob
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from plantest.errors import InputError, RunError


def read_text(path: str | Path) -> str:
    """The text of a file that a person may have saved on any system."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write to, which takes the place of `path` only once it is whole and on the disk.

    Each writer has a draft of its own, so of several at once the last wins whole.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_orphans(path)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(f"Cannot write {path}: {cause}.") from None


def _remove_orphans(path: Path) -> None:
    """Remove the file's drafts whose writers were killed."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*-*.draft"):
        with suppress(OSError, ValueError, OverflowError):
            if not psutil.pid_exists(int(draft.suffixes[-2][1:].partition("-")[0])):
                draft.unlink()
