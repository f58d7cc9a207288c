"""State feedback, and the loop that it closes through an observer."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.linear import checks
from plantest.linear.observer import Observer
from plantest.linear.placement import place
from plantest.linear.riccati import solve_riccati
from plantest.linear.system import LinearSystem, SystemLike


def state_feedback(system: SystemLike, poles: ArrayLike) -> Array:
    """The gain K for which u = -K x gives the system `poles`. Fewer poles replace its slowest modes."""
    system = LinearSystem.of(system)
    return place(system.A, system.B, poles, discrete=system.dt is not None, reach="its inputs move")


def lq_gain(system: SystemLike, state_weight: ArrayLike, input_weight: ArrayLike) -> Array:
    """The gain K for which u = -K x minimises the sum or integral of x' state_weight x + u' input_weight u.

    It is the transposed predictor gain of the Kalman filter for the dual system (A', B'), with the weights as
    its noise (Chisci, "Stima dello stato di un sistema dinamico", 7.9).
    """
    system = LinearSystem.of(system)
    if not system.inputs:
        raise InputError("The system has no inputs to feed back to.")
    Q = checks.covariance("state_weight", state_weight, len(system.states))
    R = checks.covariance("input_weight", input_weight, len(system.inputs))
    discrete = system.dt is not None
    if not discrete:
        checks.require_definite("input_weight", R, "or the gain is infinite")
    solution = solve_riccati(system.A.T, system.B.T, Q, R, discrete)
    if solution is None:
        raise InputError(
            "No LQ gain makes this system settle. Every mode that does not decay must be moved by an input, "
            "and one on the edge of stability must also have a weight."
        )
    gain = solution[1]
    return (system.A.T @ gain if discrete else gain).T


def closed_loop(observer: Observer, feedback: ArrayLike) -> LinearSystem:
    """The observer's system under u = r - feedback (estimate - x0), with r in place of the inputs.

    Its states are the system's, then NAME.estimate for each. Its poles are those of A - B feedback together
    with the observer's: the separation principle. Sensor noise reaches its states through the observer.
    """
    system, L = observer.system, observer.gain
    A, B, C, D = system.A, system.B, system.C, system.D
    K = checks.matrix("feedback", feedback, *B.T.shape)
    noisy = system.Q is not None or system.R is not None
    Q = np.zeros(A.shape) if system.Q is None else system.Q
    R = np.zeros((len(C), len(C))) if system.R is None else system.R
    return LinearSystem(
        np.block([[A, -B @ K], [L @ C, A - B @ K - L @ C]]),
        np.vstack([B, B]),
        np.hstack([C, -D @ K]),
        D,
        system.dt,
        Q=block_diag(Q, L @ R @ L.T) if noisy else None,
        states=[*system.states, *(f"{name}.estimate" for name in system.states)],
        inputs=system.inputs,
        outputs=system.outputs,
        x0=np.tile(system.x0, 2),
        u0=system.u0,
        y0=system.y0,
        f0=np.tile(system.f0, 2),
    )
