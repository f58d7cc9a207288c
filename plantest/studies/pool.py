"""Carry out runs as Ray tasks. Each sample is made once, by a task of its own, and shared by its runs."""

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

from plantest.distributed.cluster import cluster
from plantest.distributed.warming import warm_up
from plantest.distributed.watch import ROOM_SECONDS
from plantest.errors import InputError
from plantest.studies.heartbeat import RETRIES, Tasks
from plantest.studies.tasks import Measured, Run, Scores, sampled, scored


def performed(
    runs: Sequence[Run], workers: int | None, address: str | None
) -> Generator[tuple[Run, Scores, bool], None, None]:
    """Each run as it ends, with its scores, and whether running it again would give the same."""
    for distributed in {run.settings.method == "distributed" for run in runs}:
        warm_up(distributed)
    with cluster(address, workers) as connection:
        if not (cpus := connection.cpus()):
            raise InputError("The Ray cluster has no CPUs. Add a node that has some.")
        ray, slots = connection.ray, workers or cpus
        waiting, ready = deque(_by_sample(runs)), list[tuple[Run, Any]]()
        seconds: dict[str, float] = {}  # of each method's last run
        with closing(Tasks[Run | list[Run]](connection)) as tasks:
            while waiting or ready or tasks:
                while len(tasks) < slots and (ready or waiting):
                    # The last samples are made ahead, and slow runs go first, so that all workers end together.
                    if waiting and (len(waiting) <= 2 * slots or not ready):
                        group = waiting.popleft()
                        tasks.start(group, sampled, group[0].source, group[0].seed)
                    else:
                        costs = [seconds.get(run.settings.label, 0.0) for run, _ in ready]
                        run, data = ready.pop(costs.index(max(costs)))
                        tasks.start(run, scored, run, data)
                for work, done in tasks.ended():
                    if isinstance(work, list) and done is not None:
                        ready.extend((run, done) for run in work)
                    else:
                        for run in work if isinstance(work, list) else [work]:
                            scores, lasting = _outcome(ray, done)
                            seconds[run.settings.label] = scores.get("seconds", 0.0)
                            yield run, scores, lasting


def _by_sample(runs: Sequence[Run]) -> list[list[Run]]:
    groups: dict[tuple[int, str], list[Run]] = {}
    for run in runs:
        seed = 0 if isinstance(run.source, Measured) else run.seed
        groups.setdefault((seed, repr(run.source)), []).append(run)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def performed_here(runs: Sequence[Run]) -> Generator[tuple[Run, Scores, bool], None, None]:
    """As `performed`, without Ray: one run after another, in this process."""
    for group in _by_sample(runs):
        sample = None
        for run in group:
            try:
                sample = sample or sampled(run.source, run.seed)
                outcome = scored(run, sample), True
            except Exception as error:  # one run's fault must not end the others
                outcome = _failure(error), False
            yield run, *outcome


def _failure(error: BaseException) -> Scores:
    return {"reason": f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"}


def _outcome(ray: Any, done: Any) -> tuple[Scores, bool]:
    if done is None:
        return {"reason": f"The worker stopped answering, in each of {RETRIES + 1} attempts."}, False
    try:
        return ray.get(done, timeout=ROOM_SECONDS), True
    except ray.exceptions.RayError as error:
        cause = getattr(error, "cause", None) or error
        if isinstance(cause, ray.exceptions.WorkerCrashedError):
            return {"reason": f"The worker crashed, in each of {RETRIES + 1} attempts."}, False
        return _failure(cause), False
