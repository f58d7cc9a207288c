"""The one place that imports Ray: start it embedded, or join a cluster, and leave nothing behind."""

import atexit
import ipaddress
import logging
import os
import secrets
import site
import socket
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import urlsplit

import psutil

from plantest.distributed import processes, watch
from plantest.errors import InputError, PlantestWarning, RunError
from plantest.numerics import caches
from plantest.threads import Lock

CONNECT_SECONDS = 5
OBJECT_STORE_BYTES = 2**30
# Ray ends a program that has been without its head for this long, by default a minute. We start another instead.
HEADLESS = {"gcs_rpc_server_reconnect_timeout_s": 10**9}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Ray reads these when it is imported. Without the first, any call after a shutdown would start a Ray that listens
# on the network. Without the last two it would try a dead address for many minutes.
QUIET = {
    "RAY_ENABLE_AUTO_CONNECT": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_NUM_REDIS_GET_RETRIES": "2",
    "RAY_py_gcs_connect_timeout_s": "5",
}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # it holds on Linux too


class Connection:
    """This process's one connection to Ray, which all its runs share. The last of them to `leave` ends it.

    `address` is None for an embedded Ray. A connection that the program has made itself is used, and never ended.
    """

    _current: ClassVar["Connection | None"] = None
    _lock = Lock()

    def __init__(self, address: str | None, cpus: int | None) -> None:
        self.address, self._users, self._process = address, 0, os.getpid()
        self._children: set[psutil.Process] = set()
        self._vital: list[psutil.Process] = []
        self._abandoned = deque[list[Any]]()
        self._ended, self._silent = threading.Event(), False
        self._ours = not ("ray" in sys.modules and sys.modules["ray"].is_initialized())
        loopback = _reach(address) if address and self._ours else True
        environment = QUIET | (LOOPBACK if loopback else {}) if address else private_environment()
        with _environment(environment if self._ours else {}):
            import ray

            self.ray: Any = ray
            # The program may have imported Ray before, under other variables. This one stays off for good.
            ray._private.auto_init_hook.enable_auto_connect = False
            if self._ours:
                self._open(cpus, loopback)
        self._identity, self._vital = self._identify(), processes.vital(self._children)

    @classmethod
    def join(cls, address: str | None = None, cpus: int | None = None) -> "Connection":
        """The connection, made if there is none. Without an address Ray is embedded, with `cpus` CPUs if given."""
        if address == "auto":  # as Ray would, but where a value such as "local" can be refused
            address = os.environ.get("RAY_ADDRESS") or address
        with cls._lock:
            if cls._current and cls._current._process != os.getpid():
                raise RunError(
                    "This process was forked from one that is connected to Ray, so it cannot use Ray. "
                    'Start it with multiprocessing.get_context("spawn").'
                )
            if not (cls._current and cls._current.is_alive()):
                if cls._current:
                    cls._current._end()
                cls._current = cls(address or None, cpus)
            elif cls._current._ours and address and address not in ("auto", cls._current.address):
                other = f"the one at {cls._current.address}" if cls._current.address else "an embedded one"
                text = f"{address} is not used: a process has one Ray, and another run still holds {other}."
                warnings.warn(text, PlantestWarning, stacklevel=2)
            connection = cls._current
            connection._users += 1
            connection._clear_up()
            return connection

    def leave(self) -> None:
        """Undo one `join`."""
        with self._lock:
            self._users -= 1
            self._clear_up()
            if not self._users:
                self._end()

    def abandon(self, actors: list[Any]) -> None:
        """Have the next `join` or `leave` end these actors and leave for them. The garbage collector may call this."""
        self._abandoned.append(actors)

    def is_alive(self) -> bool:
        """Whether it is of any use. If not, `join` makes another."""
        return self._is_open() and self._is_sound()

    def ask(self, call: Callable[[], watch.Answer]) -> watch.Answer:
        """The result of a call that Ray's head must answer."""
        try:
            return watch.within(watch.HEAD_SECONDS, call)
        except watch.Stalled as error:
            self._silent = True
            raise RunError(f"{error} Its head has frozen, or is cut off.") from None

    def cpus(self) -> int:
        """How many the cluster has."""
        return int(self.ask(self.ray.cluster_resources).get("CPU", 0))

    def kill_actors(self, actors: list[Any]) -> None:
        """End actors, if Ray is still there to do it."""
        try:
            if actors and self.is_alive():
                watch.within(watch.HEAD_SECONDS, lambda: [self.ray.kill(actor) for actor in actors])
        except (watch.Stalled, ConnectionError, self.ray.exceptions.RayError):
            self._silent = True

    def _clear_up(self) -> None:
        while self._abandoned:
            self._users -= 1
            self.kill_actors(self._abandoned.popleft())

    def _is_sound(self) -> bool:
        return not self._silent and all(map(processes.is_running, self._vital))

    def _is_open(self) -> bool:
        """False in a forked process, and once the program has shut Ray down, even if it has started another."""
        return (
            self._process == os.getpid() and not self._ended.is_set() and self._identify() == self._identity
        )

    def _identify(self) -> tuple[str, str] | None:
        if not self.ray.is_initialized():
            return None
        if self.ray.util.client.ray.is_connected():  # where asking for the job would be a call to the head
            return "client", self.ray.util.client.ray.get_context().client_worker._client_id
        context = self.ray.get_runtime_context()
        return context.get_node_id(), context.get_job_id()

    def _open(self, cpus: int | None, loopback: bool) -> None:
        earlier, connected = set(psutil.Process().children()), Future[None]()

        def connect_and_stay() -> None:
            try:
                _connect(self.ray, self.address, cpus, loopback)
                connected.set_result(None)
            except BaseException as error:
                connected.set_exception(error)
            self._ended.wait()

        try:
            try:
                if threading.current_thread() is threading.main_thread():
                    _connect(self.ray, self.address, cpus, loopback)
                else:  # Linux kills Ray's processes when the thread that started them ends
                    threading.Thread(target=connect_and_stay, name="plantest-ray", daemon=True).start()
                    connected.result()
            finally:  # other threads may have started processes of their own meanwhile
                started = set(psutil.Process().children()) - earlier
                self._children = processes.running_from(Path(self.ray.__file__).parent, started)
        except BaseException:
            self._shut_down(connected=True)
            raise
        atexit.register(self._end)

    def _end(self) -> None:
        if self._process == os.getpid():
            atexit.unregister(self._end)
            if Connection._current is self:
                Connection._current = None
            if self._ours and not self._ended.is_set():
                self._shut_down(self._is_open())

    def _shut_down(self, connected: bool) -> None:
        """Disconnect, and end the processes that our Ray started and that outlive that."""
        ours = processes.with_descendants(self._children)
        try:
            if connected and not (self._is_sound() and self._disconnects()):
                processes.kill(ours)  # which frees a call that waits for a frozen one
                self._disconnects()
        finally:
            self._ended.set()
            processes.kill(ours)

    def _disconnects(self) -> bool:
        with suppress(watch.Stalled):
            watch.within(watch.LEAVING_SECONDS, self.ray.shutdown)
            return True
        return False


@contextmanager
def cluster(address: str | None = None, cpus: int | None = None) -> Iterator[Connection]:
    """Hold the connection that `Connection.join` gives."""
    connection = Connection.join(address, cpus)
    try:
        yield connection
    finally:
        connection.leave()


@cache
def private_environment() -> dict[str, str]:
    """The variables under which a Ray that we start stays on loopback and asks no cloud who it is.

    Ray queries metadata addresses unless the home folder holds a cluster configuration, so it gets a home
    of its own. That lasts as long as this process, which remembers the token that Ray keeps there.
    """
    home = caches.scratch() / f"home-{os.getpid()}"
    home.mkdir(exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    token = secrets.token_hex(32)
    with suppress(OSError, RuntimeError):
        token = (Path.home() / ".ray" / "auth_token").read_text()
    (home / ".ray").mkdir(0o700, exist_ok=True)
    (home / ".ray" / "auth_token").touch(0o600)
    (home / ".ray" / "auth_token").write_text(token)
    kept = {"PYTHONUSERBASE": site.getuserbase()}
    if roots := caches.roots():
        kept[caches.USERS] = str(roots[0])
    return QUIET | LOOPBACK | ONE_THREAD | kept | dict.fromkeys(("HOME", "USERPROFILE"), str(home))


def _connect(ray: Any, address: str | None, cpus: int | None, loopback: bool) -> None:
    # The program may have imported Ray before, with other variables.
    ray._private.ray_constants.ENABLE_RAY_CLUSTER = not loopback
    ray._private.ray_constants.NUM_REDIS_GET_RETRIES = int(QUIET["RAY_NUM_REDIS_GET_RETRIES"])
    quietly = {"logging_level": logging.ERROR, "log_to_driver": False}
    embedded = {
        "num_cpus": cpus,
        "include_dashboard": False,
        "object_store_memory": OBJECT_STORE_BYTES,
        "_system_config": dict(HEADLESS),
    }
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
        # Ray's own rule: on macOS and Windows a cluster keeps to loopback unless it is told otherwise.
        usual = "0" if sys.platform in ("darwin", "win32") else "1"
        return os.environ.get(next(iter(LOOPBACK)), usual).casefold() not in ("1", "true")
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or parts.port is None or parts.scheme not in ("", "ray"):
            raise ValueError
    except ValueError:
        raise InputError(f"{address!r} is no Ray address. Give HOST:PORT, ray://HOST:PORT or auto.") from None
    if parts.scheme and not find_spec("grpc"):
        raise InputError(f'{address} needs Ray\'s client. Install it with: pip install "plantest[client]"')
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
