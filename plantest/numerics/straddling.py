"""The mean and the spread of a function that jumps within the error bars: a reading, an output or a discrete update."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from plantest.arrays import Array
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.compiled import Differentiated
from plantest.numerics.ensemble import results_of, settle_all
from plantest.numerics.flow import Flow
from plantest.numerics.nearness import near_point
from plantest.numerics.root import Root

POINTS = 512
WIDER, FEW = (
    2.0,
    3,
)  # up to this few directions, the points lie so much wider and are weighted, to reach the tails


class Fit(NamedTuple):
    """g(x) = `mean` + `slope` (x - its mean) + an independent error of covariance `residual`."""

    mean: Array
    slope: Array
    residual: Array


def straddled(flow: Flow, column: str, point: Array, P: Array) -> Fit | None:
    """The fit of one of the flow's functions about a consistent point; or None if none of its switches is near.

    The points differ only in the directions that move those switches. In the others the mean slope holds.
    """
    switches = flow.switches
    if switches is None or not switches.acting[column].any():
        return None
    near = near_point(
        switches.surfaces, switches.staircase, switches.acting[column], point, np.array(P, order="C")
    )
    if not near.any():
        return None
    slopes = flow.linearised(switches.surfaces, point)[1]
    cross = P @ slopes.T
    root = Root.of(slopes[near] @ cross[:, near])
    if not len(root.pivots):
        return None
    function: Differentiated = getattr(flow.functions, column)
    spread, (errors, weights) = root.regression(cross[:, near]) @ root.factor, _lattice(len(root.pivots))
    points, limits = np.tile(point, (len(errors), 1)), flow.dae.limits[:, : flow.size]
    points[:, : flow.size] = (point[: flow.size] + errors @ spread.T).clip(limits[LOWER], limits[UPPER])
    settle_all(flow.dae, points)
    results, centre = results_of(function, points), results_of(function, point[None])[0]
    results = np.where(np.isfinite(results), results - centre, 0.0)
    mean, slope = weights @ results, np.zeros((function.size, flow.size))
    slope[tuple(function.pattern)] = (centre + mean)[function.size :]
    moved = (results - mean)[:, : function.size]
    effects = (moved.T * weights) @ errors
    left = moved - errors @ effects.T
    slope += root.slope(effects - slope @ spread) @ slopes[near]
    fit = Fit((centre + mean)[: function.size], slope, (left.T * weights) @ left)
    # The rows that do not jump here keep their tangent, as they would without the switch.
    smooth, (values, tangent) = switches.jumps[column] @ near == 0, flow.linearised(function, point)
    fit.mean[smooth], fit.slope[smooth] = values[smooth], tangent[smooth]
    fit.residual[smooth] = fit.residual[:, smooth] = 0.0
    return fit


@cache
def _lattice(count: int) -> tuple[Array, Array]:
    """Points that fill `count` directions evenly, and weights under which they have mean zero and covariance one."""
    half = max(POINTS // 2, 4 * count)
    numbers = np.arange(2, 20 * count + 2)
    primes = numbers[(numbers[:, None] % numbers == 0).sum(axis=1) == 1][: count - 1]
    shares = np.outer(np.arange(half) + 0.5, [0.5 / half, *np.sqrt(primes)]) % 1.0
    width = WIDER if count <= FEW else 1.0
    errors = width * ndtri(np.vstack([shares, 1 - shares]))
    weights = np.exp(-0.5 * (1 - width**-2) * (errors**2).sum(axis=1))
    weights /= weights.sum()
    return np.linalg.solve(np.linalg.cholesky((errors.T * weights) @ errors), errors.T).T, weights
