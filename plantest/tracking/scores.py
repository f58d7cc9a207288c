"""What each row says about the error of a filter's tracked parameters.

In a filter that is right, the corrections d of the parameters are white, and their covariance V is what the
row took off the parameters' covariance P. A lasting error e gives them the mean V inv(P) e. So the score
inv(P) d has the variance inv(P) V inv(P), which is also its slope in e. That needs nothing but the estimates
and their covariance, and so holds for a part too, whatever its neighbours told it.
"""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array

RIDGE = 1e-9  # on the correlations, so that a parameter that is known exactly does no harm
TINY = 1e-100


class Scores(NamedTuple):
    """A row for each step and a column for each parameter. `gain` is the share of an error that it removes."""

    score: Array
    information: Array
    gain: Array


def inverse(P: Array) -> Array:
    """The inverse of a covariance, or of each in a stack, however it is scaled."""
    sd = np.sqrt(P.diagonal(0, -2, -1) + TINY)
    scale = sd[..., None] * sd[..., None, :]
    return np.linalg.inv(P / scale + RIDGE * np.eye(P.shape[-1])) / scale


def scores_of(times: Array, means: Array, covariances: Array, drift: Array) -> Scores:
    """The scores of the steps between these rows."""
    P = covariances[:-1] + (times[1:] - times[:-1])[:, None, None] * np.diag(drift**2)
    precision = inverse(P)
    gain = precision @ (P - covariances[1:])
    information = np.maximum((gain * precision).sum(axis=2), 0.0)
    score = (precision @ (means[1:] - means[:-1])[..., None])[..., 0]
    return Scores(score * (information > 0), information, gain.diagonal(0, 1, 2))
