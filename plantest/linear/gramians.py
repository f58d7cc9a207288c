"""How strongly each direction of the state shows in the outputs, or answers to the inputs."""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.linear.modes import lasting, written
from plantest.linear.sampling import accumulate, balance
from plantest.linear.system import LinearSystem, SystemLike
from plantest.model.variables import positive


def observability_gramian(system: SystemLike, duration: float | None = None) -> Array:
    """W such that x' W x is the output energy that follows from the state x, over `duration` or for ever.

    The integral of exp(A' t) C' C exp(A t), or the sum of A'^k C' C A^k over duration / dt readings.
    """
    system = LinearSystem.of(system)
    return _gramian(system.A.T, system.C.T @ system.C, system.dt, duration)


def controllability_gramian(system: SystemLike, duration: float | None = None) -> Array:
    """W such that x' W^-1 x is the least input energy that reaches the state x, within `duration` or ever.

    The integral of exp(A t) B B' exp(A' t), or the sum of A^k B B' A'^k over duration / dt steps.
    """
    system = LinearSystem.of(system)
    return _gramian(system.A, system.B @ system.B.T, system.dt, duration)


def lyapunov(A: Array, Q: Array, discrete: bool, cure: str = "") -> Array:
    """W with W = A W A' + Q, or with 0 = A W + W A' + Q in continuous time."""
    if len(stuck := lasting(A, discrete)):
        raise InputError(
            f"There is no limit to settle at: the mode at {written(stuck)} does not decay.{cure}"
        )
    A, scale = balance(A)
    units = np.outer(scale, scale)
    W = solve_discrete_lyapunov(A, Q / units) if discrete else solve_continuous_lyapunov(A, -Q / units)
    return (W + W.T) / 2 * units


def _gramian(A: Array, Q: Array, dt: float | None, duration: float | None) -> Array:
    if duration is None:
        return lyapunov(A, Q, dt is not None, " Give the Gramian a duration.")
    duration = positive(duration, "duration")
    if dt is None:
        return accumulate(A, Q, duration)
    W = np.zeros(A.shape)
    for _ in range(max(1, round(duration / dt))):
        W = A @ W @ A.T + Q
    return W
