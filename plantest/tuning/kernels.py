"""The loops over rows that tuning needs compiled."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.covariance import correct, spread
from plantest.numerics.dense import cholesky
from plantest.numerics.jit import kernel


@kernel
def whitening(covariance: Array) -> Array:
    """inv(L) for the covariance L L', with a zero row for each redundant or absent entry."""
    factor, inverse = cholesky(covariance), np.zeros(covariance.shape)
    for i in range(len(factor)):
        if factor[i, i] > 0.0:
            inverse[i, i] = 1.0
            for j in range(i):
                for column in range(j + 1):
                    inverse[i, column] -= factor[i, j] * inverse[j, column]
            for column in range(i + 1):
                inverse[i, column] /= factor[i, i]
    return inverse


@kernel
def linear_innovations(
    A: Array, C: Array, Q: Array, R: Array, x: Array, P: Array, forcing: Array, readings: Array
) -> tuple[Array, Array]:
    """A linear Kalman filter's whitened innovations, and its last predicted covariance."""
    rows, sensors = readings.shape
    white = readings.copy()
    for k in range(rows):
        H, noise = C.copy(), R.copy()
        for i in range(sensors):
            for j in range(len(x)):
                white[k, i] -= C[i, j] * x[j]
            if np.isnan(readings[k, i]):
                white[k, i] = 0.0
                for j in range(len(x)):
                    H[i, j] = 0.0
                for j in range(sensors):
                    noise[i, j] = noise[j, i] = 0.0
        correct(x, P, H, noise, white[k], 1.0)
        moved = forcing[k].copy()
        for i in range(len(x)):
            for j in range(len(x)):
                moved[i] += A[i, j] * x[j]
        x, P = moved, spread(P, A, Q)
    return white, P
