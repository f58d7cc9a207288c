"""Plants, results and estimators as copies, in pickles and in other processes."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.engine.methods import METHODS
from plantest.estimators.contract import Single
from tests.plants import analysed_tanks, oscillator, tank, tanks, untidy_record, valved

pytestmark = pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")

OPTIONS = {"particle": {"particles": 100}, "mhe": {"horizon": 2}}
SETTINGS = {method: {"method": method} | OPTIONS.get(method, {}) for method in METHODS} | {
    "means": {"method": "distributed", "exchange": "means"},
    "adapting": {"adapt": True, "track": ["upper.valve"]},
    "adapting in parts": {"method": "distributed", "adapt": True, "track": ["upper.valve"]},
}
TANGENT = ("kalman", "stationary")  # they filter the linearised plant, which has no root to fail in


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


COPIERS = (copy.copy, copy.deepcopy, pickled)


def fed(estimator, data):
    """All that the estimator says of these rows."""
    estimates = [estimator.update(time, row) for time, row in data.iterrows()]
    return [(e.time, e.mean.tolist(), e.sd.tolist(), e.innovations, e.set_aside) for e in estimates]


@cache
def undisturbed(label):
    """The plant, its data, and what an estimator with these settings says of each row."""
    plant = valved(0.1 if label == "polynomial" else None)
    data = pt.simulate(plant, 0.7, seed=2).data
    return plant, data, fed(pt.OnlineEstimator(plant, max_lateness=1.0, **SETTINGS[label]), data)


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copied_plant_has_the_same_equations_and_changes_alone(copier):
    plant = tanks()
    plant.sensor("SUM", plant["tank1.level"] + plant["tank2.level"], 0.05)
    twin = copier(plant)
    twin.set("tank0.flow", 1.0)
    twin.sensor("DIFFERENCE", twin["tank1.level"] - twin["tank2.level"], 0.05)
    for each, level in ((plant, 1.0), (twin, 4.0)):  # flow = 0.5 sqrt(level)
        np.testing.assert_allclose(pt.steady_state(each), level)
    assert "DIFFERENCE" not in pt.simulate(plant, 0.2).data


def test_a_unit_of_the_users_class_pickles_half_built_with_a_table_and_its_own_attributes():
    class Vessel(pt.Unit):
        def __init__(self):
            super().__init__("vessel")
            self.level = self.state("level", 1.0)
            self.outflow = {"weir": ca.interpolant("weir", "linear", [[0, 2, 4]], [0, 1, 5])(self.level)}

    unit, plant = pickled(Vessel()), pt.Flowsheet()
    unit.derivative(unit.level, 3.0 - unit.outflow["weir"])
    plant.add(unit)
    assert pt.steady_state(pickled(plant))["vessel.level"] == pytest.approx(3.0)
    assert repr(pickled(pt.Flowsheet(name="empty"))) == repr(pt.Flowsheet(name="empty"))


def test_results_survive_pickling():
    plant = tanks()
    run = pickled(pt.simulate(plant, 2.0, seed=1))
    result = pt.estimate(plant, run.data, track=["tank1.valve"])
    twin = pickled(copy.deepcopy(result))
    assert repr(twin) == repr(result)
    pd.testing.assert_frame_equal(pt.estimate(twin.plant, twin.data).mean, result.mean)
    for thing in (pt.check(plant), pt.compare(plant, run.data, truth=run.truth), pt.read_data(run.data)):
        assert repr(pickled(thing)) == repr(thing)
    with pytest.raises(pt.DivergenceError) as caught:
        pt.estimate(valved(), run.data.assign(DP=np.where(run.data.index > 1, -1.0, 1.0)))
    error = pickled(caught.value)
    assert str(error) == str(caught.value)
    assert error.partial.mean.equals(caught.value.partial.mean)


@pytest.mark.parametrize("label", SETTINGS)
def test_copies_of_an_estimator_go_their_own_ways(label):
    plant, data, expected = undisturbed(label)
    estimator = pickled(pt.OnlineEstimator(plant, max_lateness=1.0, **SETTINGS[label]))
    fed(estimator, data.iloc[:5])
    for copier in COPIERS:
        twin = copier(estimator)
        assert fed(twin, data.iloc[5:]) == expected[5:]
        twin.update(0.2, {"LT1": 1.05})
    assert fed(estimator, data.iloc[5:]) == expected[5:]


@pytest.mark.parametrize("label", [label for label in SETTINGS if label not in TANGENT])
def test_a_blow_up_leaves_no_trace(label):
    (plant, data, expected), bad = undisturbed(label), {"DP": -1.0}
    estimator = pt.OnlineEstimator(plant, max_lateness=1.0, **SETTINGS[label])
    fed(estimator, data.iloc[:4])
    for k, call in enumerate([lambda e: e.update(0.15, bad), lambda e: e.forecast(1.0, inputs=bad)], 4):
        with pytest.raises(pt.DivergenceError):
            call(estimator)
        assert fed(estimator, data.iloc[k : k + 1]) == expected[k : k + 1]
    with pytest.raises(pt.InputError):
        estimator.update(9.0, {"LT1": "Bad"})
    assert fed(estimator, data.iloc[6:]) == expected[6:]


@pytest.mark.parametrize("row", [0, 1, 9])
def test_ctrl_c_leaves_no_trace(row, monkeypatch):
    plant, run = analysed_tanks(), Single.run
    data = untidy_record(plant, 12)

    def interrupted(*arguments):
        run(*arguments)
        raise KeyboardInterrupt

    estimator = pt.OnlineEstimator(plant)
    said = fed(estimator, data.iloc[:row])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Single, "run", interrupted)
        estimator.update(data.index[row] + 0.03, data.iloc[0] * 1.1)
    assert said + fed(estimator, data.iloc[row:]) == fed(pt.OnlineEstimator(plant), data)


def test_a_fresh_process_takes_plants_and_estimators_and_gives_results():
    plant, estimator = oscillator(), pt.OnlineEstimator(tanks())
    data = pt.simulate(plant, 1.0).data
    estimator.update(0.0, {"FT": 0.5, "LT1": 1.02})
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(pt.estimate, plant, data)
        estimate = pool.submit(estimator.update, 0.1, {"LT2": 0.97})
        pd.testing.assert_frame_equal(result.result().mean, pt.estimate(plant, data).mean)
        pd.testing.assert_series_equal(estimate.result().sd, estimator.update(0.1, {"LT2": 0.97}).sd)


class Steam(ca.Callback):
    def __init__(self, **options):
        super().__init__()
        self.construct("steam", options)

    def eval(self, arguments):
        return [arguments[0] ** 2]


@pytest.mark.parametrize("options", [{}, {"enable_fd": True}])
def test_a_callback_is_named_with_its_place(options):
    steam, argument = Steam(**options), ca.MX.sym("argument")
    wrapped = ca.Function("wrapped", [argument], [2 * steam(argument)], {"never_inline": True})
    in_unit, in_sensor = tanks(), tanks()
    in_unit.add(unit := tank("boiler"))
    in_unit.connect("tank2.outlet", "boiler.inlet")
    unit.output("pressure", wrapped(in_unit["boiler.level"]))
    in_sensor.sensor("PT", steam(in_sensor["tank1.level"]), 0.1)
    for plant, place in ((in_unit, "The unit boiler"), (in_sensor, "Sensor PT")):
        for call in (pt.OnlineEstimator, pt.check, lambda plant: pt.simulate(plant, 1.0)):
            with pytest.raises(pt.InputError, match=rf"{place} calls steam, a casadi\.Callback"):
                call(plant)
        with pytest.raises(pickle.PicklingError, match="calls steam"):
            pickle.dumps(plant)
