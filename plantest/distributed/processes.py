"""Find the processes of a Ray that we started, and end them."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

VITAL = ("gcs_server", "raylet")


def running_from(folder: Path, processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    """Those that run a program or a script in the folder."""
    found, start = set(), os.path.normcase(folder.resolve()) + os.sep
    for process in processes:
        with suppress(psutil.Error):
            if any(os.path.normcase(os.path.realpath(w)).startswith(start) for w in process.cmdline()[:3]):
                found.add(process)
    return found


def vital(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    """Those without which Ray cannot go on."""
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if Path(process.name()).stem in VITAL:
                found.append(process)
    return found


def is_running(process: psutil.Process) -> bool:
    """False also for one that has ended and has not been waited for."""
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def with_descendants(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    """The processes, and all that they have started."""
    found = set(processes)
    for process in list(found):
        with suppress(psutil.Error):
            found.update(process.children(recursive=True))
    return found


def kill(processes: set[psutil.Process]) -> None:
    """End those that are left."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=0.3)
