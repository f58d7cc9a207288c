"""A process has one Ray, which its runs share, and which is never one with Ray's own defaults."""

import copy
import gc
import ntpath
import os
import posixpath
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import plantest as pt
from plantest.distributed import cluster, processes, watch
from tests.plants import tanks

ray = pytest.importorskip("ray")
pytestmark = pytest.mark.xdist_group("ray")


@pytest.fixture(autouse=True)
def starts(monkeypatch):
    """The starts of Ray. One that is not private fails before it has done anything."""
    seen, init = [], ray.init

    def guarded(*arguments, **options):
        assert arguments == ("local",)
        assert os.environ.items() >= cluster.private_environment().items()
        seen.append(init(*arguments, **options).address_info["gcs_address"])
        assert seen[-1].startswith("127.0.0.1:")

    monkeypatch.setattr(ray, "init", guarded)
    return seen


class Pair:
    """An estimator on Ray, and one in this process that it must agree with."""

    def __init__(self):
        self.rows = 0
        self.local, self.remote = (
            pt.OnlineEstimator(tanks(), method="distributed", actors=actors) for actors in (None, 1)
        )

    def step(self):
        row = {"FT": 0.5, "LT1": 1 + 0.01 * self.rows, "LT2": 1.0}
        found, expected = (each.update(0.1 * self.rows, row) for each in (self.remote, self.local))
        np.testing.assert_allclose([found.mean, found.sd], [expected.mean, expected.sd], rtol=1e-9)
        self.rows += 1


def rays_own():
    found = processes.running_from(Path(ray.__file__).parent, psutil.Process().children())
    return {process.name(): process for process in found if processes.is_running(process)}


def test_estimators_share_one_ray_and_close_in_any_order(starts):
    first, second = Pair(), Pair()
    with first.remote, second.remote:
        with ThreadPoolExecutor(1) as passing:  # Ray outlives the thread that started it
            passing.submit(first.step).result()
        second.step()
        forgotten = copy.deepcopy(second)
        forgotten.step()
        first.remote.close()
        second.step()
        first.step()
        second.remote.close()
        del forgotten
        gc.collect()
        first.step()
    assert len(starts) == 1
    assert not rays_own()
    with pytest.raises(ray.exceptions.RaySystemError, match="not been started"):
        ray.put(1)


def test_an_estimator_outlives_its_ray(starts, monkeypatch):
    """The program shuts Ray down, then its head is killed, and then one freezes."""
    pair = Pair()
    with pair.remote:
        pair.step()
        ray.shutdown()
        pair.step()
        (head := rays_own()["gcs_server"]).kill()
        head.wait()
        pair.step()
        rays_own()["gcs_server"].send_signal(signal.SIGSTOP)
        with monkeypatch.context() as patch, pytest.raises(pt.RunError, match="head has frozen"):
            patch.setattr(watch, "HEAD_SECONDS", 1.0)
            Pair().step()
    assert len(starts) == 3
    assert not rays_own()
    assert not ray.is_initialized()


@pytest.mark.parametrize("paths", [posixpath, ntpath])
def test_on_any_system_ray_finds_the_file_that_keeps_it_from_asking_a_cloud(paths, monkeypatch):
    for name, value in cluster.private_environment().items():
        monkeypatch.setenv(name, value)
    assert Path(paths.expanduser("~/ray_bootstrap_config.yaml")).is_file()


@pytest.mark.parametrize(
    ("system", "told", "loopback"),
    [("darwin", None, True), ("win32", None, True), ("win32", "1", False), ("linux", "0", True)],
)
def test_a_cluster_that_ray_finds_is_joined_on_loopback_if_it_is_there(system, told, loopback, monkeypatch):
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", raising=False)
    if told:
        monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", told)
    monkeypatch.setattr(sys, "platform", system)
    assert cluster._reach("auto") == loopback


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("local", "no Ray address"),
        ("auto", "'local' is no Ray address"),
        ("http://127.0.0.1:8265", "no Ray address"),
        ("ray://127.0.0.1:10001", r"pip install \"plantest\[client\]\""),
    ],
)
def test_an_address_is_refused_before_ray_sees_it(address, cause, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "local")
    monkeypatch.setitem(sys.modules, "grpc", None)
    with pytest.raises(pt.InputError, match=cause):
        pt.estimate(tanks(), pt.simulate(tanks(), 1).data, method="distributed", address=address)
