import casadi as ca
import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.model.assembly import assemble
from plantest.model.memo import Memo
from plantest.numerics.steady import started
from tests.plants import tanks


def lag(gain=1.0, rate=2.0, table=(0.0, 1.0), start="initial"):
    """x' = gain - rate x + table(0.5), which rests at (gain + the table's mean) / rate."""
    unit = pt.Unit("lag")
    x = unit.state("x", 1.0, noise=0.1)
    lookup = ca.interpolant("table", "linear", [[0.0, 1.0]], list(table))
    unit.derivative(x, unit.parameter("gain", gain) - rate * x + lookup(unit.parameter("at", 0.5)))
    plant = pt.Flowsheet(start=start, dt=0.1)
    plant.add(unit)
    plant.sensor("X", "lag.x", 0.1)
    return plant, unit


@pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")
@pytest.mark.parametrize(
    "settings", [{}, {"method": "distributed", "exchange": "means"}, {"track": ["tank1.valve"]}], ids=str
)
def test_other_numbers_and_data_need_no_symbolic_work(settings, monkeypatch):
    plant, data = tanks(), pt.simulate(tanks(), 1.0).data
    plant.start = "steady"
    first = pt.estimate(plant, data, **settings)
    plant.set("tank1.valve", 0.55)
    tuning = pt.Tuning(noise={"tank1.level": 0.3}, sensor_sd={"LT1": 0.5})
    with monkeypatch.context() as patch:
        for name in ("Function.__init__", "Function.call", "jacobian", "jacobian_sparsity", "symvar"):
            patch.setattr(f"casadi.{name}", None)
        second = pt.estimate(plant, data.iloc[2:], tuning=tuning, **settings)
    assert first.mean["tank1.level"].iloc[-1] != second.mean["tank1.level"].iloc[-1]


def test_a_plant_built_again_shares_its_function_only_if_its_equations_are_the_same():
    first = assemble(lag()[0]).function
    assert assemble(lag(gain=3.0)[0]).function is first
    for options in ({}, {"gain": 3.0}, {"rate": 4.0}, {"table": (0.0, 5.0)}, {}):
        given = {"gain": 1.0, "rate": 2.0, "table": (0.0, 1.0)} | options
        rest = started(lag(**options, start="steady")[0])[1].states[0].value
        assert rest == pytest.approx((given["gain"] + np.mean(given["table"])) / given["rate"])


def test_a_unit_that_changes_after_a_run_is_seen_by_every_copy():
    (plant, unit), data = lag(), pd.DataFrame({"time": [0.0, 0.1, 0.2], "X": [1.0, 0.9, 0.95]})
    twin = plant.copy()
    assert list(pt.estimate(plant, data).mean) == ["lag.x"]
    y = unit.state("y", 2.0)
    with pytest.raises(pt.InputError, match=r"lag\.y has no derivative"):
        pt.estimate(twin, data)
    unit.derivative(y, -y)
    assert pt.estimate(twin, data).mean["lag.y"].iloc[-1] == pytest.approx(2 * np.exp(-0.2))


def test_a_symbol_of_a_like_plant_is_still_foreign():
    (plant, _), (other, _) = lag(), lag()
    plant.sensor("Y", 2 * plant["lag.x"], 0.1)
    other.sensor("Y", 2 * plant["lag.x"], 0.1)
    assemble(plant)
    with pytest.raises(pt.InputError, match="no unit of the flowsheet declares"):
        assemble(other)


def test_whether_an_equation_ends_at_a_bound_follows_the_parameters():
    unit, plant = pt.Unit("tank"), pt.Flowsheet()
    level = unit.state("level", 1.0, bounds=(0, None))
    unit.derivative(level, -(level ** unit.parameter("power", 1.0)))
    plant.add(unit)
    for power, rate in ((1.0, 1.0), (0.5, 0.0), (1.0, 1.0)):
        plant.set("tank.power", power)
        assert float(assemble(plant).function([-1.0, power])[0]) == pytest.approx(rate, abs=1e-12)


def test_a_memo_drops_what_was_used_longest_ago():
    memo = Memo[str](4, len)
    for key in ("aa", "bb", "aa", "cc"):
        memo.get(key, lambda key=key: key)
    assert [memo.get(key, str) for key in ("aa", "cc", "bb")] == ["aa", "cc", ""]
