"""Implicit integration by SUNDIALS, for plants that are too stiff for explicit steps."""

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.model.system import System
from plantest.numerics.compiled import part_of
from plantest.threads import muted

OPTIONS = {
    "reltol": 1e-9,
    "abstol": 1e-12,
    "max_num_steps": 20_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class ImplicitIntegrator:
    """CVODES, or IDAS for a DAE, on states and algebraic variables divided by their `typical` sizes."""

    def __init__(self, system: System, typical: Array) -> None:
        self._states, self._algebraic = slice(0, len(system.states)), system.algebraic_slice
        self._typical = typical
        x = ca.SX.sym("x", len(system.states))
        z = ca.SX.sym("z", len(system.algebraics))
        path = ca.SX.sym("path", system.input_slice.stop - len(system.states), 3)
        parameters = ca.SX.sym("parameters", len(system.parameters))
        t, dt, start, span = (ca.SX.sym(name) for name in ("t", "dt", "start", "span"))
        s = start + span * t
        driven = path @ ca.vertcat((2 * s - 1) * (s - 1), 4 * s * (1 - s), s * (2 * s - 1))
        x_scale, z_scale = (part_of(ca.SX(typical), where) for where in (self._states, self._algebraic))
        rates, _, residuals, *_ = system.function(ca.vertcat(x * x_scale, driven, z * z_scale, parameters))
        problem = {
            "t": t,
            "x": x,
            "p": ca.vertcat(ca.vec(path), parameters, dt, start, span),
            "ode": dt * span * rates / x_scale,
        }
        if system.algebraics:
            problem |= {"z": z, "alg": residuals}
        self._solver = ca.integrator(
            "stiff", "idas" if system.algebraics else "cvodes", problem, 0, 1, OPTIONS
        )

    def __call__(
        self, point: Array, path: Array, dt: float, start: float, stop: float, halvings: int = 8
    ) -> bool:
        """Move the states of a consistent `point` as `runge_kutta.integrate` does; False on failure."""
        scaled = point / self._typical
        constants = np.concatenate([path.ravel(), point[self._algebraic.stop :], [dt, start, stop - start]])
        try:
            with muted():
                end = self._solver(x0=scaled[self._states], z0=scaled[self._algebraic], p=constants)
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            # A long gap in the data can take more steps than one call is allowed.
            halves = (start, (start + stop) / 2), ((start + stop) / 2, stop)
            too_long = halvings > 0 and "TOO_MUCH_WORK" in str(error)
            return too_long and all(self(point, path, dt, *half, halvings - 1) for half in halves)
        for where, name in ((self._states, "xf"), (self._algebraic, "zf")):
            point[where] = np.array(end[name].nonzeros()) * self._typical[where]
        return bool(np.isfinite(point).all())
