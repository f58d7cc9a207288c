"""Move a plant through time with its process noise: dx = f dt + noise dW."""

import math
from functools import cached_property

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import LOWER, TYPICAL, UPPER
from plantest.numerics.calls import call
from plantest.numerics.dense import cholesky
from plantest.numerics.events import FINE, LARGEST_STIFF, follow
from plantest.numerics.exponential import reach
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.forcing import FINER, MANY_PIECES, pieces, pushes
from plantest.numerics.nearness import near_path
from plantest.numerics.transition import Propagator

KICK_REACH = 0.3  # of the fastest mode between two kicks, which leaves its variance right to 1.5%
FEWEST_KICKS, MOST_KICKS = 4, 100
LARGEST_DENSE = 1000  # states
WARY = 3.0  # times as far as a filter looks for switches, because a fast mode has many tries in one interval


class NoisyFlow:
    """The DAE is integrated accurately between kicks of noise, one in the middle of each short step.

    A plant that is linear, discrete or too stiff for that gets one kick for each interval instead, drawn
    from the covariance that the noise builds up along its path. Switches get the forces of `forcing`.
    """

    def __init__(self, flow: Flow, random: np.random.Generator) -> None:
        self._flow, self._random = flow, random
        self._noise = np.array([state.noise for state in flow.system.states])
        self._lower, self._upper, self._typical = (
            flow.dae.limits[row, : flow.size].copy() for row in (LOWER, UPPER, TYPICAL)
        )
        self._entries = np.empty(flow.functions.jacobian.pattern.shape[1])

    def advance(self, point: Array, interval: Interval) -> None:
        """Move the point over the interval."""
        flow, dt = self._flow, interval.dt
        if not self._noise.any():
            return flow.advance(point, interval)
        call(flow.functions.jacobian.handle, point, self._entries)
        speed = reach(flow.functions.jacobian.pattern, self._entries, self._typical, dt) / KICK_REACH
        dense = flow.size <= LARGEST_DENSE and (flow.linear or not speed <= MOST_KICKS)
        if flow.switches and (flow.held or flow.discrete):
            origin = point.copy()
            if self._advance_switching(point, interval, dense):
                return None
            point[:] = origin
        if flow.discrete or dense:
            covariance = self._propagator.advance(point, interval, self._noise * math.sqrt(dt)).noise
            return self._kick(point, cholesky(covariance) @ self._random.standard_normal(flow.size))
        count = max(math.ceil(speed), FEWEST_KICKS) if speed <= 10 * MOST_KICKS else 10 * MOST_KICKS
        kicks = self._random.standard_normal((count, flow.size)) * self._noise * math.sqrt(dt / count)
        start, sd = 0.0, self._noise * math.sqrt(dt / count)
        for k, kick in enumerate(kicks):
            flow.integrate(point, interval, start, (k + 0.5) / count, sd)
            self._kick(point, kick)
            start = (k + 0.5) / count
        return flow.integrate(point, interval, start, 1.0, sd)

    def _advance_switching(self, point: Array, interval: Interval, dense: bool) -> bool:
        """Each switch must see the noise up to its moment, so none is left for the interval's end.

        Gives False for a plant that is too stiff and too large to be followed.
        """
        flow, (_, dt, path), start = self._flow, interval, 0.0
        noise, normal = self._noise * (flow.periods == 0), self._random.standard_normal
        sd = noise * math.sqrt(dt)
        for stop, due in flow.stages(interval):
            if flow.held and (not dense or self._may_switch(point, interval, start, stop, sd)):
                fractions = pieces(flow, point, dt, start, stop, noise, MANY_PIECES)
                forces = pushes(normal((len(fractions) - 1, flow.size)), noise, fractions, dt)
                closest = np.zeros(len(flow.held.kinds))
                if not follow(flow.held, point, path, dt, fractions, forces, FINER * sd, FINE, closest):
                    if flow.dae.states > LARGEST_STIFF:
                        return False
                    raise flow.divergence(point)
                self._kick(point, np.zeros(flow.size))
            else:
                covariance = self._propagator.integrate(point, interval, start, stop, sd).noise
                self._kick(point, cholesky(covariance) @ normal(flow.size))
            if flow.tick(point, due) is not None:
                self._kick(point, due * self._noise * np.sqrt(flow.periods) * normal(flow.size))
            start = stop
        return True

    def _may_switch(self, point: Array, interval: Interval, start: float, stop: float, sd: Array) -> bool:
        """Whether the noise could bring the path to a switch. If not, a stiff plant is spared the many pieces."""
        flow, end = self._flow, point.copy()
        assert flow.switches is not None and flow.held is not None
        closest = np.full(len(flow.held.kinds), np.inf)
        flow.integrate(point.copy(), interval, start, stop, sd, closest)
        F, _, Q = self._propagator.integrate(end, interval, start, stop, sd)
        return bool(near_path(flow.switches.surfaces, point, end, closest / WARY, Q, F, Q).any())

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._flow)

    def _kick(self, point: Array, kick: Array) -> None:
        point[: len(kick)] = np.minimum(np.maximum(point[: len(kick)] + kick, self._lower), self._upper)
        self._flow.settle(point)
