"""What a filter holds during a step, and what it tells its parent and hears from it. docs/method.md has the terms.

Three vectors recur. Their entries are errors about the predicted mean.

    z = (the node's states, its children's memories): what lasts from one step to the next.
    s = (memory, entering streams, sources): an edge's separator. Given s, its two sides are independent.
    w = (states, watched, each child's s): all that the node estimates in a step.

The sources are independent and of unit variance, and make up what is new in the streams that leave a subtree.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.structs import Struct, typed_list

MATRIX, VECTOR, PLACES = np.zeros((0, 0)), np.zeros(0), np.zeros(0, dtype=np.int64)


class Edge(Struct):
    """The messages between a node and its parent, which are all that either knows of the other."""

    # Up: leaving streams = leaving + by_entering entering + by_memory memory + by_sources sources.
    leaving: Array = VECTOR
    by_entering: Array = MATRIX
    by_memory: Array = MATRIX
    by_sources: Array = MATRIX
    # Down: the mean of the entering streams, and the covariance of s before the readings.
    entering: Array = VECTOR
    prior: Array = MATRIX
    # Up: the readings below, reduced to `values` = `rows` s + white noise of unit variance.
    rows: Array = MATRIX
    values: Array = VECTOR
    # Down: the mean and the covariance of s after all readings.
    correction: Array = VECTOR
    posterior: Array = MATRIX
    # Up: the force on s of the deepest push back inside a bound. Down: the move of s, and whether that push is made.
    force: Array = VECTOR
    depth: float = 0.0
    moved: Array = VECTOR
    pushes: bool = True
    # Up and down, when memories are chosen: what the states below and the states beyond tell of s.
    inside: Array = MATRIX
    outside: Array = MATRIX
    # Up: the new memory = memory_gain s + noise of covariance memory_noise.
    memory_gain: Array = MATRIX
    memory_noise: Array = MATRIX


BELIEF = ("recalled", "rest", "directions")  # the fields of a node that outlast a step
WIRED = ("leaving", "by_entering")
JOINED = (*WIRED, "by_memory", "by_sources")
WEIGHED = ("rows", "values")
CORRECTED = ("correction", "posterior")
COMPRESSED = ("memory_gain", "memory_noise")


class Wiring(NamedTuple):
    """Places among a node's streams, which are those that enter, its own outlets, and its children's leaving."""

    entering: int
    outlets: int
    size: int
    inlets: Indices
    leaving: Indices
    onward: Indices  # the streams that enter its children

    @classmethod
    def of(
        cls,
        entering: Sequence[object],
        leaving: Iterable[object],
        inlets: Iterable[object],
        outlets: Sequence[object],
        children: Sequence[tuple[Iterable[object], Iterable[object]]],
    ) -> "Wiring":
        """From labels of the streams' numbers. `children` has those that enter and that leave each child."""
        labels = [*entering, *outlets, *(label for _, out in children for label in out)]
        place = {label: k for k, label in enumerate(labels)}
        onward = [label for into, _ in children for label in into]
        places = (np.array([place[k] for k in each], dtype=np.int64) for each in (inlets, leaving, onward))
        return cls(len(entering), len(outlets), len(labels), *places)


class Readings(NamedTuple):
    """y = H w + noise of covariance R, with H times the node's G and C."""

    H: Array = MATRIX
    HG: Array = MATRIX
    HC: Array = MATRIX
    R: Array = MATRIX
    y: Array = VECTOR


class Node(Struct):
    """One filter, as far as it is linear."""

    edge: Edge
    children: list[Edge]
    wiring: Wiring
    states: int = 0
    # Between steps: z = recalled memory + noise of covariance `rest`, and the next memory = directions z.
    recalled: Array = MATRIX
    rest: Array = MATRIX
    directions: Array = MATRIX
    # The unit's step: (states, watched, outlets) = moved + by_states states + by_inlets (inlets - guess) + noise.
    moved: Array = VECTOR
    by_states: Array = MATRIX
    by_inlets: Array = MATRIX
    guess: Array = VECTOR
    noise: Array = MATRIX
    # With the inlets at their guess: v = (states, watched, outlets, children's memories) = A memory + noise V.
    A: Array = MATRIX
    V: Array = MATRIX
    # Its readings: innovations = sensors (states, watched) + noise of covariance sensor_noise.
    innovations: Array = VECTOR
    sensors: Array = MATRIX
    sensor_noise: Array = MATRIX
    below: Readings = Readings()  # those, and then what its children sent
    # The streams' means, and how each answers to a change in each, with the loops closed.
    streams: Array = VECTOR
    closed: Array = MATRIX
    # w = G s + b + noise of covariance C. Each child's s begins at `starts`.
    G: Array = MATRIX
    b: Array = VECTOR
    C: Array = MATRIX
    starts: Indices = PLACES
    # Before the readings: the variances of (states, inlets). Where Python needs them, also the covariance of
    # (states, watched), and G and C.
    variances: Array = VECTOR
    prior: Array = MATRIX
    prior_gain: Array = MATRIX
    prior_noise: Array = MATRIX
    # After them: the mean of w, and the node's share of their log likelihood.
    correction: Array = VECTOR
    log_likelihood: float = 0.0
    # The deepest push below: its force on w, what it moves besides, its depth, and its child, or -1 for the node.
    force: Array = VECTOR
    rest_of_push: Array = VECTOR
    depth: float = 0.0
    pusher: int = -1
    # When memories were last chosen: the strongest correlation with the outside that the old one had missed.
    lost: float = 0.0

    @classmethod
    def between(cls, edge: Edge, children: Iterable[Edge], wiring: Wiring) -> "Node":
        """A node with nothing in it yet."""
        own = Wiring(*wiring[:3], *map(np.array, wiring[3:]))  # Ray's arrays are read-only
        return cls(edge=edge, children=typed_list(children, edge), wiring=own)
