"""Carry out runs as Ray tasks. Each sample is made once, by a task of its own, and shared by its runs."""

from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

from plantest.distributed.cluster import cluster
from plantest.distributed.warming import warm_up
from plantest.errors import InputError
from plantest.studies.tasks import Measured, Run, Scores, sampled, scored

RETRIES = 1  # after a worker's death, which may be no fault of the run


def performed(
    runs: Sequence[Run], workers: int | None, address: str | None
) -> Generator[tuple[Run, Scores, bool], None, None]:
    """Each run as it ends, with its scores, and whether running it again would give the same."""
    for distributed in {run.settings.method == "distributed" for run in runs}:
        warm_up(distributed)
    with cluster(address, workers) as ray:
        slots = workers or int(ray.cluster_resources().get("CPU", 0))
        if not ray.cluster_resources().get("CPU"):
            raise InputError("The Ray cluster has no CPUs. Add a node that has some.")
        sample, score = (ray.remote(num_cpus=1, max_retries=RETRIES)(task) for task in (sampled, scored))
        waiting, ready = deque(_by_sample(runs)), deque[tuple[Run, Any]]()
        busy: dict[Any, Run | list[Run]] = {}
        # No task is cancelled on an interrupt: leaving the cluster ends them, and cancelling can abort Ray.
        while waiting or ready or busy:
            while len(busy) < slots and (ready or waiting):
                if ready:
                    run, data = ready.popleft()
                    busy[score.remote(run, data)] = run
                else:
                    group = waiting.popleft()
                    busy[sample.remote(group[0].source, group[0].seed)] = group
            for done in ray.wait(list(busy), timeout=1, fetch_local=False)[0]:
                if isinstance(work := busy.pop(done), list):
                    ready.extend((run, done) for run in work)
                else:
                    yield work, *_outcome(ray, done)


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
    try:
        return ray.get(done), True
    except ray.exceptions.RayError as error:
        cause = getattr(error, "cause", None) or error
        if isinstance(cause, ray.exceptions.WorkerCrashedError):
            return {"reason": f"The worker crashed, in each of {RETRIES + 1} attempts."}, False
        return _failure(cause), False
