"""One step of Gaussian inference on a tree of filters. docs/method.md describes it, and node.py names its parts.

Each kernel takes nodes in the order of its sweep: children first on the way up, and parents first on the way down.
A node reads and writes only itself and its own edges.
"""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.node import Node, Readings
from plantest.numerics.blas import add_product, product
from plantest.numerics.covariance import LOG_2PI, correct_by, joined, spread, tidy
from plantest.numerics.dense import (
    add_into,
    affine,
    cholesky,
    copied,
    copy_into,
    identity,
    inverse,
    picked,
    root,
    rows_of,
    sandwich,
    solve,
    times,
    transposed,
    whiten,
    zeros,
)
from plantest.numerics.jit import kernel, on_views
from plantest.numerics.tiles import mirror, transpose

SLIGHT = 1e-10  # a share of a variance that is not worth carrying, and that rounding has left few digits of


@kernel
def advance(node: Node) -> None:
    """Before the sweeps. Take z through the unit's step, as any Kalman filter would: V = F P F' + Q."""
    moved, states, kept = len(node.moved), node.states, len(node.rest) - node.states
    F, Q = zeros(moved + kept, states + kept), zeros(moved + kept, moved + kept)
    add_into(F[:moved, :states], node.by_states, 1.0)
    add_into(F[moved:, states:], identity(kept), 1.0)
    add_into(Q[:moved, :moved], node.noise, 1.0)
    node.A, node.V = times(F, node.recalled), spread(node.rest, F, Q)


@kernel
def close(nodes: list[Node]) -> None:
    """Up. A node's streams obey streams = M streams + made. inv(I - M) closes every loop that closes there."""
    for node in nodes:
        at, loops = node.wiring, identity(node.wiring.size)
        _subtract_at(loops[at.entering :], at.inlets, node.by_inlets[len(node.moved) - at.outlets :])
        row, column = at.entering + at.outlets, 0
        for child in node.children:
            _subtract_at(loops[row:], at.onward[column:], child.by_entering)
            row, column = row + len(child.by_entering), column + child.by_entering.shape[1]
        node.closed = inverse(loops)
        node.edge.by_entering = rows_of(node.closed[:, : at.entering], at.leaving)


@kernel
def wire(nodes: list[Node]) -> None:
    """Up, after `close`. The means of the streams, if nothing entered."""
    for node in nodes:
        at, made = node.wiring, np.zeros(node.wiring.size)
        head, row = len(node.moved) - at.outlets, at.entering + at.outlets
        copy_into(made[at.entering :], affine(node.moved[head:], node.by_inlets[head:], node.guess, -1.0))
        for child in node.children:
            copy_into(made[row:], child.leaving)
            row += len(child.leaving)
        node.streams = affine(np.zeros(at.size), node.closed, made, 1.0)
        node.edge.leaving = picked(node.streams, at.leaving)


@kernel
def feed(nodes: list[Node]) -> None:
    """Down. The means of the streams."""
    for node in nodes:
        node.streams = affine(node.streams, node.closed, node.edge.entering, 1.0)
        column = 0
        for child in node.children:
            width = child.by_entering.shape[1]
            child.entering = picked(node.streams, node.wiring.onward[column : column + width])
            column += width


@kernel
def join(nodes: list[Node]) -> None:
    """Up, after `close`. Find the law of w given s, and send that of the leaving streams."""
    for node in nodes:
        # (w, leaving) = W (v, children's sources, entering), where v = A memory + noise of covariance V.
        at, V, W, memory = node.wiring, node.V, _through_streams(node), node.A.shape[1]
        size, driven = len(W) - len(at.leaving), W.shape[1] - at.entering
        by_v, by_sources, by_entering = W[:, : len(V)], W[:, len(V) : driven], W[:, driven:]
        by_memory, C = times(by_v, node.A), zeros(len(W), len(W))
        product(C, C, by_sources, transposed(by_sources), 1.0, True)
        _add_spread(C, by_v, V)

        # What is new in the leaving streams becomes this edge's sources, and w is conditioned on those too.
        floor = np.empty(len(at.leaving))
        for i in range(len(floor)):
            floor[i] = SLIGHT * (C[size + i, size + i] + _squared(by_memory[size + i]))
        L, pivots = root(copied(C[size:, size:]), floor)
        explained = whiten(rows_of(L, pivots), rows_of(C[size:, :size], pivots))
        node.G, node.C = zeros(size, memory + at.entering + len(pivots)), copied(C[:size, :size])
        add_into(node.G[:, :memory], by_memory[:size], 1.0)
        add_into(node.G[:, memory : memory + at.entering], by_entering[:size], 1.0)
        by_own_sources = node.G[:, memory + at.entering :]
        transpose(by_own_sources, explained)
        add_product(node.C, by_own_sources, explained, -1.0)
        node.b = np.zeros(size)
        node.edge.by_memory, node.edge.by_sources = copied(by_memory[size:]), L
        node.V = zeros(0, 0)


@kernel
def predict(nodes: list[Node]) -> None:
    """Down. The covariance of each child's s."""
    for node in nodes:
        for k, child in enumerate(node.children):
            child.prior = covariance(node, node.edge.prior, node.starts[k], node.starts[k + 1])


@kernel
def weigh(nodes: list[Node]) -> None:
    """Up. Send on what the node's readings and its children's say of s: y = H G s + noise H C H' + R."""
    for node in nodes:
        H, R, y = _readings_below(node)
        if not len(y):
            node.below, node.log_likelihood = Readings(H, H, H, R, y), 0.0
            node.edge.rows, node.edge.values = zeros(0, node.G.shape[1]), y
            continue
        HG, HC = times(H, node.G), times(H, node.C)
        factor = _safe_factor(H, HG, HC, R, node.edge.prior)
        node.below = Readings(H, HG, HC, R, y)
        white = whiten(factor, y.reshape((len(y), 1))).reshape(len(y))
        node.edge.rows, node.edge.values = _reduced(whiten(factor, HG), white, node.edge.prior)
        node.log_likelihood = -0.5 * _squared(white)
        for j in range(len(y)):
            if factor[j, j] > 0.0:
                node.log_likelihood -= np.log(factor[j, j]) + 0.5 * LOG_2PI * (j < len(node.innovations))


@kernel
def absorb(nodes: list[Node]) -> None:
    """After `weigh`, in any order. Correct the law of w given s with those readings, as any Kalman filter would."""
    for node in nodes:
        H, HG, HC, R, y = node.below
        if len(y):
            Kt, _ = correct_by(HC, node.b, node.C, H, R, y, 1.0)
            add_product(node.G, Kt.T, HG, -1.0)


@kernel
def settle(nodes: list[Node]) -> None:
    """Down. The mean of w after all the plant's readings, and the covariance of each child's s."""
    for node in nodes:
        node.correction = affine(node.b, node.G, node.edge.correction, 1.0)
        for k, child in enumerate(node.children):
            child.correction = node.correction[node.starts[k] : node.starts[k + 1]]
            child.posterior = covariance(node, node.edge.posterior, node.starts[k], node.starts[k + 1])


@kernel
def compress(nodes: list[Node]) -> None:
    """Up. Keep of w only the new z, as its regression on the new memory. Send that memory's law given s."""
    for node in nodes:
        P, _, lift, noise = children_memories(node)
        keep(node, P, lift, noise)


@kernel
def keep(node: Node, P: Array, lift: Array, noise: Array) -> None:
    """`compress` for one node. P is used up."""
    states, T = node.states, node.directions
    of_w, TP = times(T[:, states:], lift), times(T, P)
    add_into(of_w[:, :states], T[:, :states], 1.0)
    node.edge.memory_gain, node.edge.memory_noise = times(of_w, node.G), sandwich(of_w, node.C)
    add_into(node.edge.memory_noise, sandwich(T[:, states:], noise), 1.0)
    node.recalled = copied(solve(cholesky(times(TP, T.T)), TP).T)
    add_product(P, node.recalled, TP, -1.0)
    tidy(P)
    node.rest = P


@on_views
def covariance(node: Node, S: Array, start: int, stop: int) -> Array:
    """G S G' + C for w[start:stop], where S is the covariance of s."""
    P = copied(node.C[start:stop, start:stop])
    _add_spread(P, node.G[start:stop], S)
    return P


@kernel
def children_memories(node: Node) -> tuple[Array, Array, Array, Array]:
    """The new z's covariance and its slope in s; and `lift` and `noise` of: children's memories = lift w + noise."""
    count = 0
    for child in node.children:
        count += len(child.memory_gain)
    lift, noise, row = zeros(count, len(node.G)), zeros(count, count), 0
    for k, child in enumerate(node.children):
        own = slice(row, row + len(child.memory_gain))
        add_into(lift[own, node.starts[k] : node.starts[k + 1]], child.memory_gain, 1.0)
        add_into(noise[own, own], child.memory_noise, 1.0)
        row = own.stop
    states = node.states
    P, by_s = joined(node.C, states, lift), zeros(states + count, node.G.shape[1])
    add_into(P[states:, states:], noise, 1.0)
    add_into(by_s[:states], node.G[:states], 1.0)
    add_product(by_s[states:], lift, node.G, 1.0)
    _add_spread(P, by_s, node.edge.posterior)
    return P, by_s, lift, noise


@on_views
def _add_spread(P: Array, G: Array, S: Array) -> None:
    """P += G S G', for a symmetric S. Only the upper half of P is read."""
    product(P, P, G, transposed(times(G, S)), 1.0, True)
    mirror(P)


@kernel
def _through_streams(node: Node) -> Array:
    """W of `join`. It also lays out w, in `starts`."""
    at, closed, sources = node.wiring, node.closed, 0
    head, made = len(node.moved) - at.outlets, at.entering + at.outlets
    starts = node.starts = np.empty(len(node.children) + 1, dtype=np.int64)
    starts[0] = head
    for k, child in enumerate(node.children):
        sources += child.by_sources.shape[1]
        starts[k + 1] = starts[k] + child.by_memory.shape[1] + child.by_entering.shape[1]
        starts[k + 1] += child.by_sources.shape[1]
    width = len(node.V) - head + sources + at.entering
    streams, W = zeros(at.size, width), zeros(starts[-1] + len(at.leaving), head + width)
    for i in range(head):
        W[i, i] = 1.0
    rest = W[:, head:]  # the columns that act through the streams
    add_into(streams[:, : at.outlets], closed[:, at.entering : made], 1.0)
    add_into(streams[:, width - at.entering :], closed[:, : at.entering], 1.0)
    row, memory, source = made, at.outlets, len(node.V) - head
    for k, child in enumerate(node.children):
        answer, remembered, new = closed[:, row : row + len(child.leaving)], child.by_memory, child.by_sources
        add_product(streams[:, memory : memory + remembered.shape[1]], answer, remembered, 1.0)
        add_product(streams[:, source : source + new.shape[1]], answer, new, 1.0)
        for i in range(remembered.shape[1]):
            rest[starts[k] + i, memory + i] = 1.0
        for i in range(new.shape[1]):
            rest[starts[k + 1] - new.shape[1] + i, source + i] = 1.0
        row, memory, source = row + len(new), memory + remembered.shape[1], source + new.shape[1]
    column = 0
    for k, child in enumerate(node.children):
        first, count = starts[k] + child.by_memory.shape[1], child.by_entering.shape[1]
        add_into(rest[first : first + count], rows_of(streams, at.onward[column : column + count]), 1.0)
        column += count
    add_product(rest[:head], node.by_inlets[:head], rows_of(streams, at.inlets), 1.0)
    add_into(rest[starts[-1] :], rows_of(streams, at.leaving), 1.0)
    return W


@kernel
def _readings_below(node: Node) -> tuple[Array, Array, Array]:
    """H, R and y of y = H w + noise R: the node's own readings, and then its children's."""
    row = count = len(node.innovations)
    for child in node.children:
        count += len(child.values)
    H, R, y = zeros(count, len(node.G)), zeros(count, count), np.empty(count)
    add_into(H[:row, : node.sensors.shape[1]], node.sensors, 1.0)
    add_into(R[:row, :row], node.sensor_noise, 1.0)
    add_into(R[row:, row:], identity(count - row), 1.0)
    copy_into(y, node.innovations)
    for k, child in enumerate(node.children):
        add_into(H[row : row + len(child.values), node.starts[k] : node.starts[k + 1]], child.rows, 1.0)
        copy_into(y[row:], child.values)
        row += len(child.values)
    return H, R, y


@kernel
def _safe_factor(H: Array, HG: Array, HC: Array, R: Array, S: Array) -> Array:
    """Cholesky's factor of H C H' + R.

    A reading that only repeats others is first cleared, and one that reads s exactly gets a little noise.
    """
    given_s, in_all = times(HC, H.T), sandwich(HG, S)
    add_into(given_s, R, 1.0)
    add_into(in_all, given_s, 1.0)
    factor, factor_given_s = cholesky(in_all), cholesky(given_s)
    changed = False
    for j in range(len(H)):
        if factor[j, j] == 0.0:
            R[j, j], changed = 0.0, True
            for matrix in (H, HG, HC):
                copy_into(matrix[j], np.zeros(matrix.shape[1]))
        elif factor_given_s[j, j] ** 2 < SLIGHT * in_all[j, j] and factor_given_s[j, j] < 0.5 * factor[j, j]:
            R[j, j], changed = R[j, j] + SLIGHT * in_all[j, j], True
    if not changed:
        return factor_given_s
    given_s = times(HC, H.T)
    add_into(given_s, R, 1.0)
    return cholesky(given_s)


@kernel
def _reduced(rows: Array, values: Array, S: Array) -> tuple[Array, Array]:
    """As few white readings of s as say the same. `values` is left with what s cannot explain.

    It is Gram and Schmidt's QR. The sharpest direction goes first, so that it does not swamp the others.
    """
    columns, count = copied(rows.T), 0
    new_rows, new_values = zeros(len(S), len(S)), np.zeros(len(S))
    while count < min(len(S), len(values)):
        best, most = -1, SLIGHT
        for j in range(len(S)):
            information = _squared(columns[j]) * S[j, j]
            if information > most:
                best, most = j, information
        if best < 0:
            break
        direction = columns[best].copy()
        length = np.sqrt(_squared(direction))
        for j in range(len(S)):
            new_rows[count, j] = _take_out(columns[j], direction, length)
        new_values[count] = _take_out(values, direction, length)
        copy_into(columns[best], np.zeros(len(values)))
        count += 1
    return new_rows[:count], new_values[:count]


@kernel
def _take_out(vector: Array, direction: Array, length: float) -> float:
    along = 0.0
    for i in range(len(vector)):
        along += vector[i] * direction[i] / length
    for i in range(len(vector)):
        vector[i] -= along / length * direction[i]
    return along


@kernel
def _squared(vector: Array) -> float:
    total = 0.0
    for entry in vector:
        total += entry * entry
    return total


@kernel
def _subtract_at(target: Array, columns: Indices, source: Array) -> None:
    """target[:len(source), columns] -= source."""
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, columns[j]] -= source[i, j]
