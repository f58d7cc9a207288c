"""A regularised particle filter with a locally optimal proposal, for small plants.

Doucet, Godsill and Andrieu, "On sequential Monte Carlo sampling methods for Bayesian filtering"; the kernels
are those of Liu and West, "Combined parameter and state estimation in simulation-based filtering".
"""

import numpy as np
from scipy.special import ndtr, ndtri

from plantest.arrays import Array, Indices
from plantest.errors import DivergenceError, InputError
from plantest.estimators.admission import admit, reading_noise
from plantest.estimators.contract import Estimator, Saved, prefixed, under
from plantest.estimators.particle.mixture import (
    Mixture,
    effective_share,
    moments,
    normalised,
    regularise,
    resampled,
)
from plantest.estimators.screening import fresh_memory
from plantest.model.system import System
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.ensemble import advance_all, read_all, settle_all, shake_all
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.root import Root
from plantest.numerics.straddling import Fit, straddled
from plantest.numerics.transition import Propagator

MOST_STATES = 20
PARTICLES = range(100, 1_000_001)
WIDTHS = (0.03, 0.06, 0.12, 0.25, 0.5, 0.75, 0.9, 0.99, 1.0)  # kernel sd over cloud sd; the last is the EKF
RESAMPLE_BELOW, WIDEN_BELOW = 0.5, 0.1  # effective shares
PER_STATE = 50  # effective particles, short of which the kernels widen too
SILVERMAN = -1 / 7  # the power of the count that gives a smooth density in three dimensions
TEMPERINGS = (1.0, 0.3, 0.1, 0.01, 0.001, 0.0)
UNRESOLVED = 1e-10  # of an innovation's variance; the least noise that a sensor is given


class Particle(Estimator):
    """The process noise of an interval is drawn in `update`, with the readings in view.

    When too few particles carry weight, each is widened into a kernel, just enough that many still do, and
    the cloud is drawn anew with its mean and covariance kept. So constant parameters do not collapse.
    """

    def __init__(self, system: System, *, particles: int, seed: int, screen: bool) -> None:
        _require_suitable(system, particles)
        super().__init__(system)
        self._flow, self._seed, self._row = Flow(system), seed, 0
        self._propagator, self._size = Propagator(self._flow), len(system.states)
        self._lower, self._upper = self._flow.dae.limits[[LOWER, UPPER], : self._size]
        self._sensor_variance = np.array([sensor.sd**2 for sensor in system.sensors], dtype=float)
        self._slow = np.array([v.kind == "parameter" or not v.noise for v in system.states], dtype=bool)
        self._memory = fresh_memory(len(system.sensors), screen)
        self._Q = np.zeros((self._size, self._size))
        self._points, self._weights = (
            np.tile(system.point(), (particles, 1)),
            np.full(particles, 1 / particles),
        )
        random = np.random.default_rng([seed, 0])
        for k, state in enumerate(system.states):
            if state.sd:  # a Latin hypercube of the prior, cut off at the bounds
                first, last = ndtr((np.array([state.lower, state.upper]) - state.value) / state.sd)
                shares = (random.permutation(particles) + 0.5) / particles
                self._points[:, k] += state.sd * ndtri(first + (last - first) * shares)
        self._typical = system.point()
        self._straddle: tuple[Array, Fit] | None = None

    def predict(self, interval: Interval) -> None:
        """Move every particle without noise, and spread the noise along the path of a typical one.

        Near a switch each gets its own noise on the way instead.
        """
        self._Q = np.zeros(self._Q.shape)
        if interval.dt and self._size:
            cloud = moments(self._points[:, : self._size], self._weights)[1]
            sd = np.sqrt(cloud.diagonal() + self._propagator.intensity * interval.dt)
            propagator, flow, origin = self._propagator, self._flow, self._typical.copy()
            Q = propagator.advance(self._typical, interval, sd, cloud if flow.held else self._Q).noise
            flow.require_finite(Q.diagonal(), "has a variance that is no longer a finite number")
            if flow.held and propagator.switched:
                random = np.random.default_rng([self._seed, self._row + 1, 1])
                shake_all(flow, self._points, origin, interval, propagator.noise, sd, random)
            else:
                self._Q = Q.copy()
                advance_all(flow, self._points, interval, sd)

    def update(self, inputs: Array, readings: Array) -> None:
        """As `Estimator.update`."""
        flow, record, size = self._flow, self.record, self._size
        self._row += 1
        random = np.random.default_rng([self._seed, self._row])
        self._points[:, self.system.input_slice] = self._typical[self.system.input_slice] = inputs
        with np.errstate(all="ignore"):
            self._keep(self._points, np.log(self._weights))
            self._straddle = self._fit_across_switches()
            used, noise = self._admitted(readings)
            record.log_likelihood[:] = self._assimilate(readings[used], used, noise, random)
            reported = read_all(flow, flow.functions.reported, self._points)[0]
            record.mean[:], variance = self._moments_of(np.hstack([self._points[:, :size], reported]))
            record.sd[:] = np.sqrt(variance)
            scores = np.nan_to_num((self._points[:, :size] - record.mean[:size]) / record.sd[:size]) ** 2
        self._typical = self._points[np.where(self._weights > 0, scores.sum(axis=1), np.inf).argmin()].copy()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        saved = {name: array.copy() for name, array in self._arrays().items()} | {"row": np.array(self._row)}
        return saved | prefixed("propagator", self._propagator.save())

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        for name, array in self._arrays().items():
            array[...] = saved[name]
        self._row = int(saved["row"])
        self._propagator.load(under("propagator", saved))

    def _arrays(self) -> Saved:
        return {
            "points": self._points,
            "weights": self._weights,
            "typical": self._typical,
            "screen": self._memory,
        }

    def _fit_across_switches(self) -> tuple[Array, Fit] | None:
        """The cloud's mean, and the fit of the readings that jump within the cloud. No tangent could guide a draw."""
        if not (self._flow.switches and self._flow.switches.acting["readings"].any()):
            return None
        mean, cloud = moments(self._points[:, : self._size], self._weights)
        centre = self._points[[self._weights.argmax()]]
        centre[0, : self._size] = mean
        settle_all(self._flow.dae, centre)
        fit = straddled(self._flow, "readings", centre[0], cloud + self._Q)
        return fit and (mean, fit)

    def _read(self, points: Array, slopes: bool = False) -> tuple[Array, Array]:
        values, H = read_all(self._flow, self._flow.functions.readings, points, slopes)
        if self._straddle:
            mean, fit = self._straddle
            rows = fit.residual.diagonal() > 0
            values[:, rows] = fit.mean[rows] + (points[:, : self._size] - mean) @ fit.slope[rows].T
            H[:, rows] = fit.slope[rows]
        return values, H

    def _admitted(self, readings: Array) -> tuple[Indices, Array]:
        """The sensors to use, and their noise. An exact one that only repeats others is passed over."""
        values, H = self._read(self._points, slopes=True)
        predicted, variance = self._moments_of(values, (H @ self._Q * H).sum(axis=2))
        noise = reading_noise(self._sensor_variance, predicted)
        if self._straddle:
            noise = noise + self._straddle[1].residual.diagonal()
        used = admit(self.system, self._memory, self.record, readings, predicted, variance + noise)
        spread = np.concatenate([(values - predicted)[..., None], H @ Root.of(self._Q).factor], axis=2)[
            :, used
        ]
        spread = np.where(np.isfinite(spread), spread, 0.0) * np.sqrt(self._weights)[:, None, None]
        covariance = np.tensordot(spread, spread, ([0, 2], [0, 2])) + np.diag(noise[used])
        used = np.sort(used[Root.of(covariance).pivots])
        return used, np.maximum(noise, UNRESOLVED * variance)[used]

    def _assimilate(self, readings: Array, used: Indices, noise: Array, random: np.random.Generator) -> float:
        """Draw the cloud given the readings, and give their log likelihood."""
        flow, size = self._flow, self._size
        # The narrowest kernel gives back the variety that one resampling can cost.
        least = (WIDEN_BELOW * len(self._weights)) ** -0.5
        enough = np.clip(PER_STATE * size / len(self._weights), WIDEN_BELOW, 0.9)
        for width in (0.0, least, *(width for width in WIDTHS if width > 1.5 * least)):
            mixture = self._mixture(width, readings, used, noise)
            weights, log_likelihood = normalised(np.log(self._weights) + mixture.log_likelihoods())
            if effective_share(weights) >= (enough if width else max(enough, RESAMPLE_BELOW)):
                break
        if not weights.any():
            self._raise_divergence()
        if width:
            mixture, weights = mixture.of(resampled(weights, random)), np.full(len(weights), 1 / len(weights))
        states, points = mixture.draw(random), mixture.centres.copy()
        points[:, :size] = states.clip(self._lower, self._upper)
        settle_all(flow.dae, points)

        # The proposal knew neither the sensors' curvature nor the bounds. The weights make up for that, as
        # far as they can without resting on a few particles.
        left = readings - self._read(points)[0][:, used]
        missed = (
            (mixture.residuals_at(states) ** 2 - left**2) @ ((self._sensor_variance[used] > 0) / noise) / 2
        )
        for power in TEMPERINGS:
            log_weights = np.log(weights) + power * missed
            if effective_share(normalised(log_weights)[0]) >= WIDEN_BELOW:
                break
        log_likelihood += self._keep(points, log_weights)
        return log_likelihood if len(used) else 0.0

    def _mixture(self, width: float, readings: Array, used: Indices, noise: Array) -> Mixture:
        """The particles as kernels of this width, drawn towards the mean so that the covariance stays."""
        flow, centres, covariance = self._flow, self._points.copy(), self._Q
        if width:
            states = centres[:, : self._size]
            mean, cloud = moments(states, self._weights)
            states[:] = mean + np.sqrt(1 - width**2) * (states - mean)
            blur = regularise(states, self._weights, self._slow, len(states) ** SILVERMAN)
            covariance = covariance + width**2 * cloud + blur
            settle_all(flow.dae, centres)
        values, H = self._read(centres, slopes=True)
        return Mixture(centres, Root.of(covariance).factor, readings - values[:, used], H[:, used], noise)

    def _keep(self, points: Array, log_weights: Array) -> float:
        """Take a cloud, without weight where the model fails. Gives the logarithm of its total weight."""
        settle_all(self._flow.dae, points)
        self._weights, total = normalised(np.where(np.isfinite(points).all(axis=1), log_weights, -np.inf))
        if not self._weights.any():
            self._raise_divergence()
        self._points = points
        return total

    def _raise_divergence(self) -> None:
        self._flow.settle(self._typical)
        raise DivergenceError(self.system.variables[0].name, "has no particle left at which the model holds")

    def _moments_of(self, values: Array, variances: Array | float = 0.0) -> tuple[Array, Array]:
        """The cloud's mean and variance of each column, over the particles at which that is finite."""
        known = np.isfinite(values + variances) & (self._weights[:, None] > 0)
        weights = self._weights[:, None] * known
        weights /= weights.sum(axis=0)
        base = np.nan_to_num(values[self._weights.argmax()])  # so that a constant has no variance by rounding
        mean = base + (weights * np.where(known, values - base, 0.0)).sum(axis=0)
        return mean, (weights * np.where(known, (values - mean) ** 2 + variances, 0.0)).sum(axis=0)


def _require_suitable(system: System, particles: int) -> None:
    if particles not in PARTICLES:
        raise InputError(f"particles must be from {PARTICLES[0]} to {PARTICLES[-1]:,}, not {particles:,}.")
    if (count := sum(state.sd > 0 or state.noise > 0 for state in system.states)) > MOST_STATES:
        raise InputError(
            f"The plant is too large for the particle filter: it has {count:,} uncertain states and tracked "
            "parameters, and the particles that are needed grow exponentially with that number. It takes "
            f"{MOST_STATES} at most. Use --method ukf or mhe."
        )
    if particles < PER_STATE * count:
        raise InputError(
            f"{particles:,} particles are too few for {count} uncertain states and tracked parameters: the sds "
            f"would come out far too small. Give --particles {PER_STATE * count:,} or more."
        )
