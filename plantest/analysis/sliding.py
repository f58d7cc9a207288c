"""The linear model of a plant that starts on switches which hold it there.

With the surfaces' slopes N and the rates' jumps D, the duties undo whatever moves the surfaces, which leaves
the share K = I - D inv(N D) N of any rate or noise (Utkin's equivalent control). An error across them is gone at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.numerics.flow import Flow
from plantest.numerics.resting import ON, sizes_at, touched

AT_ONCE = 30.0  # e-folds in one interval
AT_END = 1e-5  # a duty this near to 0 or 1 means that one side rests by itself
ROUNDING = 1e-9


class Sliding(NamedTuple):
    """`A` gives de/dt, and `kept` is K. Unless it is `firm`, an error to one side is not pushed back."""

    A: Array
    kept: Array
    firm: bool


def switched_states(flow: Flow, point: Array) -> tuple[str, ...]:
    """The states that the switches of the rates look at, among those switches that the point lies on."""
    if flow.switches is None or not flow.held:
        return ()
    on = np.flatnonzero(touched(flow, point)[: len(flow.held.kinds)])
    seen = flow.switches.looks[on].sum(axis=0)
    return tuple(state.name for state, count in zip(flow.system.states, seen, strict=False) if count)


def sliding_at(flow: Flow, point: Array, slopes_at: Callable[[Array], Array], dt: float) -> Sliding | None:
    """The model on those switches that hold the point, or None if it passes through them all.

    `slopes_at` gives A at a point beside them. Raises LinAlgError if their duties are not determined.
    """
    assert flow.switches is not None and flow.held is not None
    on = np.flatnonzero(touched(flow, point)[: len(flow.held.kinds)])
    while len(on):
        model, passed = _on(flow, point, on, slopes_at, dt)
        if not passed.any():
            return model
        on = on[~passed]
    return None


def _on(
    flow: Flow, point: Array, on: np.ndarray, slopes_at: Callable[[Array], Array], dt: float
) -> tuple[Sliding, np.ndarray]:
    """The model if all these switches hold, and which of them do not."""
    assert flow.switches is not None
    n, sizes = flow.dae.states, sizes_at(flow, point)[: flow.dae.states]
    N = flow.linearised(flow.switches.surfaces, point)[1][on, :n]
    across = sizes[:, None] * np.linalg.pinv(N * sizes / (np.abs(N) @ sizes)[:, None])

    def beside(sides: Array) -> tuple[Array, Array]:
        moved = point.copy()
        moved[:n] += 2 * ON * across @ sides
        flow.settle(moved)
        return flow.rates(moved), slopes_at(moved)

    (rates, A), *uppers = map(beside, 2 * np.eye(len(on) + 1, len(on), -1) - 1)
    acts = flow.switches.jumps["rates"][:, on].toarray()
    D = acts * np.column_stack([upper - rates for upper, _ in uppers])
    # A switch that acts through a lag holds the surface's speed as well, which a lead stands for.
    lagging = ~((N != 0) & acts.T).any(axis=1)
    drifting = lagging & (np.abs(N @ rates) > AT_END * np.abs(N @ A) @ sizes)
    N = np.where(lagging[:, None], N @ A + AT_ONCE / dt * N, N)
    duties = np.linalg.solve(N @ D, -N @ rates) if not drifting.any() else np.zeros(len(on))
    passed = drifting if drifting.any() else ((N @ D).diagonal() >= 0) | (np.abs(duties - 0.5) > 0.5 + AT_END)
    if passed.any():
        return Sliding(A, np.eye(n), False), passed
    A = A + sum(duty * acts[:, [k]] * (uppers[k][1] - A) for k, duty in enumerate(duties))
    undone = D @ np.linalg.solve(N @ D, N)
    kept = _rounded(np.eye(n) - undone, np.eye(n))
    A = _rounded(kept @ A, np.abs(kept) @ np.abs(A)) - AT_ONCE / dt * undone
    return Sliding(A, kept, bool((np.abs(duties - 0.5) < 0.5 - AT_END).all())), passed


def _rounded(values: Array, terms: Array) -> Array:
    return np.where(np.abs(values) < ROUNDING * terms, 0.0, values)
