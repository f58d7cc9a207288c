"""The loops over rows that tuning needs compiled."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.covariance import correct, spread
from plantest.numerics.dense import cholesky, sandwich
from plantest.numerics.jit import kernel


@kernel
def whitening(covariances: Array) -> Array:
    """inv(L) for each covariance L L' in a stack, with a zero row for each redundant or absent entry."""
    inverses = np.zeros(covariances.shape)
    for k in range(len(covariances)):
        factor, inverse = cholesky(covariances[k]), inverses[k]
        for i in range(len(factor)):
            if factor[i, i] > 0.0:
                inverse[i, i] = 1.0
                for j in range(i):
                    for column in range(j + 1):
                        inverse[i, column] -= factor[i, j] * inverse[j, column]
                for column in range(i + 1):
                    inverse[i, column] /= factor[i, i]
    return inverses


@kernel
def linear_innovations(
    A: Array, C: Array, Q: Array, R: Array, x: Array, P: Array, forcing: Array, readings: Array
) -> tuple[Array, Array, Array]:
    """A linear Kalman filter's innovations and their covariances, and its last predicted covariance."""
    rows, sensors = readings.shape
    innovations, covariances = readings.copy(), np.empty((rows, sensors, sensors))
    for k in range(rows):
        H, noise, innovation = C.copy(), R.copy(), np.zeros(sensors)
        for i in range(sensors):
            for j in range(len(x)):
                innovations[k, i] -= C[i, j] * x[j]
            if np.isnan(readings[k, i]):
                for j in range(len(x)):
                    H[i, j] = 0.0
                for j in range(sensors):
                    noise[i, j] = noise[j, i] = 0.0
            else:
                innovation[i] = innovations[k, i]
        claimed = sandwich(H, P)
        for i in range(sensors):
            for j in range(sensors):
                covariances[k, i, j] = claimed[i, j] + noise[i, j]
        correct(x, P, H, noise, innovation, 1.0)
        moved = forcing[k].copy()
        for i in range(len(x)):
            for j in range(len(x)):
                moved[i] += A[i, j] * x[j]
        x, P = moved, spread(P, A, Q)
    return innovations, covariances, P
