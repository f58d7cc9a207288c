"""The measured side of autocovariance least squares: products of a filter's whitened innovations.

Each row is whitened by the covariance that the filter claimed for it. A filter that is right then gives the
identity at lag zero and nothing at other lags, whatever the gaps, the operating point and the start.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from plantest.arrays import Array, Indices

SINGLE_LAGS, WIDENING = 8, 1.4  # lags stand alone at first; later ones are pooled in bands that widen
OUTLYING = 4.5  # sds
TRANSIENT_ROWS = 10  # rows in which a filter is still shaking off an outlier
BULK = 0.8  # the quantile that measures a sensor's spread without its outliers


class Products(NamedTuple):
    """By band of lags, later sensor and earlier sensor: sums of products, and how many each sum holds."""

    sums: Array
    counts: Array


class Spread(NamedTuple):
    """By sensor, the variance of the whitened innovations, and that of their squares once scaled by it."""

    variance: Array
    of_squares: Array


def bands(lags: int) -> Indices:
    """The edges of bands that cover the lags from 0 to `lags` - 1."""
    edges = list(range(min(lags, SINGLE_LAGS) + 1))
    while edges[-1] < lags:
        edges.append(min(lags, round(edges[-1] * WIDENING)))
    return np.array(edges)


def screened(white: Array) -> Array:
    """`white` less the rows of spikes and jumps, and of the filter's recovery from them."""
    if not white.size:
        return white
    size = np.sort(np.abs(white), axis=0)
    count = np.isfinite(white).sum(axis=0)
    bulk = np.nan_to_num(size[(BULK * count).astype(int), np.arange(white.shape[1])])
    outlying = (np.abs(white) > OUTLYING * np.maximum(1.0, bulk / ndtri(0.5 + BULK / 2))).any(axis=1)
    shaken = np.convolve(outlying, np.ones(TRANSIENT_ROWS))[: len(white)] > 0
    # Where outliers are the rule, leaving out their echoes would leave out the record.
    return np.where((shaken if shaken.mean() < 0.5 else outlying)[:, None], np.nan, white)


def spread_of(white: Array) -> Spread:
    """What weights the autocovariances. It departs from 1 and 2 only by more than chance would explain.

    Weights that followed the chance scatter of the very products they weight would bias the fit.
    """
    count = np.maximum(np.isfinite(white).sum(axis=0), 1)
    variance = np.nansum(white**2, axis=0) / count
    variance[variance == 0] = 1.0
    of_squares = np.nansum((white**2 / variance - 1) ** 2, axis=0) / count
    excess = np.log(variance)
    excess *= np.clip(np.abs(excess) / np.sqrt(2 / count) / 2 - 1, 0, 1)
    return Spread(np.exp(excess), np.maximum(2.0, of_squares - 2 * np.sqrt(56 / count)))


def products(white: Array, edges: Indices, start: int = 0) -> Products:
    """The products of the rows from `start` on with the rows before them."""
    present = np.isfinite(white)
    return Products(
        _pooled(np.where(present, white, 0.0), edges, start), _pooled(present.astype(float), edges, start)
    )


def autocorrelations(white: Array, lags: int) -> Array:
    """By lag from 1 on and by sensor; a sensor's lags count its own readings."""
    result = np.full((lags, white.shape[1]), np.nan)
    for sensor, column in enumerate(white.T):
        values = column[np.isfinite(column)]
        if energy := values @ values:
            for lag in range(1, min(lags + 1, len(values))):
                result[lag - 1, sensor] = values[lag:] @ values[:-lag] / energy
    return result


def _pooled(values: Array, edges: Indices, start: int) -> Array:
    totals = np.concatenate([np.zeros((1, values.shape[1])), np.cumsum(values, axis=0)])
    up_to = totals[np.maximum(np.arange(start, len(values)) + 1 - edges[:, None], 0)]
    return values[start:].T @ (up_to[:-1] - up_to[1:])
