"""Share the tree among actors: a connected piece of about equal work for each."""

from collections.abc import Sequence

from plantest.distributed.tree import Branch, cost


def pack(branches: Sequence[Branch], actors: int) -> list[int]:
    """The actor of each part. The subtree that comes nearest to a fair share is cut off, again and again."""
    order = [next(branch.part.number for branch in branches if branch.parent is None)]
    for number in order:
        order += branches[number].children
    home = [0] * len(branches)
    for actor in range(actors - 1, 0, -1):
        left = [number for number in order if not home[number]]
        work, count = {k: cost(branches[k].part) for k in left}, dict.fromkeys(left, 1)
        for number in reversed(left):
            if (parent := branches[number].parent) is not None:
                work[parent] += work[number]
                count[parent] += count[number]
        possible = [number for number in left[1:] if len(left) - count[number] >= actor]
        for number in (piece := [min(possible, key=lambda k: abs(work[k] - work[left[0]] / (actor + 1)))]):
            home[number] = actor
            piece += [child for child in branches[number].children if not home[child]]
    return home
