"""The covariances of a tree of filters whose gain is scaled."""

import numpy as np

from plantest.distributed.subtree import Subtree
from plantest.numerics.dense import cholesky, solve


def scale_gain(tree: Subtree, gain_factor: float) -> None:
    """After `sweeps.settle`. With the gain g K, Joseph's form gives P + (1 - g)^2 (prior - P), for s and w alike.

    The law of w given s is then taken from that mixture.
    """
    share = (1.0 - gain_factor) ** 2
    for number, struct in tree.nodes.items():
        node, edge = struct.read(), tree.edges[number].read()
        before, after = edge.prior @ node.prior_gain.T, edge.posterior @ node.G.T
        S, cross = share * edge.prior + (1.0 - share) * edge.posterior, share * before + (1.0 - share) * after
        P = share * (node.prior_gain @ before + node.prior_noise) + (1.0 - share) * (node.G @ after + node.C)
        G = np.ascontiguousarray(solve(cholesky(S), cross).T)
        struct.write(G=G, C=P - G @ cross, correction=gain_factor * node.correction)
        tree.edges[number].write(posterior=S)
