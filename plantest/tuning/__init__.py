"""Learn noise levels and drifting parameters from data."""

from plantest.tuning.matrices import NoiseFit, als

__all__ = ["NoiseFit", "als"]
