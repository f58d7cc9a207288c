import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.analysis.scores import scores
from tests.plants import analysed_tanks, batch_reactor, linear_plant, oscillator, tanks

pytestmark = pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")
both_methods = pytest.mark.parametrize("method", ["central", "distributed"])


def frame(time, **columns):
    return pd.DataFrame(columns, index=pd.Index(time, name="time", dtype=float))


@both_methods
@pytest.mark.parametrize(("interpolate", "integral"), [(False, [0, 2, 4, 10]), (True, [0, 2.5, 6, 14])])
def test_inputs_are_held_or_interpolated(method, interpolate, integral):
    unit = pt.Unit("unit")
    unit.derivative(unit.state("x", 0.0), unit.input("u", 0.0))
    plant = pt.Flowsheet("s")
    plant.add(unit)
    plant.input("u", "unit.u", interpolate=interpolate)
    values = [2.0, np.nan, 4.0, 4.0] if interpolate else [np.nan, 2.0, 3.0, 9.0]
    result = pt.estimate(plant, frame([0, 1, 2, 4], u=values), method=method)
    np.testing.assert_allclose(result.mean["unit.x"], integral)


@both_methods
@pytest.mark.parametrize("delay", [0.3, 0.25, 0.04])
def test_a_delayed_reading_counts_as_if_it_had_come_on_time(method, delay):
    def plant(late):
        built = oscillator()
        built.sensor("lab", "unit.x2", 0.01, delay=late)
        return built

    data = pt.simulate(plant(delay), 6.0, seed=1).data
    data["lab"] = data["lab"].iloc[5::5]
    sampled = data["lab"].dropna().set_axis(np.round(data["lab"].dropna().index - delay, 9))
    on_time = pd.concat([data.drop(columns="lab"), sampled], axis=1).sort_index().rename_axis("time")
    late, prompt = (
        pt.estimate(plant(delay), data, method=method),
        pt.estimate(plant(0), on_time, method=method),
    )
    np.testing.assert_allclose(late.mean, prompt.mean.loc[data.index], atol=1e-10)
    np.testing.assert_allclose(late.sd, prompt.sd.loc[data.index], atol=1e-10)
    np.testing.assert_allclose(
        late.innovations["lab"].dropna(), prompt.innovations["lab"].dropna(), atol=1e-10
    )


def test_samples_taken_in_a_long_gap_keep_their_own_times():
    plant = linear_plant([[-1.0]], [[0.0]], [[1.0]], [1.0], [0.1])
    plant.sensor("lab", "unit.x0", 0.1, delay=3.0)
    result = pt.estimate(plant, frame([0, 1e5, 1e5 + 1], u0=0.0, lab=[np.nan, 1.0, 0.5]))
    prior = 0.5
    np.testing.assert_allclose(result.innovations["lab"].iloc[1:], [1.0, 0.5 - prior / (prior + 0.01) / np.e])


@both_methods
@pytest.mark.parametrize("gap", [3.0, 1e2, 1e5])
def test_error_bars_hold_after_a_gap(method, gap):
    plant = tanks()
    simulation = pt.simulate(plant, 80.0, seed=5, excite=False)
    hidden = min(gap, 40.0)  # the plant forgets in less
    kept = (simulation.data.index < 20) | (simulation.data.index >= 20 + hidden)
    data, truth = simulation.data[kept], simulation.truth[kept]
    data.index = truth.index = pd.Index(data.index + (data.index >= 20) * (gap - hidden), name="time")
    result = pt.estimate(plant, data, method=method)
    first = data.index[200]
    assert (result.verdicts == 1).all(axis=None)
    assert 0.025 < result.innovation_sd.loc[first, "LT1"] < 0.04  # the stationary sds are 0.028 and 0.02
    assert scores(result, truth[["tank1.level", "tank2.level"]])["variance_ratio"].between(0.6, 1.6).all()


@both_methods
def test_a_bias_is_found(method):
    plant = tanks()
    plant.sensor("LT.2b", "tank2.level", 0.02)
    data = pt.simulate(plant, 40.0, seed=6).data
    data["LT.2b"] += 0.15
    result = pt.estimate(plant, data, method=method, track=["LT.2b.bias"])
    assert result.sd["LT.2b.bias"].iloc[-1] < 0.005
    assert result.mean["LT.2b.bias"].iloc[-1] == pytest.approx(0.15, abs=3 * result.sd["LT.2b.bias"].iloc[-1])


@both_methods
def test_bounds_hold(method):
    data = pt.simulate(batch_reactor(), 10.0, seed=1).data
    free, bound = (
        pt.estimate(batch_reactor((0.1, 4.5), 6.0, bounds), data, method=method).mean.min(axis=None)
        for bounds in ((None, None), (0, None))
    )
    assert free < 0 <= bound


def test_a_spike_does_not_initialise_a_state():
    plant = analysed_tanks()
    data = pt.simulate(plant, 1.0, seed=1).data
    data.iloc[0, -1] = 50.0
    assert pt.estimate(plant, data).mean["tank1.level"].iloc[0] == pytest.approx(1.0, abs=0.1)


@both_methods
@pytest.mark.parametrize(("name", "published"), [("steps_1s", 0.109), ("random_3s_a", 0.112)])
def test_measured_data_is_predicted_as_well_as_by_a_plain_filter(shared_data, method, name, published):
    result = pt.estimate(pt.flowsheets.tclab(), shared_data / f"tclab/{name}.csv", method=method)
    assert np.sqrt((result.innovations**2).mean(axis=None)) < 1.1 * published
    assert "stuck" not in set(result.set_aside["reason"])
