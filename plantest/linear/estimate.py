"""The result of a linear Kalman filter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plantest.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearEstimate:
    """Frames by time and name, and the matrices behind them with the row as their first axis.

    `mean`, `covariance` and `gain` are the filter form: they have used the row's readings. `predicted` and
    `predicted_covariance` are the predictor form: they have used only earlier rows.
    """

    mean: pd.DataFrame
    covariance: Array
    predicted: pd.DataFrame
    predicted_covariance: Array
    gain: Array
    innovations: pd.DataFrame
    innovation_covariance: Array

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviation of the error in `mean`."""
        return _spread(self.covariance, self.mean)

    @property
    def innovation_sd(self) -> pd.DataFrame:
        """The standard deviation that the filter expects of each innovation."""
        return _spread(self.innovation_covariance, self.innovations)


def _spread(covariances: Array, like: pd.DataFrame) -> pd.DataFrame:
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    return pd.DataFrame(np.sqrt(variances.clip(0)), index=like.index, columns=like.columns)
