"""The optimum of a window within bounds, by IPOPT."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.estimators.mhe.window import Window

SLACK = 1e-7  # of a state's sd before its row's readings; an excess below this is left to clipping
LARGEST_MULTIPLIER = 100.0  # of one bound, in sds; one that the model and readings contradict gives way
OPTIONS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 200, "mu_strategy": "adaptive"},
}


def bounded_optimum(window: Window, lower: Array, upper: Array) -> Array:
    """The errors that cost least between `lower` and `upper`, by row and state.

    Only bounds that have been crossed enter the programme, and it is solved for their multipliers: so it
    has a few unknowns however large the plant, and is feasible even if the bounds cannot all be met.
    """
    free = errors = window.optimum()
    slack = SLACK * np.sqrt([prior.diagonal().clip(0) for prior in window.priors])
    held = np.zeros((2, *free.shape), dtype=bool)
    while (crossed := (np.array([lower - errors, errors - upper]) > slack) & (slack > 0) & ~held).any():
        held |= crossed
        side, row, state = np.nonzero(held)
        sign, forces = 1.0 - 2 * side, np.zeros((*free.shape, len(side)))
        forces[row, state, np.arange(len(side))] = sign
        response = window.response(forces)
        covariance = sign[:, None] * response[row, state]
        shortfall = np.array([lower - free, free - upper])[held]
        # What exact sensors have fixed, no force can move.
        sd = np.sqrt(covariance.diagonal().clip(0))
        scale = np.divide(1.0, sd, out=np.zeros(len(sd)), where=sd > 10 * slack[row, state])
        errors = free + response @ (
            scale * _multipliers(covariance * np.outer(scale, scale), scale * shortfall)
        )
    return errors.clip(lower, upper)


def _multipliers(correlation: Array, shortfall: Array) -> Array:
    """The p from 0 to `LARGEST_MULTIPLIER` that minimises p' correlation p / 2 - shortfall' p."""
    count = len(shortfall)
    size = 1 << (count - 1).bit_length()
    padded, target, most = np.eye(size), np.zeros(size), np.zeros(size)
    padded[:count, :count], target[:count] = (correlation + correlation.T) / 2, shortfall
    most[:count] = LARGEST_MULTIPLIER * (correlation.diagonal() > 0)
    solution = _solver(size)(p=np.append(padded, target), lbx=0.0, ubx=most)
    return np.array(solution["x"].nonzeros()[:count])


@cache
def _solver(size: int) -> ca.Function:
    multipliers, given, weight = (
        ca.MX.sym("multipliers", size),
        ca.MX.sym("given", size * (size + 1)),
        ca.MX.sym("weight"),
    )
    matrix = ca.reshape(given[: size * size], size, size)
    cost = ca.bilin(matrix, multipliers, multipliers) / 2 - ca.dot(given[size * size :], multipliers)
    hessian = ca.Function("hessian", [multipliers, given, weight, ca.MX(0, 1)], [weight * ca.triu(matrix)])
    return ca.nlpsol(
        "bounds", "ipopt", {"x": multipliers, "p": given, "f": cost}, OPTIONS | {"hess_lag": hessian}
    )
