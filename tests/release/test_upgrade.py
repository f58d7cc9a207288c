"""Online runs that were saved after their start was out of reach: by each exchange of 0.1, and in format 2."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.engine.plants import load_plant

STORED, SAVED_AFTER = Path(__file__).with_name("stored"), 360
DATA = pd.read_csv(STORED / "1-long" / "data.csv", index_col=0)
# The sd of A is four times too high, so what the filters had learnt shows in their error bars.
SETTINGS = {
    "method": "distributed",
    "adapt": True,
    "track": ["b.k"],
    "tuning": pt.Tuning(sensor_sd={"A": 0.2}),
}


def loaded(exchange):
    path = STORED / "1-long" / f"{exchange}.npz"
    return pt.OnlineEstimator.load(path, load_plant(str(STORED / "ring.py")), exchange=exchange, **SETTINGS)


def carried_on(estimator, rows=slice(SAVED_AFTER, None)):
    return [estimator.update(time, row) for time, row in DATA.iloc[rows].iterrows()]


# On this ring `overlap` had one filter carry the whole plant, so it learnt the levels that the centralised filter does.
@pytest.mark.parametrize(("exchange", "learnt_as"), [("correlated", "distributed"), ("overlap", "central")])
@pytest.mark.filterwarnings("ignore:These data cannot determine b.k")
def test_the_estimates_and_what_was_learnt_carry_over(exchange, learnt_as):
    unbroken = pt.estimate(load_plant(str(STORED / "ring.py")), DATA, **SETTINGS | {"method": learnt_as})
    for estimate in carried_on(loaded(exchange)):
        mean, sd = unbroken.mean.loc[estimate.time], unbroken.sd.loc[estimate.time]
        assert (abs(estimate.mean - mean) < 0.7 * sd).all()
        np.testing.assert_allclose(estimate.sd, sd, rtol=0.25)


def test_format_2_goes_on_as_an_unbroken_run_does():
    plant = load_plant(str(STORED / "ring.py"))
    last = carried_on(pt.OnlineEstimator.load(STORED / "2-long" / "correlated.npz", plant, **SETTINGS))[-1]
    unbroken = pt.estimate(plant, DATA, **SETTINGS)
    assert (abs(last.mean - unbroken.mean.iloc[-1]) < 0.05 * last.sd).all()
    np.testing.assert_allclose(last.sd, unbroken.sd.iloc[-1], rtol=0.02)


def test_an_upgraded_run_takes_late_rows_and_is_saved_anew(tmp_path):
    estimator = loaded("correlated")
    before = carried_on(estimator, slice(SAVED_AFTER, SAVED_AFTER + 1))[0]
    late = estimator.update(DATA.index[SAVED_AFTER - 90], {"B": 0.8})
    assert 0 < abs(late.mean["b.k"] - before.mean["b.k"]) < before.sd["b.k"]
    estimator.save(tmp_path / "new.npz")
    again = pt.OnlineEstimator.load(tmp_path / "new.npz", load_plant(str(STORED / "ring.py")), **SETTINGS)
    rest = slice(SAVED_AFTER + 1, None)
    assert carried_on(again, rest)[-1].mean.equals(carried_on(estimator, rest)[-1].mean)


def test_the_thesiss_exchange_goes_on_to_the_numbers_of_the_release():
    last, expected = (
        carried_on(loaded("means"))[-1],
        pd.read_csv(STORED / "1-long" / "means_last.csv", index_col=0),
    )
    np.testing.assert_allclose(last.mean, expected["mean"], rtol=1e-5)
    np.testing.assert_allclose(last.sd, expected["sd"], rtol=1e-3)
