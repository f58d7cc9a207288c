"""The particle filter."""

from plantest.estimators.particle.estimator import Particle

__all__ = ["Particle"]
