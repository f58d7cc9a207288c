"""The weighted least-squares problem that a run of a filter poses for its noise levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantest.arrays import Array, Indices
from plantest.tuning.autocovariance import Products, Spread, bands, products, screened, spread_of
from plantest.tuning.sensitivity import ErrorModel, Response, reading_cycle, response

MOST_LAGS, LEAST_LAGS = 400, 15
SETTLING_SHARE, MOST_SETTLING = 0.1, 100  # of the record, and rows


@dataclass(frozen=True, eq=False)
class Evidence:
    """Changing the levels by d leaves the weighted misfit `misfit` - 2 `score`' d + d' `information` d.

    `terms` counts the autocovariances, and so is the misfit that chance alone would give.
    """

    information: Array
    score: Array
    misfit: float
    terms: int

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.information + other.information,
            self.score + other.score,
            self.misfit + other.misfit,
            self.terms + other.terms,
        )

    def scaled(self, scale: Array) -> tuple[Array, Array]:
        """The information and the score for changes in units of `scale`.

        Both are discounted by as much as the best fit leaves more than chance would.
        """
        information, score = self.information * np.outer(scale, scale), self.score * scale
        left = self.misfit - float(score @ inverse(information) @ score)
        dispersion = max(1.0, left / max(self.terms - len(scale), 1))
        return information / dispersion, score / dispersion


def inverse(information: Array) -> Array:
    """The covariance of the estimates: huge, but finite, in directions without information."""
    size = np.sqrt(np.maximum(np.diag(information), 1e-100))
    units = np.outer(size, size)
    return np.linalg.inv(information / units + 1e-10 * np.eye(len(size))) / units


def weigh(measured: Products, modelled: Response, spread: Spread) -> Evidence:
    """Set measured against modelled autocovariances, each weighted by the inverse of its variance."""
    identity = np.eye(len(spread.variance))
    weights = measured.counts / np.outer(spread.variance, spread.variance)
    weights[0] *= np.triu(1 - identity) + identity / spread.of_squares
    excess = measured.sums / np.maximum(measured.counts, 1.0) - modelled.expected
    root = np.sqrt(weights).ravel()
    design, residual = modelled.by_level.reshape(-1, len(root)) * root, excess.ravel() * root
    return Evidence(design @ design.T, design @ residual, float(residual @ residual), int((root > 0).sum()))


def record_response(model: ErrorModel, white: Array, rows: int, lags: int | None = None) -> Response:
    """The response for a record of `rows` rows that is read like `white`. A longer one gets more lags."""
    cycle = reading_cycle(np.isfinite(white))
    edges = bands(lags or max(min(rows // 20, MOST_LAGS), LEAST_LAGS, 3 * len(cycle)))
    return response(model, cycle, edges, rows / 2)


def trimmed(white: Array) -> Array:
    """A record's whitened innovations, less its outliers and the rows in which the filter forgets its start."""
    settled = min(int(SETTLING_SHARE * len(white)), MOST_SETTLING)
    return np.concatenate([np.full((settled, white.shape[1]), np.nan), screened(white[settled:])])


def weigh_record(white: Array, responses: Sequence[tuple[int, Response]]) -> Evidence:
    """The evidence of a whole record. Each response serves the rows that are nearest to its own."""
    spread, places = spread_of(white), np.array([row for row, _ in responses])
    limits: Indices = np.concatenate([[0], (places[1:] + places[:-1]) // 2, [len(white)]])
    stretches = []
    for (_, modelled), start, stop in zip(responses, limits[:-1], limits[1:], strict=True):
        first = max(0, start - modelled.edges[-1])
        stretches.append(weigh(products(white[first:stop], modelled.edges, start - first), modelled, spread))
    return sum(stretches[1:], stretches[0])
