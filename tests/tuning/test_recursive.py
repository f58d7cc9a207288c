from contextlib import closing

import numpy as np
import pytest

import plantest as pt
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record
from plantest.tuning.program import Program

METHODS = ["central", "distributed"]


def assert_near(levels, truth, share):
    np.testing.assert_allclose(levels[list(truth)], list(truth.values()), rtol=share)


@pytest.mark.parametrize("method", METHODS)
def test_it_mends_a_poor_start_and_follows_noise_that_triples(
    cascade, history, true_levels, poor_guess, method
):
    data, level = history.data.copy(), history.truth["upper.level"]
    data.loc[300:, "L"] = level + 3 * (data["L"] - level)
    result = pt.estimate(cascade, data, tuning=poor_guess, adapt=True, method=method)
    assert_near(result.levels.loc[150:300].mean(), true_levels, 0.2)
    assert_near(result.levels.loc[420:].mean(), true_levels | {"L": 0.06}, 0.2)
    np.testing.assert_allclose((result.normalised_innovations.loc[420:] ** 2).mean(), 1.0, atol=0.15)


def test_a_damped_gain_does_not_bias_it(cascade, history):
    result = pt.estimate(cascade, history.data.loc[:400], adapt=True, method="distributed", exchange="means")
    assert_near(result.levels.loc[200:].mean(), {"upper.level": 0.04, "L": 0.02}, 0.12)


def test_spikes_gaps_and_a_parameter_jump_do_not_throw_it(cascade, true_levels):
    data = pt.simulate(cascade, 400, seed=5, changes={"upper.valve": {250: 0.8}}).data
    random = np.random.default_rng(0)
    data.loc[random.random(len(data)) < 0.003, "L"] += 2.0
    data.loc[random.random(len(data)) < 0.2, "FO"] = data.loc[170:200, "L"] = np.nan
    result = pt.estimate(cascade, data.drop(data.loc[120:130].index), adapt=True, track=["upper.valve"])
    for _, levels in result.levels.loc[150:].iterrows():
        assert_near(levels, true_levels, 0.25)


@pytest.mark.parametrize("method", METHODS)
def test_it_resumes_from_what_was_saved(cascade, history, poor_guess, method):
    setup = set_up(cascade, history.data.loc[:100], Settings(method, poor_guess, adapt=True))
    rows = setup.schedule().rows
    whole, pieces = (Record.of(setup.system, len(rows)).flat for _ in range(2))
    with closing(setup.runner()) as runner:
        runner.run(rows, whole)
    saved = None
    for piece in (slice(0, 5), slice(5, 333), slice(333, 700), slice(700, None)):
        with closing(setup.runner()) as runner:
            if saved:
                runner.load(saved)
            runner.run(rows[piece], pieces[piece])
            saved = runner.save()
    np.testing.assert_allclose(pieces, whole, rtol=1e-10, atol=1e-12)


def test_a_failed_solve_keeps_the_tuning_and_is_counted(cascade, history, monkeypatch):
    data = history.data.loc[:15]
    monkeypatch.setattr(Program, "_solved", lambda *_: None)
    result = pt.estimate(cascade, data, adapt=True)
    assert result.summary()["event_counts"] == {"failed_solve": 2}
    np.testing.assert_array_equal(result.mean, pt.estimate(cascade, data).mean)


def test_quicker_forgetting_scatters_more(cascade, history):
    slow, quick = (
        pt.estimate(cascade, history.data.loc[:300], adapt=True, forgetting=rate, window=10)
        .levels["L"]
        .loc[100:]
        .std()
        for rate in (0.001, 0.02)
    )
    assert quick > 2 * slow


@pytest.mark.parametrize(
    "settings", [{"window": 10}, {"adapt": True, "window": 1}, {"adapt": True, "forgetting": 1.0}]
)
def test_bad_settings_are_refused(cascade, history, settings):
    with pytest.raises(pt.InputError, match=r"window|forgetting"):
        pt.estimate(cascade, history.data, **settings)
