from importlib import import_module

import numpy as np
import pytest

import plantest as pt
from plantest.cli.main import main
from plantest.data.tuning_file import read_tuning


@pytest.fixture
def unit_by_unit(monkeypatch):
    """A distributed tuning treats any plant as a large one."""
    monkeypatch.setattr(import_module("plantest.runs.tune"), "MOST_TUNED_WHOLE", 0)


def assert_finds(tuned, truth, share):
    levels = tuned.levels.loc[list(truth)]
    np.testing.assert_allclose(levels.value, list(truth.values()), rtol=share)
    assert (abs(levels.value - list(truth.values())) < levels.high - levels.low).all()


@pytest.mark.usefixtures("unit_by_unit")
@pytest.mark.parametrize("method", ["central", "distributed"])
def test_a_dae_with_a_moving_operating_point(cascade, history, true_levels, poor_guess, method):
    tuned = pt.tune(cascade, history.data.loc[:350], tuning=poor_guess, method=method)
    assert_finds(tuned, true_levels, 0.15)
    assert tuned.before["L"][1] > 0.5
    assert (tuned.after.abs().max() < 4 / np.sqrt(tuned.readings)).all()


def test_a_small_plant_is_tuned_whole_and_so_finds_noise_that_shows_only_downstream():
    source, vessel, plant = pt.Unit("source"), pt.Unit("vessel"), pt.Flowsheet("s")
    x, y = source.state("x", 0.0, noise=0.5), vessel.state("y", 0.0)
    source.derivative(x, -0.3 * x)
    source.outlet("out", x=x)
    vessel.derivative(y, vessel.inlet("into", ["x"]).x - y)
    plant.add(source, vessel)
    plant.connect("source.out", "vessel.into")
    plant.sensor("Y", "vessel.y", 0.1)
    data = pt.simulate(plant, 1000, 0.5, seed=1).data
    tuned = pt.tune(plant, data, tuning=pt.Tuning({"source.x": 0.05}), method="distributed")
    assert_finds(tuned, {"source.x": 0.5, "Y": 0.1}, 0.1)
    assert len(pt.estimate(plant, data[:5], tuning=tuned.tuning, method="distributed").filters) == 2


def test_gaps_spikes_and_a_slow_sensor(cascade, history, true_levels, poor_guess):
    data, random = history.data.copy(), np.random.default_rng(0)
    data.loc[random.random(len(data)) < 0.005, "L"] += 3.0
    data.loc[random.random(len(data)) < 0.3, "L"] = data.loc[300:350, ["L", "FO"]] = np.nan
    data.loc[np.arange(len(data)) % 4 > 0, "FO"] = np.nan
    assert_finds(pt.tune(cascade, data, tuning=poor_guess), true_levels, 0.3)


def test_a_drift_is_learnt_and_the_prior_is_where_the_record_ended(cascade):
    walk = 1.0 + np.cumsum(np.random.default_rng(1).normal(0, 0.01 * 0.1**0.5, 4001))
    watched = cascade.copy()
    watched.sensor("L2", "lower.level", 0.01)
    data = pt.simulate(watched, 400, seed=4, changes={"lower.valve": lambda t: walk[round(10 * t)]}).data
    tuned = pt.tune(watched, data, track=["lower.valve"])
    assert_finds(tuned, {"lower.valve": 0.01}, 0.15)
    assert tuned.tuning.track["lower.valve"]["value"] == pytest.approx(walk[-1], abs=0.02)


@pytest.mark.parametrize("dt", [0.25, 1.0, 2.0])
def test_a_discrete_time_unit_read_at_any_rate(dt):
    unit, plant = pt.Unit("filter", period=1.0), pt.Flowsheet("s")
    x = unit.state("x", 0.0, noise=0.3)
    unit.update(x, 0.9 * x)
    plant.add(unit)
    plant.sensor("y", "filter.x", 0.3)
    data = pt.simulate(plant, 3000 * dt, dt, seed=1).data
    tuned = pt.tune(plant, data, tuning=pt.Tuning({"filter.x": 3.0}, {"y": 0.03}))
    assert_finds(tuned, {"filter.x": 0.3, "y": 0.3}, 0.15)


def test_share_and_hold(cascade, history):
    tuned = pt.tune(cascade, history.data.loc[:100], share=["*.level"], fix=["FO"])
    assert dict(tuned.levels.members) == {"*.level": ("upper.level", "lower.level"), "L": ("L",)}
    assert tuned.tuning.sensor_sd["FO"] == 0.005
    assert tuned.tuning.noise["lower.level"] / tuned.tuning.noise["upper.level"] == pytest.approx(0.75, 1e-3)


@pytest.mark.usefixtures("unit_by_unit")
@pytest.mark.parametrize("method", ["central", "distributed"])
def test_what_no_reading_shows_keeps_its_guess(cascade, history, method):
    tuned = pt.tune(cascade, history.data.loc[:100].assign(FO=np.nan), method=method)
    unseen = tuned.levels.loc[["lower.level", "FO"]]
    np.testing.assert_allclose(unseen.value, [0.03, 0.005], rtol=1e-3)
    assert not unseen.determined.any() and (unseen.high == np.inf).all()


def test_a_drift_is_not_taken_for_its_parameter(cascade, history):
    tuned = pt.tune(cascade, history.data.loc[:30].assign(FO=np.nan), track=["lower.valve"])
    assert tuned.levels.loc["lower.valve", "kind"] == "drift"
    assert "the drift of lower.valve: The sensors do not show it." in repr(tuned)


def test_noise_that_was_declared_zero_is_pointed_out(cascade, history):
    with pytest.warns(pt.PlantestWarning, match="innovations of L are still correlated"):
        pt.tune(cascade, history.data.loc[:200], tuning=pt.Tuning(sensor_sd={"L": 0.0}))


@pytest.mark.usefixtures("unit_by_unit")
@pytest.mark.parametrize(
    ("until", "options", "message"),
    [
        (5, {}, "51 rows with readings, and at least 100"),
        (20, {"fix": ["*"]}, "no noise level to tune"),
        (20, {"share": ["*"]}, "cannot share a level"),
        (20, {"fix": ["uper.level"]}, "Did you mean upper.level"),
        (20, {"share": ["*.level"], "method": "distributed"}, "spans 2 filters"),
        (20, {"adapt": True}, "does not take adapt"),
        (20, {"method": "kalman"}, "central or distributed"),
    ],
)
def test_bad_requests_are_refused(cascade, history, until, options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.tune(cascade, history.data.loc[:until], **options)


@pytest.mark.filterwarnings("ignore:These data cannot determine")
def test_the_command_writes_a_file_that_improves_the_other_half_of_a_measured_run(shared_data, tmp_path):
    plant = pt.flowsheets.tclab()
    data = pt.estimate(plant, shared_data / "tclab" / "steps_1s.csv").data
    data.iloc[:300].to_csv(tmp_path / "first.csv")
    assert main(["tune", "tclab", str(tmp_path / "first.csv"), "--out", str(tmp_path)]) == 0
    tuning = read_tuning(tmp_path / "tuning.toml")
    assert set(tuning.track["heater1.U"]) == {"value", "sd", "drift"}
    assert "Innovation autocorrelations" in (tmp_path / "report.html").read_text()
    before, after = (pt.estimate(plant, data.iloc[300:], tuning=t).log_likelihood for t in (None, tuning))
    assert after > before + 10
