"""Notice that a tracked parameter has jumped, and reopen its variance.

A generalised likelihood ratio test (Willsky and Jones, 1976) on the scores, over windows of several lengths.
"""

import numpy as np

from plantest.arrays import Array
from plantest.estimators.contract import Saved
from plantest.tracking.scores import TINY, Scores, inverse

FADING = np.array([[0.0], [0.6], [0.85], [0.97]])  # the share of each window that outlasts a block
ALARM = 6.0  # in sds of a window's score: two chances in a billion
CLIP = 3.5  # in sds of a row's score, so that it takes three rows at least to raise the alarm
RIVAL = 0.8  # a parameter that explains the scores this well beside the best one is reopened too
SCATTER_FORGETTING, SCATTER_STEP = 0.05, 9.0
WIDEST = 3.0  # the largest reopening, in prior sds


class JumpTest:
    """Takes blocks of scores. `state` holds all that it remembers.

    Scores that scatter more than the filter claims, as under a poor tuning, are judged by their own scatter.
    """

    def __init__(self, prior_sd: Array) -> None:
        self._prior_sd = prior_sd
        self.state: Saved = {
            "windows": np.zeros((4, len(FADING), len(prior_sd))),
            "scatter": np.ones(len(prior_sd)),
            "last": np.zeros(len(prior_sd)),
        }

    def clipped(self, scores: Scores) -> Array:
        """The scores, cut to a size at which a spike does little."""
        limit = CLIP * np.sqrt(scores.information * np.maximum(self.state["scatter"], 1.0))
        return np.minimum(np.maximum(scores.score, -limit), limit)

    def jumps(self, scores: Scores, clipped: Array, sd: Array) -> Array | None:
        """The sd to add to each parameter, whose present one is `sd`; None if nothing has jumped."""
        total, information = clipped.sum(axis=0), scores.information.sum(axis=0) + TINY
        within = ((clipped - scores.information * (total / information)) ** 2).sum(axis=0)
        scatter, last = self.state["scatter"], self.state["last"]
        variance = np.maximum(information * np.maximum(scatter, 1.0), within)
        # From one block to the next, so that a lasting error does not pass for scatter.
        level = total / np.sqrt(information)
        seen = np.minimum((level - last) ** 2 / 2, SCATTER_STEP * np.maximum(scatter, 1.0))
        scatter += SCATTER_FORGETTING * (seen - scatter) * (information > TINY)
        last[:] = level

        windows = self.state["windows"]
        windows *= FADING
        windows[1] *= FADING
        windows += np.array([total, variance, scores.score.sum(axis=0), information])[:, None]
        strength = windows[0] ** 2 / windows[1]
        if not strength.max() > ALARM**2:
            return None
        # A parameter that could explain the scores only by an absurd jump is not to blame.
        widest = WIDEST * np.maximum(self._prior_sd, sd)
        strength *= 1 - 1 / (1 + windows[3] * widest**2)
        if not strength.max() > ALARM**2:
            return None
        error = np.abs(windows[2] / windows[3])[strength.argmax(axis=0), np.arange(len(sd))]
        windows[:] = 0.0
        return np.minimum(2 * error, widest) * (strength.max(axis=0) >= RIVAL**2 * strength.max())


def reopen(P: Array, tracked: slice, sd: Array) -> None:
    """Add jumps of these sds to a covariance: fresh ones, and ones that have had time to mislead the states."""
    misled = P[:, tracked] @ inverse(P[tracked, tracked]) * sd
    P += misled @ misled.T / 2
    P[tracked, tracked] += np.diag(sd**2 / 2)
