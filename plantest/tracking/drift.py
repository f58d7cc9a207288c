"""Learn how fast tracked parameters drift, from the autocovariance of their corrections.

Too low a drift makes corrections go on in one direction, and too high a one makes them turn back. This is a
recursive Gauss-Newton step (Ljung and Soderstrom, Theory and Practice of Recursive Identification) in the
logarithm of the drift's variance q. With the scores u, their variance i and the gain a:

    dP = (1 - a)^2 dP + q dt      dx = (1 - a) dx + dP u      step = sum(u dx) / sum(i dx^2)
"""

import numpy as np

from plantest.arrays import Array
from plantest.estimators.contract import Saved
from plantest.tracking.scores import TINY, Scores

DAMPING = 1.0  # information on log q that is always assumed, so that a quiet stretch takes small steps
LONGEST_STEP, WORTH_APPLYING = 0.5, 0.2  # in log q
MEMORIES_PER_REOPENING = 4.0


class DriftLearner:
    """Takes blocks of scores. `state` holds all that it remembers. A drift of zero stays zero."""

    def __init__(self, floor: Array, forgetting: float) -> None:
        self._floor, self._forgetting = floor, forgetting
        names = ("variance_slope", "mean_slope", "information", "pending", "reopened_at", "called_for")
        self.state: Saved = {name: np.zeros(len(floor)) for name in names}

    def learnt(self, scores: Scores, clipped: Array, drift: Array, span: float) -> Array:
        """The drifts after a block that lasted for `span`."""
        state, rows = self.state, len(clipped)
        left = np.cumprod(1 - np.minimum(np.maximum(scores.gain, 0.0), 0.95), axis=0)
        squared = left**2
        dP = squared * (state["variance_slope"] + drift**2 * span / rows * np.cumsum(1 / squared, axis=0))
        after = left * (state["mean_slope"] + np.cumsum(dP * clipped / left, axis=0))
        dx = np.concatenate([state["mean_slope"][None], after[:-1]])
        state["variance_slope"], state["mean_slope"] = dP[-1], after[-1]

        state["information"] *= (1 - self._forgetting) ** rows
        state["information"] += (scores.information * dx**2).sum(axis=0)
        step = (clipped * dx).sum(axis=0) / (state["information"] + DAMPING)
        pending = state["pending"] + np.minimum(np.maximum(step, -LONGEST_STEP), LONGEST_STEP)
        due = np.abs(pending) > WORTH_APPLYING
        state["pending"] = pending * ~due
        if not due.any():
            return drift
        # What was learnt at another drift says less about this one.
        state["information"] *= np.exp(-np.abs(pending * due))
        return np.maximum(drift * np.exp(pending * due / 2), self._floor)

    def reopened(self, which: Array, drift: Array, sd: Array, time: float) -> Array:
        """The drifts after `which` parameters were reopened from `sd`.

        One that has to be reopened time and again drifts too slowly for the steps above to notice. Its drift
        is raised until the filter's memory, sd^2 / q, is a fraction of the time between reopenings.
        """
        state, chosen = self.state, (which > 0) & (drift > 0)
        called_for = MEMORIES_PER_REOPENING * sd / np.sqrt(time - state["reopened_at"] + TINY)
        raised = np.maximum(drift, np.minimum(called_for, state["called_for"]))
        state["called_for"][chosen], state["reopened_at"][chosen] = called_for[chosen], time
        for name in ("variance_slope", "mean_slope", "information", "pending"):
            state[name][chosen] = 0.0
        return np.where(chosen, raised, drift)
