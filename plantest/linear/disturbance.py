"""Unknown constant inputs, estimated as states."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from plantest.errors import InputError, suggest
from plantest.linear import checks
from plantest.linear.system import LinearSystem, SystemLike


def with_disturbances(system: SystemLike, unknown: Sequence[str], noise: ArrayLike = 0.0) -> LinearSystem:
    """`system` with the inputs named in `unknown` turned into constant states, placed after the others.

    Any observer or filter for the result is a disturbance observer (Pisano, "Osservatori di stato ed
    osservatori dei disturbi"). `noise` lets them wander, as a standard deviation per square root of time.
    """
    system = LinearSystem.of(system)
    names = [unknown] if isinstance(unknown, str) else list(unknown)
    for name in names:
        if name not in system.inputs:
            raise InputError(f"The system has no input {name}.{suggest(name, system.inputs)}")
    moved = [system.inputs.index(name) for name in names]
    kept = [index for index in range(len(system.inputs)) if index not in moved]
    count = len(moved)
    own = np.zeros((count, count)) if system.dt is None else np.eye(count)
    wander = checks.covariance("noise", checks.numbers("noise", noise) ** 2, count) * (system.dt or 1.0)
    Q = np.zeros(system.A.shape) if system.Q is None else system.Q
    return LinearSystem(
        np.block([[system.A, system.B[:, moved]], [np.zeros((count, len(system.A))), own]]),
        np.vstack([system.B[:, kept], np.zeros((count, len(kept)))]),
        np.hstack([system.C, system.D[:, moved]]),
        system.D[:, kept],
        system.dt,
        Q=None if system.Q is None and not wander.any() else block_diag(Q, wander),
        R=system.R,
        states=[*system.states, *names],
        inputs=[system.inputs[index] for index in kept],
        outputs=system.outputs,
        x0=np.r_[system.x0, system.u0[moved]],
        u0=system.u0[kept],
        y0=system.y0,
        f0=np.r_[system.f0, np.zeros(count)],
    )
