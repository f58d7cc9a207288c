"""A unit that counts its own periods must show the whole number of them that have ended."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plantest as pt
from plantest.engine.methods import METHODS


def counter(period):
    unit, plant = pt.Unit("counter", period=float(period)), pt.Flowsheet("s")
    count = unit.state("count", 0.0, initial_sd=1e-6)
    unit.update(count, count + 1)
    plant.add(unit)
    plant.sensor("N", "counter.count", 1e3)
    return plant


def counted(plant, time, **settings):
    data = pd.DataFrame({"N": 0.0}, index=pd.Index(time, name="time"))
    return pt.estimate(plant, data, screen=False, **settings).mean["counter.count"].to_numpy()


@pytest.mark.parametrize(
    ("period", "dt", "rows"),
    [("1440", "1", 1500), ("10", "3.3", 40), ("1", "0.97", 40), ("0.1", "0.3", 40), ("1/96", "1/1440", 99)],
)
def test_periods_end_on_time_whatever_the_spacing(period, dt, rows):
    period, dt = Fraction(period), Fraction(dt)
    expected = [k * dt // period for k in range(rows + 1)]
    run = pt.simulate(counter(period), float(rows * dt), float(dt), noise=False)
    assert run.truth["counter.count"].tolist() == expected
    assert_allclose(counted(counter(period), run.data.index), expected, atol=1e-4)


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("stationary", "luenberger")])
def test_every_method_keeps_time(method):
    time = np.arange(0, 125, 1.0)
    options = {"particle": {"particles": 100}, "mhe": {"horizon": 2}}.get(method, {})
    assert_allclose(counted(counter(60), time, method=method, **options), time // 60, atol=1e-4)


@pytest.mark.parametrize(
    ("origin", "dt", "every"), [(1.7e9, 0.1, 1), (6e10, 0.02, 50), (2460000.5, 1 / 86400, 1)]
)
def test_the_rounding_of_a_large_clock_costs_no_period(origin, dt, every):
    rows = np.arange(400)
    assert_allclose(counted(counter(dt * every), origin + dt * rows), rows // every, atol=1e-4)


def test_rows_without_a_regular_spacing_are_taken_at_their_word():
    time = np.append(0, np.random.default_rng(0).exponential(1.0, 1000).cumsum())
    assert_allclose(counted(counter(2), time), time // 2, atol=1e-4)


@pytest.mark.parametrize("every", [1, 20])
@pytest.mark.parametrize("kind", ["jitter", "late first row", "few decimals"])
def test_stamps_that_are_a_little_off_still_mean_the_end_of_the_period(kind, every):
    rows = np.delete(np.arange(130), [33, 34, 57])
    stamps = {
        "jitter": rows + np.random.default_rng(1).uniform(-0.02, 0.02, len(rows)),
        "late first row": rows + 0.03 * (rows == 0),
        "few decimals": np.round(rows / 96, 4) * 96,
    }[kind]
    assert_allclose(counted(counter(every), stamps), rows // every, atol=1e-4)


def test_an_online_estimator_keeps_time_through_a_save_and_in_a_forecast(tmp_path):
    stamps = np.arange(141) + np.append(0, np.random.default_rng(2).uniform(-0.03, 0.0, 140))
    online = pt.OnlineEstimator(counter(1), screen=False)
    for row, stamp in enumerate(stamps):
        assert online.update(stamp, {"N": 0.0}).mean["counter.count"] == pytest.approx(row, abs=1e-4)
        if row == 120:
            online.save(tmp_path / "saved.npz")
            online = pt.OnlineEstimator.load(tmp_path / "saved.npz", counter(1), screen=False)
    assert_allclose(online.forecast(2, 0.5).mean["counter.count"], [140, 141, 141, 142], atol=1e-4)


def test_units_whose_periods_end_together_update_from_the_same_values():
    fast, slow, plant = pt.Unit("fast", period=0.1), pt.Unit("slow", period=0.3), pt.Flowsheet()
    count, seen = fast.state("count", 0.0), slow.state("seen", -1.0)
    fast.update(count, count + 1)
    fast.outlet("outlet", count=count)
    slow.update(seen, slow.inlet("inlet", ["count"]).count)
    plant.add(fast, slow)
    plant.connect("fast.outlet", "slow.inlet")
    truth = pt.simulate(plant, 70, 0.07, noise=False).truth
    assert truth["slow.seen"].tolist() == [3 * (7 * k // 30) - 1 for k in range(1001)]
