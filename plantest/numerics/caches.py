"""Where compiled code is kept between runs. A run needs none of these folders."""

import atexit
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

VARIABLE = "PLANTEST_CACHE"  # a folder, or "off"
USERS = "PLANTEST_USER_CACHE"  # set for Ray's processes, which have another home folder
LONGEST_NAME = 56  # of a file in a cache; Windows allows 260 characters for its whole path


def roots(*preferred: Path) -> list[Path]:
    """The folders that may hold caches, best first. One that the user has chosen is the only one."""
    if chosen := os.environ.get(VARIABLE, "").strip():
        off = chosen.casefold() in ("off", "0", "no", "none", "false")
        return [] if off else [Path(os.path.expanduser(chosen)).absolute()]  # noqa: PTH111 (never raises)
    if inherited := os.environ.get(USERS):
        return [*preferred, Path(inherited)]
    with suppress(RuntimeError, KeyError, OSError, ValueError):
        # Without a home folder, platformdirs either raises or gives a path that starts with a bare ~.
        if (users := user_cache_path("plantest", appauthor=False, opinion=False)).is_absolute():
            return [*preferred, users]
    return list(preferred)


def first_writable(folders: Iterable[Path]) -> Path | None:
    """The first folder that takes a file. Only trying tells: Windows grants by other rules than it reports."""
    for folder in folders:
        probe = folder / secrets.token_hex(LONGEST_NAME // 2)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            probe.write_bytes(b"probe")
        except OSError:
            continue
        finally:
            discard(probe)
        return folder
    return None


def store(path: Path, content: bytes) -> bool:
    """Write a file whole or not at all, and say whether that worked."""
    draft = path.with_name(f"{secrets.token_hex(8)}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        discard(draft)
        return False
    return True


def discard(path: Path) -> None:
    """Remove a file, if that can be done."""
    with suppress(OSError):
        path.unlink()


@cache
def scratch() -> Path:
    """A private folder that lasts as long as this process, for what no cache takes."""
    folder = Path(tempfile.mkdtemp(prefix="plantest-"))
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a forked copy of it
            shutil.rmtree(folder, ignore_errors=True)

    return folder
