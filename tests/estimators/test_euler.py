import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plantest as pt
from tests.plants import linear_plant, tanks


def decay(rate, times):
    """dx/dt = -rate x from 1, with a sensor too noisy to matter."""
    plant = linear_plant([[-rate]], [[]], [[1.0]], [0.3], [1e9], initial=[1.0])
    return pt.estimate(plant, pd.DataFrame({"time": times, "y0": 0.0}), method="euler", screen=False)


def test_one_step_is_taken_from_row_to_row():
    result = decay(2.0, [0, 0.1, 0.4])
    assert_allclose(result.mean["unit.x0"], [1, 0.8, 0.8 * 0.4])
    assert_allclose(result.sd["unit.x0"] ** 2, [1, 0.64 + 0.009, 0.16 * 0.649 + 0.027])
    assert result.events.empty


def test_an_unstable_step_is_split_and_says_so():
    result = decay(2.5, [0, 1.0])
    assert result.mean["unit.x0"].iloc[1] == pytest.approx((1 - 2.5 / 3) ** 3)
    assert result.events.to_numpy().tolist() == [[1.0, "split", "unit.x0", 3]]


def test_a_stiff_plant_is_sent_to_another_method():
    with pytest.raises(pt.DivergenceError, match=r"unit\.x0 needs 1e\+06 Euler steps.*--method central"):
        decay(1e6, [0, 1.0])


def test_the_distance_from_the_ekf_is_of_first_order_in_the_step():
    distances = []
    for dt in (0.1, 0.05):
        data = pt.simulate(tanks(), 3, dt, noise=False, changes={"FT": 0.9}).data
        data.iloc[1:, 1:] = np.nan
        euler, exact = (pt.estimate(tanks(), data, method=method).mean for method in ("euler", "central"))
        distances.append((euler - exact).abs().to_numpy().max())
    assert distances[0] / distances[1] == pytest.approx(2, rel=0.03)
