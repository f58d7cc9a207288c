from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import binom

import plantest as pt
from plantest.analysis import consistency
from plantest.report.verdict import judge
from tests.plants import tanks


def with_innovations(result, z):
    frame = pd.DataFrame(z).add_prefix("y")
    ones = 0 * frame + 1
    return replace(result, data=ones, innovations=frame, innovation_sd=ones, verdicts=ones.astype(int))


@pytest.mark.parametrize(("rows", "sensors"), [(8, 1), (60, 3), (400, 10)])
def test_white_noise_is_faulted_no_more_often_than_stated(result, rows, sensors):
    random, repeats = np.random.default_rng(rows), 200
    runs = (with_innovations(result, random.standard_normal((rows, sensors))) for _ in range(repeats))
    alarms = sum((consistency.sensor_checks(run)["fault"] != "").any() for run in runs)
    assert alarms <= binom.isf(0.001, repeats, consistency.FALSE_ALARM / 2)


def test_each_fault_is_measured_and_named(result):
    z = np.random.default_rng(0).standard_normal(20_000)
    burst = np.where(np.arange(len(z)) < 2000, 2.1, 1.0)
    cases = {
        "": 1.1 * z + 0.1,  # far beyond chance, but too small to matter
        "large": 2 * z,
        "small": z / 2,
        "biased": z + 0.5,
        "correlated": lfilter([0.8], [1, -0.6], z),
        "stretch": burst * z,
    }
    checks = consistency.sensor_checks(with_innovations(result, np.column_stack(list(cases.values()))))
    assert list(checks["fault"]) == list(cases)
    checks = checks.set_index("fault")
    for fault, expected in {
        "large": 4,
        "small": 0.25,
        "biased": 0.5,
        "correlated": 0.6,
        "stretch": 4.41,
    }.items():
        assert checks.at[fault, consistency.STATISTICS[fault]] == pytest.approx(expected, rel=0.08)


def test_lasting_errors_count_as_fewer_samples(result, simulated):
    # For an AR(1) series the mean square has n (1 - a^2) / (1 + a^2) degrees of freedom.
    noise = np.random.default_rng(0).standard_normal(result.mean.shape)
    truth = result.mean + result.sd * lfilter([0.19**0.5], [1, -0.9], noise, axis=0)
    checks = consistency.truth_checks(result, result.plant, truth)
    assert checks["samples"].between(0.25 * 105, 1.2 * 105).all()
    assert not checks["fault"].any()


def test_a_right_filter_is_trusted(result, simulated):
    assert repr(result).startswith("The error bars can be trusted.\n")
    assert judge(result, result.plant, simulated.truth).tone == "good"


@pytest.mark.parametrize(("sd", "words"), [(0.004, "cannot be trusted"), (0.1, "doubtful|wider")])
def test_a_wrong_sensor_sd_is_found_and_tuning_is_advised(simulated, sd, words):
    shown = repr(pt.estimate(tanks(), simulated.data, tuning=pt.Tuning(sensor_sd={"LT2": sd})))
    assert any(word in shown.splitlines()[0] for word in words.split("|"))
    assert "LT2" in shown.splitlines()[1]
    assert "plantest tune" in shown


def test_the_truth_overrules_innovations_that_look_right(result, simulated):
    for shrunk in (0.2, 0.0):
        sd = result.sd.assign(**{"tank2.level": shrunk * result.sd["tank2.level"]})
        verdict = judge(replace(result, sd=sd), result.plant, simulated.truth)
        assert verdict.tone == "bad"
        assert "The band is too narrow for tank2.level." in verdict.reasons


def test_a_band_is_too_wide_if_it_stays_so_and_not_for_a_vague_start(result, simulated):
    vague = result.sd.copy()
    vague.iloc[:5] *= 100
    for sd, fault in ((vague, ""), (3 * result.sd, "wide")):
        checks = consistency.truth_checks(replace(result, sd=sd), result.plant, simulated.truth)
        assert list(checks["fault"]) == [fault, fault]


def test_a_poor_start_is_told_from_a_lasting_fault(simulated):
    plant = tanks()
    plant.set("tank1.level", 2.0)
    assert repr(pt.estimate(plant, simulated.data)).startswith(
        "The error bars can be trusted only from 10 h on."
    )


def test_a_restart_is_never_called_trustworthy(result):
    events = pd.DataFrame({"time": [5.0], "kind": "restart", "name": "tank1.level", "value": 0.0})
    shown = repr(replace(result, events=events))
    assert shown.startswith("The error bars are doubtful")
    assert "(1 time: tank1.level)" in shown


def test_an_observer_is_not_blamed_for_its_pattern(simulated):
    shown = repr(pt.estimate(tanks(), simulated.data, method="open-loop"))
    assert shown.startswith("The error bars are of the right size.")


def test_a_few_rows_prove_nothing(simulated):
    assert repr(pt.estimate(tanks(), simulated.data.head(10))).startswith("There are too few readings")


def test_the_summary_names_what_was_set_aside_and_tracked(simulated):
    data = simulated.data.copy()
    data.iloc[[200, 400, 600], data.columns.get_loc("LT2")] += 5
    result = pt.estimate(tanks(), data, track=["tank1.valve"])
    assert "2 states, 1 tracked parameter, 2 sensors, 1,001 rows from 0 h to 100 h." in repr(result)
    assert f"Set aside as spikes: {result.set_aside['count'].sum()} readings of LT2" in repr(result)
    assert float(repr(result).split("tank1.valve ends at ")[1].split(",")[0]) == pytest.approx(0.5, abs=0.02)
