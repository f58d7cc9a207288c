"""The least-squares problem of recursive ALS: the evidence of all blocks so far, the older ones fading."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.tuning.autocovariance import Spread, products, spread_of
from plantest.tuning.evidence import weigh
from plantest.tuning.program import Program
from plantest.tuning.search import best_levels
from plantest.tuning.sensitivity import Response

LEAST_STEP_RATIO = 0.1
LEAST_FOR_OFFSET = 15  # readings


class Posterior(NamedTuple):
    """The present levels, and the `information` and `score` of the past, for changes in shares of them."""

    levels: Array
    information: Array
    score: Array


class FadingFit:
    """Fits block after block. With `centred` it ignores lasting offsets, which tell of a moving parameter."""

    def __init__(self, prior: Array, forgetting: float, centred: bool) -> None:
        self._prior, self._forgetting, self._centred = prior, forgetting, centred
        self._program = Program(len(prior))

    def updated(self, posterior: Posterior, modelled: Response, white: Array) -> Posterior | None:
        """The posterior after a block of whitened innovations, or None if the solve fails."""
        count = np.isfinite(white).sum(axis=0)
        each = self._centred * (count > LEAST_FOR_OFFSET) / np.maximum(count, 1)
        white = white - each * np.nansum(white, axis=0)
        spread, measured = spread_of(white), products(white, modelled.edges)
        # Taking out the mean lowers every autocovariance by that mean's variance.
        measured = measured._replace(sums=measured.sums + np.diag(each * spread.variance) * measured.counts)
        evidence, ones = weigh(measured, modelled, spread), np.ones(len(self._prior))
        if not np.isfinite(evidence.information).all():
            return None
        information, score = evidence.scaled(ones)

        # Innovations that have grown get less weight, and so must the past of the levels that they show.
        usual = weigh(measured, modelled, Spread(np.ones(len(count)), spread.of_squares)).information
        trust = np.minimum((np.diag(information) + 1e-30) / (np.diag(usual) + 1e-30), 1.0)
        kept = (1 - self._forgetting) ** len(white)
        information = information + kept * posterior.information * np.outer(trust, trust)
        score = score + kept * posterior.score * trust**2
        prior = self._prior / posterior.levels
        shares, _ = best_levels(self._program, information, score, ones, prior, LEAST_STEP_RATIO)
        if shares is None:
            return None
        unspent = score - information @ (shares - 1)
        return Posterior(posterior.levels * shares, information * np.outer(shares, shares), unspent * shares)
