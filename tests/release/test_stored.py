"""Files that a release wrote open in every later one. The folders under stored/ are never rewritten."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.cli.main import main
from plantest.engine.plants import load_plant

STORED = Path(__file__).with_name("stored")
SETTINGS = {"method": "distributed", "tuning": "tuning.toml", "adapt": True}


@pytest.fixture(params=["1", "2"])
def plant(request, tmp_path, monkeypatch):
    shutil.copytree(STORED / request.param, tmp_path, dirs_exist_ok=True)
    shutil.copy(STORED / "lag.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    return load_plant("lag.py")


def test_a_tuning_file_is_in_force(plant):
    result = pt.estimate(plant, "data.csv", tuning="tuning.toml")
    stored = tomllib.loads(Path("tuning.toml").read_text())
    linear = pt.linearise(result.plant)
    assert linear.states[-1] == "a.k"
    assert np.sqrt(linear.Q[-1, -1]) == pytest.approx(stored["track"]["a.k"]["drift"])
    assert np.sqrt(np.diag(linear.R)) == pytest.approx([stored["sensor_sd"][tag] for tag in "AB"])


def test_results_are_read_whole(plant):
    for name in ("estimates.csv", "innovations.csv"):
        expected = pd.read_csv(Path("run", name), index_col=0)
        pd.testing.assert_frame_equal(
            pt.read_data(Path("run", name)).frame, expected, check_column_type=False
        )


def test_a_run_is_resumed(plant):
    old_summary, data = json.loads(Path("run/summary.json").read_text()), pt.read_data("data.csv").frame
    data.iloc[old_summary["steps"] :].to_csv("new.csv")
    command = "estimate lag.py new.csv --method distributed --tuning tuning.toml --adapt --no-report --resume --out run"
    assert main(command.split()) == 0
    unbroken = pt.estimate(plant, data, **SETTINGS).mean
    np.testing.assert_allclose(pt.read_data("run/estimates.csv").frame[unbroken.columns], unbroken, rtol=1e-6)
    assert set(old_summary) <= set(json.loads(Path("run/summary.json").read_text()))


def test_an_online_estimator_carries_on(plant):
    data, estimator = pt.read_data("data.csv").frame, pt.OnlineEstimator.load("online.npz", plant, **SETTINGS)
    for time, row in data.iloc[20:].iterrows():
        last = estimator.update(time, row)
    np.testing.assert_allclose(last.mean, pt.estimate(plant, data, **SETTINGS).mean.iloc[-1], rtol=1e-6)


@pytest.mark.xdist_group("ray")
@pytest.mark.parametrize("plant", ["1"], indirect=True)  # format 2 changed the checkpoints alone
def test_a_study_file_gives_the_scores_that_it_gave(plant):
    before = pd.read_csv("study/runs.csv")
    assert main(["study", "study.toml", "--no-report", "--out", "study"]) == 0
    after, scores = pd.read_csv("study/runs.csv"), ["method", "seed", "log_likelihood"]
    assert set(before) <= set(after)
    # The distributed filter has since been corrected, to the scores of the centralised one.
    before["log_likelihood"] = before["seed"].map(
        before.query("method == 'central'").set_index("seed")[scores[2]]
    )
    pd.testing.assert_frame_equal(after[scores], before[scores], rtol=1e-3)
