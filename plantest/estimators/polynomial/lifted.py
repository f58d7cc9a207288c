"""A small discrete-time system lifted to the powers of its states, with the priors of its parameters."""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.estimators.polynomial import carleman
from plantest.estimators.polynomial.carleman import Carleman, Powers
from plantest.model.system import System
from plantest.numerics.compiled import part_of


class Lifted:
    """The steps of the polynomial filter. Arrays may have one leading axis, to filter many runs at once.

    `prior` says what is known of the tracked parameters. "declared" is a Gaussian of their value and sd.
    "uniform" spreads each evenly between its bounds. "gaussian" estimates a standard Gaussian s in its place,
    with the parameter at middle + half-width s / sqrt(1 + s^2), which cannot leave the bounds.
    """

    def __init__(self, system: System, order: int, prior: str) -> None:
        states = system.states
        centre, sd, noise, lower, upper = np.array(
            [[v.value, v.sd, v.noise, v.lower, v.upper] for v in states]
        ).T.copy()
        ranged = np.array([prior != "declared" and v.kind == "parameter" for v in states])
        _require_ranges(system, ranged, prior)
        middle, half = (upper[ranged] + lower[ranged]) / 2, (upper[ranged] - lower[ranged]) / 2
        equations = system.equations()
        x = part_of(equations.point, slice(0, len(states)))
        given = part_of(equations.point, slice(len(states), equations.point.numel()))
        natural = ca.SX(x)
        if prior == "uniform":
            centre[ranged], sd[ranged] = middle, half / np.sqrt(3)
        elif prior == "gaussian":
            for k, offset, scale in zip(np.flatnonzero(ranged).tolist(), middle, half, strict=True):
                natural[k] = offset + scale * x[k] / ca.sqrt(1 + x[k] ** 2)
                centre[k], sd[k], noise[k], lower[k], upper[k] = 0.0, 1.0, noise[k] / scale, -np.inf, np.inf
        updates, readings = ca.substitute([equations.updates, equations.readings], [x], [natural])
        updates = ca.vertcat(*(updates[k] if v.period else x[k] for k, v in enumerate(states)))

        self._dynamics = Carleman(ca.Function("updates", [x, given], [updates]), order)
        self._sensors = Carleman(ca.Function("readings", [x, given], [readings]), order)
        self._natural = ca.Function("natural", [x], [natural, ca.densify(ca.diag(ca.jacobian(natural, x)))])
        self._monomials, self._bounds = self._dynamics.source, (lower, upper)
        self._process_noise = self._monomials.moments(noise * np.sqrt(max(v.period for v in states)))
        self._sensor_noise = self._sensors.target.moments(np.array([s.sd for s in system.sensors]))
        self.prior = Powers.of(centre, *self._monomials.moments(sd, ranged & (prior == "uniform")))

    def predict(self, powers: Powers, given: Array) -> Powers:
        """One period on. `given` holds the inputs, then the parameters that are not tracked."""
        return self._projected(carleman.predict(powers, self._dynamics, given, self._process_noise))

    def correct(self, powers: Powers, given: Array, readings: Array) -> tuple[Powers, Array, Array]:
        """As `carleman.correct`."""
        after, innovation, S = carleman.correct(powers, self._sensors, given, self._sensor_noise, readings)
        return self._projected(after), innovation, S

    def estimate(self, powers: Powers) -> tuple[Array, Array]:
        """The states and tracked parameters, and their covariance."""
        shape, first = powers.centre.shape, slice(1, 1 + self._monomials.variables)
        mean, slope = (column.full().T.reshape(shape) for column in self._natural(powers.centre.T))
        return mean, slope[..., :, None] * powers.covariance[..., first, first] * slope[..., None, :]

    def _projected(self, powers: Powers) -> Powers:
        """Move an estimate that has left its bounds back to them. Its spread goes with it."""
        inside = powers.centre.clip(*self._bounds)
        if np.array_equal(inside, powers.centre):
            return powers
        shift = self._monomials.adding(self._monomials.at(powers.centre - inside))
        return replace(powers, centre=inside, products=shift @ powers.products @ shift.swapaxes(-1, -2))


def _require_ranges(system: System, ranged: Array, prior: str) -> None:
    if prior != "declared" and not ranged.any():
        raise InputError(f"The {prior} prior is for tracked parameters, and none is. Name one with --track.")
    for variable, needs_range in zip(system.states, ranged, strict=True):
        if needs_range and not 0 < variable.upper - variable.lower < np.inf:
            raise InputError(
                f"The {prior} prior spreads {variable.name} between its bounds, so declare it with two that "
                f"are finite and differ, not {variable.lower:g} and {variable.upper:g}."
            )
