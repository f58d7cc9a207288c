"""Moving-horizon estimation."""

from plantest.estimators.mhe.estimator import Mhe

__all__ = ["Mhe"]
