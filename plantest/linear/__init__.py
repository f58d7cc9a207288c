"""Observers and Kalman filters for linear systems, given as matrices or as a linearised flowsheet."""

from plantest.linear.system import LinearSystem

__all__ = ["LinearSystem"]
