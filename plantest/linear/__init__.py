"""Observers and Kalman filters for linear systems, given as matrices or as a linearised flowsheet."""

from plantest.linear.bucy import kalman_bucy
from plantest.linear.disturbance import with_disturbances
from plantest.linear.estimate import LinearEstimate
from plantest.linear.feedback import closed_loop, lq_gain, state_feedback
from plantest.linear.gramians import controllability_gramian, observability_gramian
from plantest.linear.initial import initial_state
from plantest.linear.kalman import kalman_filter
from plantest.linear.observer import Observer, deadbeat, luenberger, open_loop
from plantest.linear.simulation import simulate
from plantest.linear.stationary import StationaryFilter, stationary_filter
from plantest.linear.system import LinearSystem
from plantest.linear.whiteness import whiteness_alarm

__all__ = [
    "LinearEstimate",
    "LinearSystem",
    "Observer",
    "StationaryFilter",
    "closed_loop",
    "controllability_gramian",
    "deadbeat",
    "initial_state",
    "kalman_bucy",
    "kalman_filter",
    "lq_gain",
    "luenberger",
    "observability_gramian",
    "open_loop",
    "simulate",
    "state_feedback",
    "stationary_filter",
    "whiteness_alarm",
    "with_disturbances",
]
