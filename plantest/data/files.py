"""Read small text files, and write files so that no half-written one looks whole."""

import codecs
import glob
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath

import psutil

from plantest.errors import InputError, RunError

PATIENCE = 2.0  # seconds for which a virus scanner or a syncing program may hold a file on Windows
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)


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
    if fault := misnamed(path):
        raise InputError(f"Cannot write {path}: {fault}.")
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_orphans(path)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            _patiently(lambda: draft.replace(path), path)
        finally:
            with suppress(OSError):  # the next writer removes it
                draft.unlink()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(f"Cannot write {path}: {cause}.") from None


def misnamed(path: Path) -> str | None:
    """Why this system can give no file this path, if so."""
    if _on_windows():
        whole = PureWindowsPath(path)
        for name in whole.parts[bool(whole.anchor) :]:
            if _DEVICE.fullmatch(name):
                return f"Windows keeps the name {name} for a device"
            if forbidden := re.search(r'[<>:"|?*\x00-\x1f]', name):
                return f"Windows allows no {forbidden[0]!r} in a name"
    return None


def require_replaceable(path: Path) -> None:
    """Raise if the file is held against writing, so that this is known before a long run and not after it."""
    if _on_windows() and path.is_file():
        with suppress(OSError):
            _patiently(lambda: path.open("rb+").close(), path)


def _patiently(change: Callable[[], object], path: Path) -> None:
    """Windows lets no file be replaced while any program has it open, so try again for a moment."""
    end = time.monotonic() + PATIENCE
    while True:
        try:
            change()
            return
        except PermissionError:
            if not _on_windows() or path.is_dir():
                raise
            if time.monotonic() >= end:
                raise RunError(
                    f"Cannot write {path}: it is open in another program, such as Excel, or is read-only."
                ) from None
            time.sleep(0.05)


def _on_windows() -> bool:
    return sys.platform == "win32"


def _remove_orphans(path: Path) -> None:
    """Remove the file's drafts whose writers were killed."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*-*.draft"):
        with suppress(OSError, ValueError, OverflowError):
            if not psutil.pid_exists(int(draft.suffixes[-2][1:].partition("-")[0])):
                draft.unlink()
