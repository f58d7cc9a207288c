"""Recursive autocovariance least squares: noise levels that follow the data while a filter runs.

After Carinci's thesis, 5.3.3, which solves at every row. Here a row is only stored. After each block of rows
its autocovariances are fitted, against a memory of what earlier blocks said that fades by the forgetting
factor per row.
"""

import numpy as np

from plantest.arrays import Array
from plantest.estimators.contract import Event, Saved, prefixed, under
from plantest.estimators.ekf import Ekf
from plantest.tuning.autocovariance import Spread, bands, products, screened, spread_of
from plantest.tuning.evidence import weigh
from plantest.tuning.levels import Levels, declared_groups
from plantest.tuning.linearised import error_model, usual_interval, variances_of
from plantest.tuning.program import Program
from plantest.tuning.search import best_levels
from plantest.tuning.sensitivity import Response, reading_cycle, response

FIRST_BLOCK, LONGEST_BLOCK, GROWTH = 50, 250, 1.3  # short blocks at first mend a poor start soon
BLOCKS_IN_MEMORY = 4
START = 10  # rows that say more about the initial state than about the noise
DEEPEST_STEP = 0.1
HORIZON = 1000
STALE, AGEING = 0.5, 0.1  # in the logarithm of a level: when the response is built anew, and a block's share


class RecursiveAls:
    """An adapter of an `Ekf`. It learns the levels of states and sensors, and leaves drifts alone.

    `window` is the number of lags that are fitted.
    """

    def __init__(self, ekf: Ekf, *, window: int, forgetting: float) -> None:
        system = ekf.system
        drifting = {v.name for v in system.states if v.kind == "parameter"}
        groups = [None if name in drifting else group for name, group in declared_groups(system).items()]
        self._of = Levels.of(groups if system.sensors else [], variances_of(ekf))
        self._window, self._forgetting, self._tracks = window, forgetting, bool(drifting)
        size = len(self._of.names)
        self._program = Program(size) if size else None
        self._longest = max(2 * window, min(LONGEST_BLOCK, round(1 / (BLOCKS_IN_MEMORY * forgetting))))
        self._buffer = np.zeros((self._longest, 1 + len(system.sensors)))  # the time, then the innovations
        self._filled, self._due = -START, max(2 * window, min(FIRST_BLOCK, self._longest))
        self._levels = self._of.prior
        self._information, self._score = np.zeros((size, size)), np.zeros(size)  # of the blocks so far
        # The response is per share of each level, in which it changes slowly, and so serves many blocks.
        self._response: Response | None = None
        self._built_at, self._freshness = self._levels, 0.0

    def after_update(self, ekf: Ekf) -> None:
        """Store the row, and at the end of a block fit the levels."""
        if self._program is None or not ekf.record.log_likelihood[0]:
            return
        time = ekf.time
        if self._filled == -START:
            self._announce(ekf)
        if 0 <= self._filled < self._due:
            self._buffer[self._filled, 0], self._buffer[self._filled, 1:] = time, ekf.whitened
        self._filled += 1
        if self._filled < self._due:
            return
        with np.errstate(all="ignore"):
            if (modelled := self._current_response(ekf)) is None:
                return
            solved = self._fit(self._program, modelled, screened(self._buffer[: self._due, 1:]))
        self._filled, self._due = 0, min(round(GROWTH * self._due), self._longest)
        if not solved:
            self._response = None
            ekf.events.append(Event(time, "failed_solve", self._of.names[0].split(".")[0]))
            return
        variances, states = self._of.applied(self._levels, variances_of(ekf)), len(ekf.system.states)
        ekf.propagator.set_noise(np.sqrt(variances[:states]))
        ekf.sensor_variance[:] = variances[states:]
        self._announce(ekf)

    def save(self) -> Saved:
        """As `Adapter.save`."""
        saved = {
            "buffer": self._buffer,
            "levels": self._levels,
            "information": self._information,
            "score": self._score,
            "built_at": self._built_at,
            "counters": np.array([self._filled, self._due, self._freshness]),
        }
        saved |= prefixed("response", self._response._asdict()) if self._response else {}
        return {name: array.copy() for name, array in saved.items()}

    def load(self, saved: Saved) -> None:
        """As `Adapter.load`."""
        self._buffer, self._levels, self._information, self._score, self._built_at = (
            saved[name].copy() for name in ("buffer", "levels", "information", "score", "built_at")
        )
        filled, due, self._freshness = saved["counters"].tolist()
        self._filled, self._due = int(filled), int(due)
        kept = under("response", saved)
        self._response = Response.of(kept) if kept else None

    def _current_response(self, ekf: Ekf) -> Response | None:
        """The kept response, or a new one if it is stale. None while the row is unfit to build one on."""
        if self._response and np.abs(np.log(self._levels / self._built_at)).max() < self._freshness:
            self._freshness -= AGEING
            return self._response
        block = self._buffer[: self._due]
        # If the rows have slowed down for good, none as short as the block's will come.
        dt = max(usual_interval(block[:, 0]), ekf.interval.dt if self._filled > self._due + START else 0.0)
        if (model := error_model(ekf, self._of.shares * self._levels[:, None], dt)) is None:
            return None
        cycle = reading_cycle(np.isfinite(block[:, 1:]))
        edges = bands(max(self._window, min(2 * len(cycle), self._due)))
        self._response = response(model, cycle, edges, HORIZON)
        # A long cycle takes longer to build, and is kept for longer.
        self._built_at, self._freshness = self._levels, STALE * len(cycle) ** 0.4
        return self._response

    def _fit(self, program: Program, modelled: Response, white: Array) -> bool:
        """Move the levels by a block's innovations. Everything here is in shares of the present levels."""
        count, ones = np.maximum(np.isfinite(white).sum(axis=0), 1), np.ones(len(self._levels))
        if self._tracks:
            # A lasting offset tells of a parameter that has moved, and not of the noise.
            white = white - np.nansum(white, axis=0) / count * (count > self._window)
        spread, measured = spread_of(white), products(white, modelled.edges)
        if self._tracks:
            lost = np.diag(spread.variance / count * (count > self._window))
            measured = measured._replace(sums=measured.sums + lost * measured.counts)
        evidence = weigh(measured, modelled, spread)
        if not np.isfinite(evidence.information).all():
            return False
        information, score = evidence.scaled(ones)

        # Innovations that have grown get less weight, and so must the past of the levels that they show.
        usual = weigh(measured, modelled, Spread(np.ones(len(count)), spread.of_squares)).information
        trust = np.minimum((np.diag(information) + 1e-9) / (np.diag(usual) + 1e-9), 1.0)
        kept = (1 - self._forgetting) ** len(white)
        information = information + kept * self._information * np.outer(trust, trust)
        score = score + kept * self._score * trust**2
        shares, _ = best_levels(
            program, information, score, ones, self._of.prior / self._levels, DEEPEST_STEP
        )
        if shares is None:
            return False
        self._levels = self._levels * shares
        self._information = information * np.outer(shares, shares)
        self._score = (score - information @ (shares - 1)) * shares
        return True

    def _announce(self, ekf: Ekf) -> None:
        of_states = self._of.shares[:, : len(ekf.system.states)].any(axis=1)
        for name, is_state, level in zip(self._of.names, of_states, self._levels, strict=True):
            ekf.events.append(Event(ekf.time, "noise" if is_state else "sensor_sd", name, float(level**0.5)))
