"""Messages go astray between real, living actors, and the estimates are those of one process."""

import os
import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest

import plantest as pt
from plantest.distributed import remote, watch
from plantest.distributed.actor import Actor
from plantest.distributed.channel import Channel, PacketLost
from plantest.distributed.cluster import cluster
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record
from tests.plants import tanks, valved

pytestmark = pytest.mark.xdist_group("ray")


def unreliable(folder):
    """A class of actors, of which one commits each fault that a file in the folder names, once."""

    def is_due(fault):
        try:
            (folder / fault).rmdir()
        except FileNotFoundError:
            return False
        return True

    class Unreliable(Actor):
        def _hand_over(self, *packet):
            if is_due("packet doubled"):
                super()._hand_over(*packet)
            if is_due("slow neighbour"):
                time.sleep(1.5)
            if is_due("actor frozen"):
                os.kill(os.getpid(), signal.SIGSTOP)
            if not is_due("packet lost"):
                super()._hand_over(*packet)

        def outbox(self, receiver):
            for packet in super().outbox(receiver):
                if is_due("stream broken"):
                    raise ConnectionError("lost")
                yield packet

        def execute(self, *order):
            if is_due("order doubled"):
                super().execute(*order)
            reply = super().execute(*order)
            if is_due("reply lost"):
                threading.Event().wait()
            return reply

    return Unreliable


@pytest.fixture(scope="module")
def one_ray():
    with cluster():
        yield


@pytest.fixture(scope="module")
def twins(one_ray, tmp_path_factory):
    """The folder of faults, a function that takes both runners through more rows, and the events on Ray."""
    folder, data = tmp_path_factory.mktemp("faults"), pt.simulate(tanks(3), 4, seed=1).data
    here, there = (set_up(tanks(3), data, Settings(method="distributed", actors=n)) for n in (None, 2))
    rows = here.schedule().rows
    blocks = (rows[k : k + 3] for k in range(0, len(rows), 3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(remote, "Actor", unreliable(folder))
        with closing(here.runner()) as local, closing(there.runner()) as actors:

            def step():
                block = next(blocks)
                expected, found = (Record.of(here.system, len(block)) for _ in range(2))
                local.run(block, expected.flat)
                actors.run(block, found.flat)
                np.testing.assert_allclose(found.flat, expected.flat, rtol=1e-9, atol=1e-12)

            step()
            yield folder, step, actors.events


@pytest.mark.parametrize(
    ("fault", "recovers"),
    [
        ("packet doubled", False),
        ("order doubled", False),
        ("slow neighbour", False),
        ("packet lost", True),
        ("stream broken", True),
        ("reply lost", True),
        ("actor frozen", True),
    ],
)
def test_a_fault_changes_no_estimate(twins, fault, recovers, monkeypatch):
    folder, step, events = twins
    monkeypatch.setattr(watch, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(watch, "STILL_SECONDS", 1.0)
    if fault == "actor frozen":
        monkeypatch.setattr(watch, "SILENT_SECONDS", 1.0)
    events.clear()
    (folder / fault).mkdir()
    step()
    assert not (folder / fault).exists()
    assert any(event.kind == "recovery" for event in events) == recovers


def test_a_failed_update_leaves_no_trace_in_the_actors(one_ray, monkeypatch):
    monkeypatch.setattr(remote, "Actor", Actor)
    plant, gather = valved(), remote.gather
    data = pt.simulate(plant, 0.7, seed=2).data
    local = pt.OnlineEstimator(plant, method="distributed")

    def interrupted(*arguments):
        gather(*arguments)
        raise KeyboardInterrupt

    with pt.OnlineEstimator(plant, method="distributed", actors=2) as estimator:
        for k, (now, row) in enumerate(data.iterrows()):
            if k == 3:
                with pytest.raises(pt.DivergenceError):
                    estimator.update(now, {**row, "DP": -1.0})
            if k == 4:
                with pytest.raises(pt.DivergenceError):
                    estimator.forecast(1.0, inputs={"DP": -1.0})
            if k == 6:
                with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                    patch.setattr(remote, "gather", interrupted)
                    estimator.update(now, row + 0.1)
            found, expected = estimator.update(now, row), local.update(now, row)
            np.testing.assert_allclose([found.mean, found.sd], [expected.mean, expected.sd], rtol=1e-9)


def test_a_packet_is_never_taken_for_the_one_before_it():
    wire = []
    channel = Channel(
        lambda sender, receiver, packet: wire.append(packet), lambda sender, receiver: wire.pop(0)
    )
    for k in range(3):
        channel.send(0, 1, {"k": k})
    del wire[1]
    assert channel.receive(0, 1) == {"k": 0}
    with pytest.raises(PacketLost, match="Packet 2 from part 0 to part 1"):
        channel.receive(0, 1)


def test_a_call_that_never_returns_is_given_up(monkeypatch):
    monkeypatch.setattr(watch, "POLL_SECONDS", 0.01)
    answered = threading.Event()
    with pytest.raises(watch.Stalled, match=r"did not answer for 0\.05 s"):
        watch.within(0.05, answered.wait)
    answered.set()
    assert watch.within(60, answered.wait)
