"""The runner of each exchange, for all of a plant's parts or for one actor's share."""

from collections.abc import Sequence

from plantest.distributed.channel import Channel
from plantest.distributed.means import MeansNetwork
from plantest.distributed.network import Network
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.tree import Branch
from plantest.distributed.tree_filter import TreeFilter


def network(branches: Sequence[Branch], scheme: Scheme, channel: Channel | None = None) -> Network:
    """Without a `channel` to other actors, the branches must be the whole tree."""
    kind = TreeFilter if scheme.correlated else MeansNetwork
    return kind(branches, scheme, channel or Channel())
