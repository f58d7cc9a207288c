import numpy as np
import pytest

import plantest as pt
from plantest.estimators.contract import ABSENT, SPIKE, STUCK, USED
from tests.plants import linear_plant, tanks

pytestmark = [
    pytest.mark.parametrize("method", ["central", "distributed"]),
    pytest.mark.filterwarnings("ignore::plantest.PlantestWarning"),
]
LEVELS = ["tank1.level", "tank2.level"]


@pytest.fixture(scope="module")
def simulation():
    return pt.simulate(tanks(), 60.0, seed=4)


def rmse(result, simulation):
    return np.sqrt(((result.mean[LEVELS] - simulation.truth[LEVELS]) ** 2).to_numpy().mean())


def test_clean_data_is_left_alone(method, simulation):
    assert (pt.estimate(tanks(), simulation.data, method=method).verdicts == USED).all(axis=None)


@pytest.mark.parametrize("rows", [[0], [1], [2, 3], [100], [100, 101], [100, 102, 104]], ids=str)
@pytest.mark.parametrize("size", [2.0, -1e6])
def test_spikes_count_as_missing(method, simulation, rows, size):
    spiked, told = simulation.data.iloc[:150].copy(), simulation.data.iloc[:150].copy()
    spiked.iloc[rows, 1] += size * np.linspace(1, 1.1, len(rows))
    told.iloc[rows, 1] = np.nan
    result = pt.estimate(tanks(), spiked, method=method)
    assert list(np.flatnonzero(result.verdicts["LT1"] == SPIKE)) == rows
    assert result.innovations["LT1"].iloc[rows].notna().all()
    np.testing.assert_allclose(result.mean, pt.estimate(tanks(), told, method=method, screen=False).mean)


def test_smaller_spikes_are_caught_once_there_have_been_some(method, simulation):
    data = simulation.data.copy()
    clean = pt.estimate(tanks(), data, method=method)
    small = 4.7 * clean.innovation_sd["LT1"] - clean.innovations["LT1"]
    data.iloc[[100, 300, 500], 1] += [small.iloc[100], 1.0, small.iloc[500]]
    verdicts = pt.estimate(tanks(), data, method=method).verdicts["LT1"]
    assert list(verdicts.iloc[[100, 300, 500]]) == [USED, SPIKE, SPIKE]


def test_the_reading_after_a_spike_that_got_through_is_not_blamed(method):
    plant = linear_plant([[-0.1]], [[0.0]], [[1.0]], [1.0], [0.0])
    data = pt.simulate(plant, 5.0, seed=0).data
    clean = pt.estimate(plant, data, method=method)
    sd, innovation = clean.innovation_sd["y0"].iloc[30], clean.innovations["y0"].iloc[30]
    data.iloc[30, 1] += 4.5 * sd - innovation
    data.iloc[31:, 1] += data.iloc[30, 1] - 6.5 * sd - data.iloc[31, 1]
    result = pt.estimate(plant, data, method=method)
    assert result.innovations["y0"].iloc[31] < -6 * sd
    assert (result.verdicts == USED).all(axis=None)


@pytest.mark.parametrize("start", [0, 200])
def test_a_stuck_sensor_is_set_aside_until_it_moves(method, simulation, start):
    data = simulation.data.copy()
    data.iloc[start : start + 200, 1] = data.iloc[start, 1]
    result = pt.estimate(tanks(), data, method=method)
    (run,) = result.set_aside.itertuples()
    assert (run.tag, run.reason, run.end) == ("LT1", "stuck", data.index[start + 199])
    assert run.count >= (195 if start else 170)
    assert (result.verdicts["LT1"].iloc[start + 200 :] == USED).all()


@pytest.mark.parametrize("quantum", [0.01, 0.05, 0.1, 0.3, 1.0])
def test_a_coarse_sensor_is_not_stuck(method, simulation, quantum):
    data = simulation.data.assign(LT1=(simulation.data["LT1"] / quantum).round() * quantum)
    verdicts = pt.estimate(tanks(), data, method=method).verdicts["LT1"]
    assert not (verdicts == STUCK).any()
    assert (verdicts == USED).mean() > 0.98


def test_a_column_that_was_filled_forward_counts_each_reading_once(method, simulation):
    slow = simulation.data.assign(LT2=simulation.data["LT2"].iloc[::10])
    result, told = (pt.estimate(tanks(), data, method=method) for data in (slow.ffill(), slow))
    assert (result.verdicts["LT2"].iloc[100:] == told.verdicts["LT2"].iloc[100:]).all()
    assert (result.verdicts["LT2"] == ABSENT).mean() > 0.8
    assert rmse(result, simulation) < 1.1 * rmse(told, simulation)
    assert any("LT2" in note and "repeat" in note for note in result.notes)


@pytest.mark.parametrize("jump", [0.3, 10.0])
def test_an_upset_is_believed_at_its_third_reading(method, simulation, jump):
    data = simulation.data.iloc[:300].copy()
    data.iloc[200:, 2] += jump
    result, unguarded = (pt.estimate(tanks(), data, method=method, screen=on) for on in (True, False))
    assert list(np.flatnonzero(result.verdicts["LT2"] != USED)) == [200, 201]
    np.testing.assert_allclose(result.mean[LEVELS].iloc[-1], unguarded.mean[LEVELS].iloc[-1], atol=0.01)


def test_a_sensor_that_turns_noisy_is_not_locked_out(method, simulation):
    data = simulation.data.copy()
    data.iloc[200:, 1] += np.random.default_rng(0).normal(0, 0.3, 401)
    assert (pt.estimate(tanks(), data, method=method).verdicts["LT1"].iloc[260:] == USED).mean() > 0.97


def test_a_wrong_start_costs_one_reading_at_most(method, simulation):
    plant = tanks()
    plant.set("tank*.level", 3.0)
    verdicts = pt.estimate(plant, simulation.data, method=method).verdicts
    assert (verdicts.iloc[0 if method == "central" else 1 :] == USED).all(axis=None)
