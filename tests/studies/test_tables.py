"""Intervals, the choice of a case and the report, from made-up scores."""

import numpy as np
import pytest
from scipy import stats

import plantest as pt
from plantest.studies.plan import planned
from plantest.studies.tables import table_of

GRID = "duration = 1\nseeds = 6\n[grid]\nmethod = ['central', 'ukf', 'open-loop']"


def made_up(path, factor, fails=lambda run: False):
    """Errors differ a great deal from seed to seed, and by `factor(run)` on the same seed."""
    plan, finished = planned(path), {}
    for run in (run for cell in plan.cells for run in cell.runs):
        error = (1 + run.seed) * factor(run)
        finished[run.key] = {"by_state": {"lag.x": error}, "rmse": error, "variance_ratio": 1.0}
        finished[run.key] |= {"log_likelihood": -error, "readings": 11, "ms_per_step": 1.0}
        if fails(run):
            finished[run.key] = {"reason": "<b>It blew up.</b>"}
    return pt.Study("A <i>study", table_of(plan.cells, finished), 0, ())


def test_intervals_are_students(written):
    first, values = made_up(written(GRID), lambda run: 1.0).summary.iloc[0], np.arange(1.0, 7)
    np.testing.assert_allclose(
        first[["log_likelihood.low", "log_likelihood.high"]].astype(float),
        stats.ttest_1samp(-values, 0).confidence_interval(),
    )
    np.testing.assert_allclose(
        first[["rmse", "rmse.low", "rmse.high"]].astype(float),
        [stats.gmean(values), *np.exp(stats.ttest_1samp(np.log(values), 0).confidence_interval())],
    )


def test_cases_are_compared_seed_by_seed(written):
    def factor(run):
        return {"central": 1.0, "ukf": 0.9, "open-loop": 0.95 + 0.1 * (-1) ** run.seed}[run.settings.method]

    study = made_up(written(GRID), factor)
    assert study.summary.loc[1, ["rmse_ratio.low", "rmse_ratio.high"]].tolist() == pytest.approx([0.9, 0.9])
    for words in ("ukf has the lowest RMSE.", "these seeds: open-loop.", "central, with 11.1% more error"):
        assert words in repr(study)


def test_a_case_that_failed_on_a_seed_is_not_chosen(written):
    factors = {"central": 1.0, "ukf": 0.5, "open-loop": 2.0}
    study = made_up(
        written(GRID),
        lambda run: factors[run.settings.method],
        lambda r: (r.settings.method, r.seed) == ("ukf", 5),
    )
    assert study.summary["failed"].tolist() == [0, 1, 0]
    assert "The best case is central." in repr(study)


@pytest.mark.parametrize("more", ["", "dt = [0.1, 0.2, 1]\nscreen = [true, false]\nset.rate = [1, 2]"])
def test_the_report_shows_the_choice_the_plots_and_the_failures(written, tmp_path, browse, more):
    study = made_up(
        written(f"{GRID}\n{more}"),
        lambda run: len(run.settings.method),
        lambda run: run.seed == 5 and run.settings.method == "central",
    )
    study.report(tmp_path / "report.html")
    page = browse(tmp_path / "report.html")
    assert page.inner_text("h1") == "A <i>study"
    assert "ukf" in page.inner_text(".headline")
    assert page.locator("img").count() == (10 if more else 5)
    assert "<b>It blew up.</b>" in page.inner_text("main")


def test_a_named_variable_decides_between_cases_that_are_level(written):
    table = made_up(written(GRID), lambda run: 2.0 if run.settings.method == "open-loop" else 1.0).table
    place = table.columns.get_loc("log_likelihood")
    table.insert(place, "lag.push.rmse", table["method"].map({"central": 3.0, "ukf": 2.0, "open-loop": 9.0}))
    assert "The best case is ukf." in repr(pt.Study("", table, 0, ()))


@pytest.mark.parametrize(("ukf_ratio", "chosen"), [(1.0, "ukf"), (5.0, "central")])
def test_of_level_cases_the_quickest_with_sound_error_bars_is_named(written, ukf_ratio, chosen):
    factors = {"central": 1.0, "ukf": 1.01, "open-loop": 2.0}
    table = made_up(written(GRID), lambda run: factors[run.settings.method]).table
    table["ms_per_step"] = table["method"].map({"central": 3.0, "ukf": 2.0, "open-loop": 1.0})
    table.loc[table["method"] == "ukf", "variance_ratio"] = ukf_ratio
    assert f"the quickest is {chosen}." in repr(pt.Study("", table, 0, ()))
