"""The polynomial extended Kalman filter."""

from plantest.estimators.polynomial.estimator import Polynomial

__all__ = ["Polynomial"]
