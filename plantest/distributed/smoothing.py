"""Rauch, Tung and Striebel's backward pass, on the tree. docs/method.md has the idea.

Their step gives the earlier states from the later ones. On the tree that is a linear plant of its own, with two
streams on each edge: what the later states below tell of the separator goes up, and the separator comes down.
So the filter's own sweeps take it, backwards in time and without readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.distributed import memories, sweeps
from plantest.distributed.channel import Channel
from plantest.distributed.local_filter import LocalFilter
from plantest.distributed.node import BELIEF, CORRECTED, JOINED, WEIGHED, Node, Wiring
from plantest.distributed.subtree import Segment, Subtree
from plantest.estimators.contract import Record, Saved, prefixed, under
from plantest.estimators.smoother.backward import DUE, LATER, SMOOTHED, WEIGHT, describe_smoothed

BLUR = 1e-10  # of a later state's prior variance: the noise with which the earlier states are taken to see it
SAME = ("states", "variances", "recalled", "rest", "guess", "innovations", "sensors", "sensor_noise")


class Backward(NamedTuple):
    """One node's step back, as fields of a `Node`. It watches the later states and inlets, for the record."""

    wiring: Wiring
    by_states: Array
    by_inlets: Array
    noise: Array
    correction: Array  # of the earlier states, by the step's own readings
    point: Array


class TreeSmoother:
    """It idles until it is loaded with a number of rows that are `DUE`, as `BackwardPass` does."""

    def __init__(self, forward: Subtree, filters: Sequence[LocalFilter], channel: Channel) -> None:
        branches = list(forward.branches.values())
        self._forward, self._filters = forward, {local.part.number: local for local in filters}
        # One tree takes each forward step again with the earlier states in w, and one goes back.
        self._lagged, self._tree = (
            Subtree(branches, [b.wiring for b in branches], channel) for _ in range(2)
        )
        for k, local in self._filters.items():
            self._tree.nodes[k].write(states=len(local.system.states))
        self._due, self._steps = 0, list[tuple[bool, dict[int, Backward]]]()
        self._shifts: dict[int, Array] = {}  # the smoothed states minus the filtered ones
        self._smoothed = {number: np.zeros((0, 0)) for number in self._filters}

    def note(self, ends_row: bool) -> None:
        """Store a step that is settled, and not yet compressed."""
        if not self._due:
            return
        lagged, step = self._lagged, dict[int, Backward]()
        for k, node in self._forward.nodes.items():
            lagged.nodes[k].write(**_with_earlier_states(node.read()))
        _infer(lagged)

        def reverse(segment: Segment) -> None:
            for k in segment.numbers:
                step[k], inside = _reversed(lagged.nodes[k], lagged.inside(k), self._filters[k])
                lagged.edges[k].write(inside=inside)

        lagged.each_up(reverse, ["inside"])
        self._steps.append((ends_row, step))
        self._due -= ends_row

    def end_row(self) -> None:
        """After the last row that is due, go back over them all."""
        if self._steps and not self._due:
            self._smooth()

    def save(self) -> Saved:
        """As `BackwardPass.save`, for each part."""
        saved = Saved()
        for k, local in self._filters.items():
            size = 2 * local.flow.size + self._forward.branches[k].wiring.size
            own = {
                DUE: np.array(self._due),
                WEIGHT: np.array(32 * size**2 + 2000),
                SMOOTHED: self._smoothed[k].copy(),
            }
            if self._shifts:
                node = self._tree.nodes[k].read()
                own |= prefixed(
                    LATER, {"shift": self._shifts[k]} | {name: getattr(node, name) for name in BELIEF}
                )
            saved |= prefixed(f"{k}/back", {name: array.copy() for name, array in own.items()})
        return saved

    def load(self, parts: dict[int, Saved]) -> None:
        """Return to what `save` gave, by part."""
        self._steps, self._shifts = [], {}
        for k, node in self._tree.nodes.items():
            self._due = int(parts[k][f"back/{DUE}"])
            if later := {name: np.array(array) for name, array in under(f"back/{LATER}", parts[k]).items()}:
                self._shifts[k] = later.pop("shift")
                node.write(**later)

    def _smooth(self) -> None:
        tree, row = self._tree, sum(ends_row for ends_row, _ in self._steps)
        records = {k: Record.of(local.system, row) for k, local in self._filters.items()}
        for k, node in tree.nodes.items() if not self._shifts else ():
            last = self._forward.nodes[k].read()
            node.write(recalled=last.recalled, rest=last.rest, directions=last.directions)
            self._shifts[k] = np.zeros(last.states)
        while self._steps:
            ends_row, step = self._steps.pop()
            row -= ends_row
            for k, (wiring, by_states, by_inlets, noise, _, _) in step.items():
                laws = {"by_states": by_states, "by_inlets": by_inlets, "noise": noise, "wiring": wiring}
                tree.nodes[k].write(
                    moved=by_states @ self._shifts[k], guess=np.zeros(len(wiring.inlets)), **laws
                )
            _infer(tree)
            for k, back in step.items():
                struct, local, states = tree.nodes[k], self._filters[k], len(back.correction)
                node, later = struct.read(), slice(states, states + local.flow.size)
                mean = node.moved + node.by_inlets @ node.streams[node.wiring.inlets]
                P = sweeps.covariance(struct, tree.edges[k].read().posterior, 0, later.stop)
                struct.write(variances=P.diagonal().clip(0))
                self._shifts[k], point = back.correction + mean[:states], back.point.copy()
                if ends_row:
                    point[: local.flow.size] += mean[later]
                    own = records[k].mean[row], records[k].sd[row]
                    describe_smoothed(local, point, P[later, later].copy(), back.point, *own)
            tree.choose_memories()
        self._smoothed = {k: np.hstack([record.mean, record.sd]) for k, record in records.items()}


def _infer(tree: Subtree) -> None:
    for node in tree.nodes.values():
        sweeps.advance(node)
    tree.up([sweeps.close, sweeps.wire, sweeps.join], JOINED)
    tree.down([sweeps.feed, sweeps.predict], ["entering", "prior"])
    tree.up([sweeps.weigh], WEIGHED)
    tree.down([sweeps.settle], CORRECTED, first=[sweeps.absorb])


def _with_earlier_states(node: Node) -> dict[str, Array]:
    """The fields of a node that also watches its states as they were before the step."""
    states = node.states
    at = np.full(states, node.starts[0])
    same = {name: getattr(node, name) for name in SAME}
    return same | {
        "moved": np.insert(node.moved, at, 0.0),
        "by_states": np.insert(node.by_states, at, np.eye(states), axis=0),
        "by_inlets": np.insert(node.by_inlets, at, 0.0, axis=0),
        "noise": np.ascontiguousarray(np.insert(np.insert(node.noise, at, 0.0, axis=0), at, 0.0, axis=1)),
    }


def _reversed(struct: Node, inside: Sequence[Array], local: LocalFilter) -> tuple[Backward, Array]:
    """A node's step back, and what it shows its parent, from the law of w given s and what its children show.

    Seen = (the later states, blurred; the streams from the children). w is conditioned on that and on s.
    """
    node = struct.read()
    states, size, head = node.states, local.flow.size, node.starts[0]
    H, blur = memories.pseudo_readings(struct, BLUR)
    white = memories.whitened(H @ node.C @ H.T, blur, np.eye(len(H)))
    of_s, of_noise = white @ H @ node.G, white @ H @ node.C
    turn, shows = np.linalg.qr(of_s)

    # Its rows are the earlier states, the later states and inlets, and the streams up and down.
    earlier = np.arange(head - states, head)
    rows = np.r_[earlier, :size, head : len(node.G)]
    by_seen = np.vstack([of_noise.T[rows] @ white, turn.T @ white])
    by_s = np.vstack([node.G[rows] - of_noise.T[rows] @ of_s, np.zeros(shows.shape)])
    noise = (by_seen[:, :states] * blur[:states]) @ by_seen[:, :states].T
    noise[: len(rows), : len(rows)] += node.C[rows][:, rows] - of_noise.T[rows] @ of_noise[:, rows]
    itself = slice(states, 2 * states)
    by_seen[itself], by_s[itself], noise[itself], noise[:, itself] = np.eye(states, len(H)), 0.0, 0.0, 0.0

    def labels(name: object, count: int) -> list[object]:
        return [(name, k) for k in range(count)]

    s, up = labels("s", shows.shape[1]), labels("up", len(shows))
    below = [(labels((k, "s"), own.shape[1]), labels((k, "up"), len(own))) for k, own in enumerate(inside)]
    inlets, outlets = (
        [*s, *(k for _, out in below for k in out)],
        [*(k for into, _ in below for k in into), *up],
    )
    step = Backward(
        wiring=Wiring.of(s, up, inlets, outlets, below),
        by_states=by_seen[:, :states].copy(),
        by_inlets=np.ascontiguousarray(np.hstack([by_s, by_seen[:, states:]])),
        noise=noise,
        correction=node.correction[earlier],
        point=local.point.copy(),
    )
    return step, np.ascontiguousarray(shows)
