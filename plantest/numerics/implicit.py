"""Implicit integration by SUNDIALS, for plants that are too stiff for explicit steps."""

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.model.system import System
from plantest.numerics.algebraic import TYPICAL, Dae, nudged, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.compiled import Differentiated, part_of
from plantest.threads import muted

RELATIVE, ABSOLUTE = 1e-9, 1e-12  # errors of a step; the second is a share of the variable's scale
OPTIONS = {
    "reltol": RELATIVE,
    "abstol": ABSOLUTE,
    "max_num_steps": 20_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
# The start is consistent already, and the algebraic variables are only as exact as the states that fix them.
DAE_OPTIONS = {"calc_ic": False, "suppress_algebraic": True, "step0": 1e-8}
# A variable may start far below the size that it reaches. The scales are then raised until the steps succeed.
FLOORS = (0.0, 1e-9, 1e-6, 1e-3)
MOST_HALVINGS = 8


class ImplicitIntegrator:
    """CVODES, or IDAS for a DAE, on states and algebraic variables divided by their scales.

    IDAS must be told the derivatives at its start, and cannot find them on a long span. So its clock t runs
    from 0 to 1 as the square root of time, in which they are zero.
    """

    def __init__(self, system: System, dae: Dae, jacobian: Differentiated) -> None:
        self._dae, self._jacobian = dae, jacobian
        self._states, self._algebraic = slice(0, dae.states), system.algebraic_slice
        x, z = ca.SX.sym("x", dae.states), ca.SX.sym("z", dae.algebraics)
        path = ca.SX.sym("path", system.input_slice.stop - dae.states, 3)
        parameters = ca.SX.sym("parameters", len(system.parameters))
        scale = ca.SX.sym("scale", self._algebraic.stop)
        t, dt, start, span = (ca.SX.sym(name) for name in ("t", "dt", "start", "span"))
        s = start + span * (t**2 if dae.algebraics else t)
        driven = path @ ca.vertcat((2 * s - 1) * (s - 1), 4 * s * (1 - s), s * (2 * s - 1))
        x_scale, z_scale = (part_of(scale, where) for where in (self._states, self._algebraic))
        rates, _, residuals, *_ = system.function(ca.vertcat(x * x_scale, driven, z * z_scale, parameters))
        problem = {
            "t": t,
            "x": x,
            "p": ca.vertcat(ca.vec(path), parameters, scale, dt, start, span),
            "ode": dt * ca.jacobian(s, t) * rates / x_scale,
        }
        if dae.algebraics:
            problem |= {"z": z, "alg": residuals}
            self._solver = ca.integrator("stiff", "idas", problem, 0, 1, {**OPTIONS, **DAE_OPTIONS})
        else:
            self._solver = ca.integrator("stiff", "cvodes", problem, 0, 1, OPTIONS)

    def __call__(self, point: Array, path: Array, dt: float, start: float, stop: float) -> bool:
        """Move the states of a consistent `point` as `runge_kutta.integrate` does; False on failure."""
        origin, scale = point.copy(), self._scale(point, dt * (stop - start))
        for floor in FLOORS:
            if floor == 0 or floor > scale.min():
                point[:] = origin
                if self._move(point, np.maximum(scale, floor), path, dt, start, stop):
                    return True
        return False

    def _scale(self, point: Array, span: float) -> Array:
        """The typical sizes, raised so that no tolerance lies below what rounding in the equations allows.

        Rounding in a rate acts on its state for the span or for its own time constant, whichever is shorter.
        """
        dae, size = self._dae, self._algebraic.stop
        (rows, columns), entries = self._jacobian.pattern, np.empty(self._jacobian.pattern.shape[1])
        call(self._jacobian.handle, point, entries)
        speed = np.full(dae.states, 1 / span)
        speed[rows[rows == columns]] += np.abs(entries[rows == columns])
        values = np.zeros((3, size))
        for pattern, row in zip((0, 1, -1), values, strict=True):
            moved = nudged(dae, point, pattern)
            solve_algebraic(dae, moved)
            call(dae.rates, moved, row[self._states])
            row[self._algebraic] = moved[self._algebraic]
        with np.errstate(all="ignore"):
            noise = np.abs(values[1:] - values[0]).min(axis=0)  # one of the two may have crossed a jump
            noise[self._states] = 0.1 * (noise + 0.1 * ABSOLUTE * np.abs(values[0]))[self._states] / speed
        return np.maximum(dae.limits[TYPICAL, :size], np.where(np.isfinite(noise), noise / ABSOLUTE, 0.0))

    def _move(
        self, point: Array, scale: Array, path: Array, dt: float, start: float, stop: float, depth: int = 0
    ) -> bool:
        scaled, parameters = point[: len(scale)] / scale, point[len(scale) :]
        constants = np.concatenate([path.ravel(), parameters, scale, [dt, start, stop - start]])
        try:
            with muted():
                end = self._solver(x0=scaled[self._states], z0=scaled[self._algebraic], p=constants)
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            # A long gap in the data can take more steps than one call is allowed, or a shorter first one.
            share, deepest = (0.5, MOST_HALVINGS) if "TOO_MUCH_WORK" in str(error) else (1e-6, 2)
            cut = start + share * (stop - start)
            pieces = (start, cut), (cut, stop)
            return depth < deepest and all(self._move(point, scale, path, dt, *p, depth + 1) for p in pieces)
        for where, name in ((self._states, "xf"), (self._algebraic, "zf")):
            point[where] = np.array(end[name].nonzeros()) * scale[where]
        return bool(np.isfinite(point).all())
