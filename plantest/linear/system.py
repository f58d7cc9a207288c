"""A linear state-space system with names, noise and an operating point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.linear import checks
from plantest.linear.sampling import accumulate, hold
from plantest.model.variables import positive

# A LinearSystem, or a python-control or SciPy system. Neither library is imported to name its types.
SystemLike = Any


@dataclass(frozen=True, eq=False, init=False)
class LinearSystem:
    """A linear system about the operating point (x0, u0, y0), where it moves by f0. Each is zero unless given.

        dx/dt  = f0 + A (x - x0) + B (u - u0) + w        if dt is None
        x+     = x0 + f0 + A (x - x0) + B (u - u0) + w   every dt otherwise
        y      = y0 + C (x - x0) + D (u - u0) + v

    `Q` is the intensity of w in continuous time, and its covariance per step in discrete time. `R` is the
    covariance of v per reading; only the Kalman-Bucy filter, which reads without pause, takes it as an
    intensity. A number or a flat list for either gives its diagonal. Without `B` there are no inputs, and
    without `C` every state is read.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | None
    Q: Array | None
    R: Array | None
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    x0: Array
    u0: Array
    y0: Array
    f0: Array

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        dt: float | None = None,
        *,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        x0: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        f0: ArrayLike | None = None,
    ) -> None:
        A = checks.matrix("A", A)
        n = len(A)
        if A.shape != (n, n) or n == 0:
            raise InputError(f"A must be square, with a row for each state, but its shape is {A.shape}.")
        B = np.zeros((n, 0)) if B is None else checks.matrix("B", B, rows=n)
        C = np.eye(n) if C is None else checks.matrix("C", C, columns=n)
        m, p = B.shape[1], len(C)
        no_feedthrough = D is None or not checks.numbers("D", D).any()
        fields = {
            "A": A,
            "B": B,
            "C": C,
            "D": np.zeros((p, m)) if D is None or no_feedthrough else checks.matrix("D", D, p, m),
            "dt": None if dt is None else positive(dt, "dt"),
            "Q": None if Q is None else checks.covariance("Q", Q, n),
            "R": None if R is None else checks.covariance("R", R, p),
            "states": checks.labels("states", states, n, "x"),
            "inputs": checks.labels("inputs", inputs, m, "u"),
            "outputs": checks.labels("outputs", outputs, p, "y"),
            "x0": checks.vector("x0", x0, n),
            "u0": checks.vector("u0", u0, m),
            "y0": checks.vector("y0", y0, p),
            "f0": checks.vector("f0", f0, n),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(
        cls, system: SystemLike, *, Q: ArrayLike | None = None, R: ArrayLike | None = None
    ) -> "LinearSystem":
        """Convert a python-control or SciPy state-space system, and give it the noise `Q` and `R`."""
        if not isinstance(system, LinearSystem):
            system = _convert(system)
        noise: dict[str, Any] = {name: value for name, value in (("Q", Q), ("R", R)) if value is not None}
        return replace(system, **noise) if noise else system

    def discretise(self, dt: float) -> "LinearSystem":
        """The exact system from one sample to the next, with inputs held in between (zero-order hold)."""
        dt = positive(dt, "dt")
        if self.dt is not None:
            if np.isclose(dt, self.dt, rtol=1e-9, atol=0.0):
                return self
            raise InputError(
                f"The system is already discrete, with dt {self.dt:g}; it cannot take dt {dt:g}."
            )
        transition, integral = hold(self.A, dt)
        return replace(
            self,
            A=transition,
            B=integral @ self.B,
            dt=dt,
            Q=None if self.Q is None else accumulate(self.A, self.Q, dt),
            f0=integral @ self.f0,
        )


def forcing_of(system: LinearSystem, inputs: Array) -> Array:
    """Everything in the state equation that does not multiply x, for one row of inputs or many."""
    rest = system.f0 - system.A @ system.x0 + (0.0 if system.dt is None else system.x0)
    return rest + (inputs - system.u0) @ system.B.T


def offset_of(system: LinearSystem, inputs: Array) -> Array:
    """Everything in the output equation that does not multiply x, for one row of inputs or many."""
    return system.y0 - system.C @ system.x0 + (inputs - system.u0) @ system.D.T


def start_of(system: LinearSystem, initial: ArrayLike | None) -> Array:
    """`initial` checked as a state of the system; the operating point if it is None."""
    return system.x0 if initial is None else checks.vector("initial", initial, len(system.states))


def noise_of(system: LinearSystem) -> tuple[Array, Array]:
    """`Q` and `R`, for an algorithm that cannot do without them."""
    if system.Q is None or system.R is None:
        absent = " or ".join(name for name in "QR" if getattr(system, name) is None)
        raise InputError(
            f"The system has no {absent}, and a Kalman filter needs both Q and R. "
            "Give them with LinearSystem.of(system, Q=..., R=...)."
        )
    return system.Q, system.R


def _convert(system: SystemLike) -> LinearSystem:
    if hasattr(system, "to_ss"):
        system = system.to_ss()
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"A {type(system).__name__} is not a linear system. Give a LinearSystem, a python-control or "
            "SciPy state-space system, or linearise(plant)."
        )
    # python-control writes continuous time as 0; both libraries write a step of unstated length as True.
    dt = getattr(system, "dt", None)
    return LinearSystem(
        system.A,
        system.B,
        system.C,
        system.D,
        float(dt) if dt else None,
        states=getattr(system, "state_labels", None),
        inputs=getattr(system, "input_labels", None),
        outputs=getattr(system, "output_labels", None),
    )
