"""The distributed filter on Ray actors. The driver hands out blocks of rows, and recovers from lost actors."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.distributed.actor import Actor, Outcome
from plantest.distributed.cluster import cluster
from plantest.distributed.packing import pack
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.tree import Branch
from plantest.errors import InputError, RunError
from plantest.estimators.contract import Event, Saved

ACTORS_PER_CPU, ACTORS_ANYWHERE = 4, 8  # the most that a cluster takes, and the fewest that any one must
START_SECONDS = 90.0
CHECKPOINT_SECONDS = 10.0
MOST_RECOVERIES = 5  # without finishing a block in between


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
    """A runner like `Network`. When an actor is lost, all start anew from the last checkpoint, and replay."""

    def __init__(
        self,
        branches: Sequence[Branch],
        scheme: Scheme,
        address: str | None,
        actors: int | None,
    ) -> None:
        self.events: list[Event] = []
        self._scheme, self._actors = scheme, list[Any]()
        self._checkpoint: Saved | None = None
        self._since: list[Rows] = []
        self._now, self._worked = 0.0, 0.0  # the seconds that a replay would take
        with ExitStack() as stack:
            self._ray = stack.enter_context(cluster(address))
            stack.callback(self._dismiss)
            self._home = home = pack(branches, self._count(branches, actors))
            members = [np.flatnonzero(np.equal(home, actor)).tolist() for actor in range(max(home) + 1)]
            self._shares = [_Share([branches[k] for k in own]) for own in members]
            self._surely(lambda: [])
            self.close = stack.pop_all().close

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`."""
        if self._worked > CHECKPOINT_SECONDS:
            self.save()
        self._now, began = float(rows.time[0]), time.monotonic()
        outcomes: list[Outcome] = self._surely(lambda: self._step(rows))
        self._since.append(rows)
        self._worked += time.monotonic() - began
        out[:, -1] = sum(outcome.records[:, -1] for outcome in outcomes)
        for share, outcome in zip(self._shares, outcomes, strict=True):
            for start, stop in share.spans:
                first = share.target[start]
                out[:, first : first + stop - start] = outcome.records[:, start:stop]
            self.events += outcome.events
        if errors := [outcome.error for outcome in outcomes if outcome.error]:
            raise min(errors, key=lambda error: error.time)

    def save(self) -> Saved:
        """As `Estimator.save`. The driver keeps it, to recover from."""
        saved = self._surely(lambda: [actor.save.remote() for actor in self._actors])
        self._keep({key: value for each in saved for key, value in each.items()})
        return dict(self._checkpoint or {})

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._keep(saved)
        self._surely(self._restore)

    def _count(self, branches: Sequence[Branch], wanted: int | None) -> int:
        cpus = int(self._ray.cluster_resources().get("CPU", 0))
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

    def _surely(self, call: Callable[[], list[Any]]) -> list[Any]:
        """The results of a call on all actors, which are started or replaced as needed."""
        lost = self._ray.exceptions
        for _ in range(MOST_RECOVERIES + 1):
            try:
                if not self._actors:
                    self._start()
                return self._gather(call())
            except (
                lost.RayActorError,
                lost.ObjectLostError,
                lost.NodeDiedError,
                lost.OutOfMemoryError,
            ) as error:
                cause = str(error).strip().splitlines()[-1]
                self._dismiss()
                self.events.append(Event(self._now, "recovery", "ray"))
        raise RunError(
            f"Ray actors died {MOST_RECOVERIES + 1} times in a row. Is plantest on every node? {cause}"
        )

    def _start(self) -> None:
        # A sliver of a CPU keeps actors off nodes that offer none, and lets them fit after a node is lost.
        remote = self._ray.remote(num_cpus=0.01, enable_task_events=False, scheduling_strategy="SPREAD")(
            Actor
        )
        self._actors = [
            remote.options(max_concurrency=1 + len(share.near)).remote() for share in self._shares
        ]
        self._gather([actor.__ray_ready__.remote() for actor in self._actors], START_SECONDS)
        self._gather(
            [
                actor.set_up.remote(share.branches, self._scheme, self._neighbours(share))
                for actor, share in zip(self._actors, self._shares, strict=True)
            ]
        )
        self._gather(self._restore())
        for rows in self._since:
            self._gather(self._step(rows))

    def _neighbours(self, share: _Share) -> dict[int, Any]:
        return {k: self._actors[self._home[k]] for k in share.near}

    def _restore(self) -> list[Any]:
        calls = []
        for actor, share in zip(self._actors, self._shares, strict=True):
            own = {str(branch.part.number) for branch in share.branches}
            if saved := {k: v for k, v in (self._checkpoint or {}).items() if k.partition("/")[0] in own}:
                calls.append(actor.load.remote(saved))
        return calls

    def _step(self, rows: Rows) -> list[Any]:
        pairs = zip(self._actors, self._shares, strict=True)
        return [actor.run.remote(rows.columns(share.inputs, share.sensors)) for actor, share in pairs]

    def _gather(self, calls: list[Any], timeout: float | None = None) -> list[Any]:
        """The results, or the first failure at once: the other actors would wait for a dead one for ever."""
        pending, results = calls, {}
        while pending:
            ready, pending = self._ray.wait(pending, timeout=timeout)
            if not ready:
                raise RunError(
                    f"The Ray cluster found no room for {len(calls)} actors in {timeout:g} s. Is it busy?"
                )
            results[ready[0]] = self._ray.get(ready[0])
        return [results[call] for call in calls]

    def _dismiss(self) -> None:
        for actor in self._actors:
            self._ray.kill(actor)
        self._actors = []
