import numpy as np
import pandas as pd
import pytest

import plantest as pt
from tests.plants import analysed_tanks, linear_plant, oscillator, tanks, untidy_record

pytestmark = pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")


def fed(estimator, data):
    return [estimator.update(time, row) for time, row in data.iterrows()]


def assert_last_row(estimate, result):
    assert estimate.time == result.mean.index[-1]
    np.testing.assert_allclose(estimate.mean, result.mean.iloc[-1], rtol=0, atol=1e-9)
    np.testing.assert_allclose(estimate.sd, result.sd.iloc[-1], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "distributed"}, {"adapt": True, "track": ["tank1.valve", "LT2.bias"]}]
)
def test_each_estimate_is_that_of_the_rows_so_far(settings, tmp_path):
    plant, path = analysed_tanks(), tmp_path / "filter.npz"
    data = untidy_record(plant, 330)
    data.iloc[0, -1] = 9.0  # a spike in what initialises a state
    estimates, estimator = [], pt.OnlineEstimator(plant, **settings)
    for part in (data.iloc[:0], data.iloc[:2], data.iloc[2:280], data.iloc[280:]):
        estimates += fed(estimator, part)
        if len(estimates):
            estimator.forecast(0.3, inputs={"FT": 0.9})
        estimator.save(path)
        estimator = pt.OnlineEstimator.load(path, plant, **settings)
    for rows in (1, 5, 166, 167, 330):
        assert_last_row(estimates[rows - 1], pt.estimate(plant, data.iloc[:rows], **settings))


def test_innovations_and_what_is_set_aside_are_those_of_a_batch_run():
    plant = tanks()
    data = untidy_record(plant, 120)
    estimates, result = fed(pt.OnlineEstimator(plant), data), pt.estimate(plant, data)
    innovations = pd.DataFrame([each.innovations for each in estimates])[["LT1", "LT2"]]
    np.testing.assert_allclose(innovations, result.innovations, atol=1e-12)
    spikes = {(each.time, tag) for each in estimates for tag in each.set_aside}
    assert spikes and spikes == set(result.verdicts.stack().loc[lambda verdict: verdict == 2].index)


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_a_result_handed_in_late_counts_as_on_time(method):
    plant = tanks()
    data = pt.simulate(plant, 40.0, seed=3).data
    results = {3.0: 1.0, 12.34: 1.05, 25.0: 0.95}
    estimator = pt.OnlineEstimator(plant, max_lateness=15.0, method=method)
    for time, row in data.drop(columns="LT2").iterrows():
        estimate = estimator.update(time, row)
        for taken in [taken for taken in results if time - 0.1 < taken + 14.85 <= time]:
            estimate = estimator.update(taken, {"LT2": results[taken]})
            assert list(estimate.innovations) == ["LT2"]
    on_time = pd.concat([data.drop(columns="LT2"), pd.Series(results, name="LT2")], axis=1).sort_index()
    assert_last_row(estimate, pt.estimate(plant, on_time.rename_axis("time"), method=method))
    with pytest.raises(pt.InputError, match=r"too late now, at 40\.0\. Raise max_lateness, which is 15"):
        estimator.update(24.0, {"LT2": 1.0})


def test_memory_is_bounded(tmp_path):
    plant, sizes = analysed_tanks(), []
    data, estimator = pt.simulate(plant, 150.0, seed=1).data, pt.OnlineEstimator(plant)
    for start in range(0, 1500, 50):
        fed(estimator, data.iloc[start : start + 50])
        estimator.save(tmp_path / "filter.npz")
        sizes.append((tmp_path / "filter.npz").stat().st_size)
    assert max(sizes[15:]) < 1.2 * max(sizes[:15])


def test_a_forecast_follows_the_closed_form():
    a, noise = -0.5, 0.3
    estimator = pt.OnlineEstimator(linear_plant([[a]], [[1.0]], [[1.0]], [noise], [0.1]))
    now = estimator.update("2024-03-01T12:00:00+01:00", {"u0": 1.0, "y0": 0.4})
    forecast = estimator.forecast(2.5, 1.0, inputs={"u0": 2.0})
    decay = np.exp(a * np.array([1.0, 2.0, 2.5]))
    variance = now.sd.iloc[0] ** 2 * decay**2 + noise**2 * (decay**2 - 1) / (2 * a)
    np.testing.assert_allclose(forecast.mean["unit.x0"], 4.0 + (now.mean.iloc[0] - 4.0) * decay)
    np.testing.assert_allclose(forecast.sd["unit.x0"], np.sqrt(variance))
    assert forecast.mean.index[-1] == pd.Timestamp("2024-03-01T11:00:02.5Z")


def test_stamps_survive_saving(tmp_path):
    plant = oscillator()
    data = pt.simulate(plant, 2.0, seed=1).data
    data.index = pd.date_range("2024-10-27 01:59:59", periods=21, freq="100ms", tz="Europe/Rome", name="time")
    estimator = pt.OnlineEstimator(plant)
    fed(estimator, data.iloc[:9])
    estimator.save(tmp_path / "filter")
    estimates = fed(pt.OnlineEstimator.load(tmp_path / "filter", plant), data.iloc[9:])
    assert_last_row(estimates[-1], pt.estimate(plant, data))


def test_a_row_that_blows_the_model_up_is_not_taken():
    plant = tanks()
    data, estimator = pt.simulate(plant, 2.0, seed=1).data, pt.OnlineEstimator(plant)
    fed(estimator, data.iloc[:10])
    with pytest.raises(pt.DivergenceError):
        estimator.update(0.45, {"FT": -1e300})
    assert_last_row(fed(estimator, data.iloc[10:])[-1], pt.estimate(plant, data))


@pytest.mark.parametrize(
    ("time", "values", "message"),
    [
        (2.0, {"LT11": 1.0}, "no tag 'LT11'. Did you mean LT1"),
        (2.0, {"LT1": "Bad"}, "LT1 must be a number"),
        (2.0, [1.0], "dict or Series"),
        (float("nan"), {}, "must be a number, a datetime"),
        ("03/04/2024", {}, "ISO 8601"),
        ("2024-03-04", {}, "times are numbers"),
        (0.5, {}, "before the first"),
    ],
)
def test_bad_rows_are_named(time, values, message):
    estimator = pt.OnlineEstimator(tanks())
    estimator.update(1.0, {"FT": 0.5, "LT1": None})
    with pytest.raises(pt.InputError, match=message):
        estimator.update(time, values)


def test_a_saved_filter_is_for_its_own_plant_and_settings(tmp_path):
    estimator = pt.OnlineEstimator(tanks(), max_lateness=2.0)
    estimator.update(0.0, {"FT": 0.5})
    estimator.save(tmp_path / "filter")
    for plant, settings, message in [
        (tanks(1), {}, "only one has the tag LT2"),
        (tanks(), {"screen": False}, "the setting screen"),
        (tanks(), {"max_lateness": 3.0}, "max_lateness 2"),
    ]:
        with pytest.raises(pt.InputError, match=message):
            pt.OnlineEstimator.load(tmp_path / "filter", plant, **settings)


def test_a_first_row_without_an_input_is_pointed_out():
    with pytest.warns(pt.PlantestWarning, match="first row has no FT"):
        pt.OnlineEstimator(tanks()).update(0.0, {"LT1": 1.0})
