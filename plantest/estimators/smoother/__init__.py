"""The fixed-interval smoother."""

from plantest.estimators.smoother.runner import Smoother

__all__ = ["Smoother"]
