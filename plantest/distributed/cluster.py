"""The one place that imports Ray: start it embedded, or join a cluster, and leave nothing behind."""

import atexit
import ipaddress
import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil
from platformdirs import user_cache_path

from plantest.errors import InputError, RunError

CONNECT_SECONDS = 5
OBJECT_STORE_BYTES = 2**30
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Ray reads these when it is imported. Without the last two it would try a dead address for many minutes.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_NUM_REDIS_GET_RETRIES": "2",
    "RAY_py_gcs_connect_timeout_s": "5",
}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # it holds on Linux too


@contextmanager
def cluster(address: str | None = None, cpus: int | None = None) -> Iterator[Any]:
    """Yield the `ray` module, connected. A connection that the program has made itself is used and kept.

    Without an address Ray is embedded, with `cpus` CPUs if given: on loopback, and ended on leaving.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    loopback = _reach(address) if address else True
    earlier = set(psutil.Process().children(recursive=True))
    ours: set[psutil.Process] = set()
    environment = QUIET | (LOOPBACK if loopback else {}) if address else private_environment()
    with _environment(environment):
        import ray
    try:
        try:
            with _environment(environment):
                _connect(ray, address, cpus, loopback)
        finally:
            ours = set(psutil.Process().children()) - earlier
        yield ray
    finally:
        ours |= {child for process in ours for child in _descendants(process)}
        ray.shutdown()
        _end(ours)


@cache
def private_environment() -> dict[str, str]:
    """The variables under which a Ray that we start stays on loopback and asks no cloud who it is.

    Ray queries metadata addresses unless the home folder holds a cluster configuration, so it gets a home
    of its own. That lasts as long as this process, which remembers the token that Ray keeps there.
    """
    home = Path(tempfile.mkdtemp(prefix="plantest-ray-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    token = secrets.token_hex(32)
    with suppress(OSError, RuntimeError):
        token = (Path.home() / ".ray" / "auth_token").read_text()
    (home / ".ray").mkdir(0o700)
    (home / ".ray" / "auth_token").touch(0o600)
    (home / ".ray" / "auth_token").write_text(token)
    kept = {"XDG_CACHE_HOME": str(user_cache_path()), "PYTHONUSERBASE": site.getuserbase()}
    return QUIET | LOOPBACK | ONE_THREAD | kept | {"HOME": str(home)}


def _connect(ray: Any, address: str | None, cpus: int | None, loopback: bool) -> None:
    # The program may have imported Ray before, with other variables.
    ray._private.ray_constants.ENABLE_RAY_CLUSTER = not loopback
    quietly = {"logging_level": logging.ERROR, "log_to_driver": False}
    embedded = {"num_cpus": cpus, "include_dashboard": False, "object_store_memory": OBJECT_STORE_BYTES}
    try:
        ray.init(address or "local", **quietly, **({} if address else embedded))
    except Exception as error:  # Ray raises this very class when a node is slow to start
        cause = " ".join(str(error).split())
        if address:
            raise InputError(f"Cannot join the Ray cluster at {address}: {cause}") from None
        raise RunError(f"Ray did not start: {cause}") from None


def _reach(address: str) -> bool:
    """Raise unless something listens at the address. Gives whether that is on loopback."""
    if address == "auto":
        return os.environ.get(*LOOPBACK) == "0"
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or parts.port is None:
            raise ValueError
    except ValueError:
        raise InputError(f"{address!r} is no Ray address. Give HOST:PORT, ray://HOST:PORT or auto.") from None
    try:
        with socket.create_connection((parts.hostname, parts.port), CONNECT_SECONDS) as connection:
            return ipaddress.ip_address(connection.getpeername()[0]).is_loopback
    except OSError as error:
        raise InputError(f"Cannot reach the Ray cluster at {address}: {error.strerror or error}.") from None


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _descendants(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return process.children(recursive=True)
    return []


def _end(processes: set[psutil.Process]) -> None:
    """End the processes that our Ray started and that have outlived its shutdown."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=0.3)
