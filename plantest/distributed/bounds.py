"""Bring the states inside their bounds as `covariance.confine` does, moving the whole plant along.

The state that is furthest out is pushed back, and every other moves by its covariance with that one. A push is
a force f on w. It goes up as G' f, and comes down as the move G (that of s) + C f.
"""

import numpy as np

from plantest.distributed.node import Node
from plantest.distributed.subtree import Subtree
from plantest.distributed.workspace import Workspace
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.covariance import BARELY_OUT, MOST_MOVED
from plantest.numerics.dense import affine, copy_into, sandwich, times
from plantest.numerics.jit import kernel

MOST_PUSHES = 200  # in a step; after them each filter keeps its own bounds


def confine(tree: Subtree, workspaces: list[Workspace], states: int) -> None:
    """After `sweeps.settle`, add the pushes to each node's `correction`. The plant has so many `states`."""
    for _ in range(min(states, MOST_PUSHES)):
        deepest = tree.up([_select_deepest], ["force", "depth"], np.array([_propose(workspaces)]))
        if not tree.down([_push], ["moved", "pushes"], deepest)[0]:
            return


@kernel
def _propose(workspaces: list[Workspace]) -> float:
    """Find each filter's state that is most sds out. Gives the largest square of those."""
    deepest = 0.0
    for s in workspaces:
        node, limits = s.node, s.dae.limits
        node.depth, node.force, node.rest_of_push = 0.0, np.zeros(len(node.G)), np.zeros(len(node.G))
        worst, excess, variance = -1, 0.0, 0.0
        for i in range(node.states):
            value = s.prior[i] + node.correction[i]
            beyond = value - min(max(value, limits[LOWER, i]), limits[UPPER, i])
            if beyond != 0.0:
                own = node.C[i, i] + sandwich(node.G[i : i + 1], node.edge.posterior)[0, 0]
                if own > 0.0 and beyond**2 > max(node.depth, BARELY_OUT) * own:
                    worst, excess, variance, node.depth = i, beyond, own, beyond**2 / own
        if worst >= 0:
            share = min(1.0, MOST_MOVED / np.sqrt(node.depth))
            node.force[worst], node.rest_of_push[worst] = -share * excess / variance, (share - 1.0) * excess
        deepest = max(deepest, node.depth)
    return deepest


@kernel
def _select_deepest(nodes: list[Node]) -> None:
    """Up. Keep the deepest push of the subtree."""
    for node in nodes:
        node.pusher = -1
        for k, child in enumerate(node.children):
            if child.depth > node.depth:
                node.depth, node.pusher, node.force = child.depth, k, np.zeros(len(node.G))
                copy_into(node.force[node.starts[k] :], child.force)
        node.edge.depth = node.depth
        node.edge.force = times(node.force.reshape((1, len(node.force))), node.G)[0]


@kernel
def _push(nodes: list[Node]) -> None:
    """Down. Move w, by the force too if that is the plant's deepest."""
    for node in nodes:
        moved = affine(np.zeros(len(node.G)), node.G, node.edge.moved, 1.0)
        moved = affine(moved, node.C, node.force, 1.0 * node.edge.pushes)
        for i in range(len(moved)):
            node.correction[i] += moved[i] + node.rest_of_push[i] * (node.edge.pushes and node.pusher < 0)
        for k, child in enumerate(node.children):
            child.moved = moved[node.starts[k] : node.starts[k + 1]]
            child.pushes = node.edge.pushes and node.pusher == k
