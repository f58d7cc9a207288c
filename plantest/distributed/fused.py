"""A pass's sweeps in one compiled call, for a tree that lies in one process and so waits for no packet.

On a small plant, Python between the sweeps would take a fifth of the time. `TreeFilter` has the same order.
"""

from plantest.arrays import Array
from plantest.distributed.node import Node
from plantest.distributed.reading import improve, sense
from plantest.distributed.sweeps import absorb, close, feed, join, predict, settle, weigh, wire
from plantest.distributed.workspace import Step, Workspace
from plantest.numerics.jit import kernel


@kernel
def pass_of_means(up: list[Node], down: list[Node], workspaces: list[Workspace]) -> None:
    """Improve the guess of the inlets, with the last slopes. `up` has children first, and `down` parents."""
    wire(up)
    feed(down)
    improve(workspaces)


@kernel
def full_pass(
    up: list[Node], down: list[Node], workspaces: list[Workspace], step: Step, sensors: Array
) -> Array:
    """Gives what `sense` does."""
    close(up)
    wire(up)
    join(up)
    feed(down)
    predict(down)
    largest = sense(workspaces, step, sensors)
    weigh(up)
    absorb(down)
    settle(down)
    return largest
