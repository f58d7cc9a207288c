"""Real Ray: embedded, and as a cluster of two nodes on loopback."""

import ipaddress
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Timer

import numpy as np
import pandas as pd
import psutil
import pytest

import plantest as pt
from plantest.distributed.cluster import cluster, private_environment
from plantest.engine.plants import load_plant
from plantest.engine.run import run
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record
from plantest.flowsheets import recycle
from tests.plants import tanks

pytestmark = pytest.mark.xdist_group("ray")

USERS_PLANT = """
import plantest as pt

def cell(name):
    unit = pt.Unit(name)
    x = unit.state("x", 1.0, noise=0.1)
    unit.derivative(x, 0.5 + 0.5 * unit.inlet("inlet", ["x"]).x - x**3)
    unit.outlet("outlet", x=x)
    return unit

def plant():
    ring = pt.Flowsheet(dt=0.1)
    ring.add(*(cell(name) for name in "abcd"))
    for sender, receiver in zip("abcd", "bcda"):
        ring.connect(f"{sender}.outlet", f"{receiver}.inlet")
        ring.sensor(sender.upper(), f"{sender}.x", 0.05)
    return ring
"""

TWO_NODES = """
import sys
from ray.cluster_utils import Cluster

node = {"num_cpus": 1, "object_store_memory": 2 * 10**8}
nodes = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
worker = nodes.add_node(**node)
print("ready", nodes.address, worker.all_processes["raylet"][0].process.pid, flush=True)
sys.stdin.read()
"""


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.Error):
            living += [process] * (process.status() != psutil.STATUS_ZOMBIE)
    return living


def actors_under(pid):
    found = []
    for process in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith("ray::Actor")
    return found


def test_embedded_actors_give_the_in_process_answer_stay_on_loopback_and_leave_nothing():
    data, earlier = pt.simulate(recycle(jacket_sensor=True), 8, seed=1).data, psutil.Process().children()
    settings = {"method": "distributed", "track": ["reactor.U"], "adapt": True}
    with cluster():
        remote = pt.estimate(recycle(jacket_sensor=True), data, backend="ray", **settings)
        started = [p for p in psutil.Process().children(recursive=True) if p not in earlier]
        for process in started:
            with suppress(psutil.Error):
                for connection in process.net_connections("tcp"):
                    for end in filter(None, (connection.laddr, connection.raddr)):
                        assert ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback

        plant = tanks(3)
        plant._units["tank2"]._dynamics["tank2.level"] += 5 * plant["tank2.level"] ** 2
        stops = []
        for where in ({}, {"backend": "ray", "actors": 2}):
            with pytest.raises(pt.DivergenceError) as caught:
                pt.estimate(
                    plant,
                    pt.simulate(tanks(3), 9).data.assign(LT2=None),
                    method="distributed",
                    **where,
                )
            stops.append(caught.value)
    assert started
    assert not alive(started)
    local = pt.estimate(recycle(jacket_sensor=True), data, **settings)
    for name in ("mean", "sd", "innovations"):
        np.testing.assert_allclose(getattr(remote, name), getattr(local, name), rtol=1e-9, atol=1e-12)
    assert remote.log_likelihood == pytest.approx(local.log_likelihood, rel=1e-12)
    assert str(stops[0]) == str(stops[1])
    assert stops[0].partial.mean.equals(stops[1].partial.mean)


def test_ctrl_c_leaves_no_process_behind(tmp_path):
    pd.DataFrame({"time": np.arange(10**5) / 50, "FT100": 10.0, "LT101": 2.0}).to_csv(
        tmp_path / "data.csv", index=False
    )
    arguments = ["estimate", "recycle", "data.csv", "--method", "distributed", "--backend", "ray"]
    command = subprocess.Popen(
        [sys.executable, "-m", "plantest", *arguments],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        while len(actors_under(command.pid)) < 5:  # one for each unit but the feed
            assert command.poll() is None
            time.sleep(0.2)
        started = psutil.Process(command.pid).children(recursive=True)
        os.killpg(command.pid, signal.SIGINT)
        assert "Traceback" not in command.communicate(timeout=120)[1]
    finally:
        command.kill()
    assert command.returncode == 130
    assert not alive(started)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def end(process):
    """End a process of ours with all that it started."""
    with suppress(psutil.Error):
        for each in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                each.kill()


@contextmanager
def two_nodes():
    """The address, and the worker node's raylet. `ray start` would refuse a second node on loopback."""
    quick_to_notice = {"RAY_health_check_period_ms": "1000", "RAY_health_check_initial_delay_ms": "1000"}
    environment = os.environ | private_environment() | quick_to_notice
    with subprocess.Popen(
        [sys.executable, "-c", TWO_NODES],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as nodes:
        try:
            _, address, raylet = next(line for line in nodes.stdout if line.startswith("ready")).split()
            assert address.startswith("127.0.0.1:")
            yield address, psutil.Process(int(raylet))
        finally:
            end(psutil.Process(nodes.pid))


def test_a_cluster_survives_the_loss_of_an_actor_and_then_of_a_node(tmp_path, monkeypatch):
    (tmp_path / "ring.py").write_text(USERS_PLANT)
    plant = load_plant(str(tmp_path / "ring.py"))
    (tmp_path / "ring.py").unlink()
    data = pt.simulate(plant, 20, seed=1).data
    undisturbed = run(set_up(plant, data, Settings(method="distributed")))
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(Path(private_environment()["HOME"], ".ray", "auth_token")))

    with two_nodes() as (address, worker):
        with pytest.raises(pt.InputError, match="too small"):
            pt.estimate(
                tanks(20), pt.simulate(tanks(20), 0.2).data, method="distributed", address=address, actors=20
            )
        setup = set_up(plant, data, Settings(method="distributed", address=address, actors=2))
        rows, record = setup.schedule().rows, Record.of(setup.system, len(data))
        with closing(setup.runner()) as runner:
            runner.run(rows[:40], record.flat[:40])
            runner.save()
            runner.run(rows[40:80], record.flat[40:80])
            # This comes in the middle of a block, while its neighbour waits for a packet.
            (killer := Timer(0.05, actors_under(worker.pid)[0].kill)).start()
            runner.run(rows[80:140], record.flat[80:140])
            killer.join()
            assert actors_under(worker.pid)
            end(worker)
            runner.run(rows[140:], record.flat[140:])
    assert sum(event.kind == "recovery" for event in runner.events) >= 2
    np.testing.assert_array_equal(record.mean, undisturbed.mean)
    np.testing.assert_array_equal(record.sd, undisturbed.sd)


@pytest.mark.parametrize(
    ("address", "cause"), [("127.0.0.1:{}", "Cannot reach"), ("nonsense", "no Ray address")]
)
def test_a_cluster_that_is_not_there(address, cause):
    with pytest.raises(pt.InputError, match=cause):
        pt.estimate(
            tanks(), pt.simulate(tanks(), 1).data, method="distributed", address=address.format(free_port())
        )
