"""The distributed filter on Ray actors. The driver hands out blocks of rows, and recovers from faults."""

import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed import watch
from plantest.distributed.actor import Actor, Outcome
from plantest.distributed.cluster import Connection
from plantest.distributed.packing import pack
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.tree import Branch
from plantest.distributed.watch import Stalled, gather
from plantest.errors import InputError, RunError, counted
from plantest.estimators.contract import Event, Saved

ACTORS_PER_CPU, ACTORS_ANYWHERE = 4, 8  # the most that a cluster takes, and the fewest that any one must
CHECKPOINT_SECONDS = 10.0
MOST_RECOVERIES = 5  # without finishing a block in between
UNPACKING = 3  # times the usual patience


class _Share:
    """One actor's branches, with their columns renumbered among the columns of that actor alone."""

    def __init__(self, branches: Sequence[Branch]) -> None:
        ends = {k for branch in branches for k in (branch.parent, *branch.children) if k is not None}
        self.near = ends - {branch.part.number for branch in branches}  # other actors' parts, across an edge
        columns = [branch.columns for branch in branches]
        self.inputs, self.sensors, self.target = (
            np.unique(np.concatenate([getattr(each, name) for each in columns]))
            for name in ("inputs", "sensors", "target")
        )
        # Runs of neighbouring columns, which are copied far faster than the same columns one by one.
        edges = np.flatnonzero(np.diff(self.target, prepend=-2, append=-2) != 1)
        self.spans = list(pairwise(edges.tolist()))
        renumbered = [
            each._replace(
                inputs=np.searchsorted(self.inputs, each.inputs),
                sensors=np.searchsorted(self.sensors, each.sensors),
                target=np.searchsorted(self.target, each.target),
            )
            for each in columns
        ]
        self.branches = [replace(b, columns=own) for b, own in zip(branches, renumbered, strict=True)]


class RemoteNetwork:
    """A runner like `Network`. When an actor or a message is lost, all start anew from the last checkpoint, and replay.

    A call that raises leaves it where it was before, except that `load` has by then replaced the checkpoint.
    """

    def __init__(
        self,
        branches: Sequence[Branch],
        scheme: Scheme,
        address: str | None,
        actors: int | None,
    ) -> None:
        self.events: list[Event] = []
        self._scheme, self._address, self._actors = scheme, address, list[Any]()
        self._checkpoint: Saved | None = None
        self._since: list[Rows] = []
        self._now, self._worked = 0.0, 0.0  # the seconds that a replay would take
        self._orders, self._patience = 0, 1
        self._interrupted = False  # whether the actors have stopped halfway through a row
        self._connection: Connection | None = None
        try:
            self._home = home = pack(branches, self._count(branches, actors))
            members = [np.flatnonzero(np.equal(home, actor)).tolist() for actor in range(max(home) + 1)]
            self._shares = [_Share([branches[k] for k in own]) for own in members]
            self._with_recovery(lambda: [])
        except BaseException:
            self.close()
            raise

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        if self._worked > CHECKPOINT_SECONDS:
            self.save()
        self._now, began = float(rows.time[0]), time.monotonic()
        outcomes: list[Outcome] = self._with_recovery(lambda: self._step(rows))
        self._worked += time.monotonic() - began
        out[:, -1] = sum(outcome.records[:, -1] for outcome in outcomes)
        for share, outcome in zip(self._shares, outcomes, strict=True):
            for start, stop in share.spans:
                first = share.target[start]
                out[:, first : first + stop - start] = outcome.records[:, start:stop]
            self.events += outcome.events
        if errors := [outcome.error for outcome in outcomes if outcome.error]:
            self._interrupted = True
            raise min(errors, key=lambda error: error.time)
        self._since.append(rows)

    def save(self) -> Saved:
        """As `Estimator.save`. The driver keeps it, to recover from."""
        saved = self._with_recovery(lambda: [self._order(actor, "save") for actor in self._actors])
        self._keep({key: value for each in saved for key, value in each.items()})
        return dict(self._checkpoint or {})

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._keep(saved)
        self._with_recovery(self._restore)

    def close(self) -> None:
        """End the actors, and Ray too unless another run holds it."""
        try:
            self._kill_actors()
        finally:
            connection, self._connection = self._connection, None
            if connection:
                self._unclosed.detach()
                connection.leave()

    def _connected(self) -> Connection:
        """If Ray has gone, the actors went with it, and it is joined anew."""
        if self._connection and not self._connection.is_alive():
            self.close()
            self.events.append(Event(self._now, "recovery", "ray"))
        if not self._connection:
            self._connection = Connection.join(self._address)
            # Neighbours hold each other, so Ray would keep them after a runner that was never closed.
            self._unclosed = weakref.finalize(self, self._connection.abandon, self._actors)
        return self._connection

    def _count(self, branches: Sequence[Branch], wanted: int | None) -> int:
        cpus = self._connected().cpus()
        most = max(ACTORS_PER_CPU * cpus, ACTORS_ANYWHERE) if cpus else 0
        # A feed, with neither states nor inlets, has too little to do for an actor of its own.
        busy = max(sum(branch.part.system.input_slice.start > 0 for branch in branches), 1)
        count = min(len(branches), wanted or (busy if busy <= ACTORS_ANYWHERE else max(cpus, 1)))
        if count > most:
            raise InputError(
                f"The Ray cluster is too small: its {cpus} CPUs can carry {most} actors, not {count}. "
                "Add nodes, or lower --actors."
            )
        return count

    def _keep(self, saved: Saved) -> None:
        self._checkpoint = {key: np.array(value) for key, value in saved.items()}
        self._since, self._worked = [], 0.0

    def _with_recovery(self, call: Callable[[], list[Any]]) -> list[Any]:
        """The results of a call on all actors, which are started or replaced as needed."""
        for failures in range(MOST_RECOVERIES + 1):
            # What looks like a fault time after time may be a slow machine.
            connection, self._patience = self._connected(), max(self._patience, 2**failures)
            ray = connection.ray
            try:
                if self._interrupted or not self._actors:
                    self._prepare(connection)
                return self._gather(ray, call())
            except (Stalled, ConnectionError, ray.exceptions.RayError) as error:
                self._kill_actors()
                cause = getattr(error, "cause", None) or error
                if isinstance(cause, InputError | RunError):
                    raise cause from None
                last_words = (str(cause).strip().splitlines() or [type(cause).__name__])[-1]
                self.events.append(Event(self._now, "recovery", "ray"))
            except RunError:
                self.close()  # the next call may find a better Ray
                raise
            except BaseException:
                self._kill_actors()
                raise
        raise RunError(
            f"Ray actors failed {MOST_RECOVERIES + 1} times in a row. Is plantest on every node? {last_words}"
        )

    def _prepare(self, connection: Connection) -> None:
        """Bring fresh filters to where the run is, in new actors if there are none."""
        ray = connection.ray
        if self._actors:
            orders = [self._order(actor, "renew") for actor in self._actors]
        else:
            self._start_actors(connection)
            orders = [
                self._order(actor, "set_up", share.branches, self._scheme, self._neighbours(share))
                for actor, share in zip(self._actors, self._shares, strict=True)
            ]
        # An actor looks idle while Ray unpacks a large model for it.
        gather(ray, orders, self._actors, self._patience * UNPACKING)
        self._interrupted = False
        self._gather(ray, self._restore())
        for rows in self._since:
            self._gather(ray, self._step(rows))

    def _start_actors(self, connection: Connection) -> None:
        ray, seconds = connection.ray, watch.ROOM_SECONDS
        # A sliver of a CPU keeps actors off nodes that offer none, and lets them fit after a node is lost.
        remote = ray.remote(num_cpus=0.001, enable_task_events=False, scheduling_strategy="SPREAD")(Actor)
        for share in self._shares:
            self._actors.append(connection.ask(remote.options(max_concurrency=2 + len(share.near)).remote))
        try:
            ray.get([actor.heartbeat.remote() for actor in self._actors], timeout=seconds)
        except ray.exceptions.GetTimeoutError:
            actors = counted(len(self._actors), "actor")
            raise RunError(
                f"The Ray cluster found no room for {actors} in {seconds:g} s. Is it busy?"
            ) from None

    def _order(self, actor: Any, method: str, *arguments: Any) -> Any:
        self._orders += 1
        return actor.execute.remote(self._orders, method, *arguments)

    def _neighbours(self, share: _Share) -> dict[int, Any]:
        return {k: self._actors[self._home[k]] for k in share.near}

    def _restore(self) -> list[Any]:
        calls = []
        for actor, share in zip(self._actors, self._shares, strict=True):
            own = {str(branch.part.number) for branch in share.branches}
            if saved := {k: v for k, v in (self._checkpoint or {}).items() if k.partition("/")[0] in own}:
                calls.append(self._order(actor, "load", saved))
        return calls

    def _step(self, rows: Rows) -> list[Any]:
        pairs = zip(self._actors, self._shares, strict=True)
        return [
            self._order(actor, "run", rows.columns(share.inputs, share.sensors)) for actor, share in pairs
        ]

    def _gather(self, ray: Any, calls: list[Any]) -> list[Any]:
        return gather(ray, calls, self._actors, self._patience)

    def _kill_actors(self) -> None:
        actors = self._actors.copy()
        self._actors.clear()
        if self._connection:
            self._connection.kill_actors(actors)
