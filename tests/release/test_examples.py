"""The examples run in a user's folder, and find what is true."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def example(tmp_path):
    """Runs a copy of an example beside a `units.py` of the user's, and gives its folder and what it printed."""

    def run(name, *arguments):
        (tmp_path / "units.py").write_text("raise SystemExit('plantest imported the units.py of its user')\n")
        shutil.copy(EXAMPLES / f"{name}.py", tmp_path)
        command = [sys.executable, f"{name}.py", *map(os.fspath, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return tmp_path / "out" / name, done.stdout

    return run


@pytest.mark.xdist_group("ray")
def test_own_plant(example):
    out, printed = example("own_plant")
    assert "Observable: 4." in printed
    assert printed.count("spikes: 1 reading of AT3") == 2
    truth = pd.read_csv(out / "truth.csv").drop(columns="time")
    for method in ("central", "distributed"):
        estimates = pd.read_csv(out / method / "estimates.csv")
        for name in truth:
            ratio = (((estimates[name] - truth[name]) / estimates[f"{name}.sd"]) ** 2).mean()
            assert 0.5 < ratio < 2, (method, name)
        flow = estimates["second.F"]
        np.testing.assert_allclose(estimates["second.V"], 0.3 * flow + 0.4 * flow**1.75)
        assert (out / method / "report.html").exists()


def test_tune_and_track_on_a_simulated_board(example):
    out, _ = example("tune_and_track")
    sd = tomllib.loads((out / "tuning.toml").read_text())["sensor_sd"]
    # Rounding to whole degrees adds a variance of 1/12.
    assert sd == pytest.approx({"T1": (0.1**2 + 1 / 12) ** 0.5, "T2": 0.1}, rel=0.2)
    last = pd.read_csv(out / "tuned/estimates.csv").iloc[-1]
    assert abs(last["heater1.alpha"] - 0.007) < 3 * last["heater1.alpha.sd"] < 0.001


def test_tune_and_track_on_a_real_board(example, shared_data):
    out, _ = example("tune_and_track", shared_data / "tclab/steps_1s.csv")
    guessed, tuned = (pd.read_json(out / run / "summary.json", typ="series") for run in ("guessed", "tuned"))
    assert tuned["log_likelihood"] > guessed["log_likelihood"] + 20
    assert all(0.6 < ratio < 1.6 for ratio in tuned["mean_squared_normalised_innovation"].values())


@pytest.mark.xdist_group("ray")
def test_choose_estimator(example):
    out, printed = example("choose_estimator")
    scores = pd.read_csv(out / "summary.csv").set_index("method")
    # The reaction makes the plant nonlinear, and half a minute is too long for one Euler step.
    assert scores.loc[["central", "ukf"], "rmse"].max() < scores.loc[["euler", "kalman"], "rmse"].min()
    assert scores.loc["central", "variance_ratio"] == pytest.approx(1, abs=0.2)
    assert "central has the lowest RMSE" in printed or "ukf has the lowest RMSE" in printed
    assert "lowest RMSE" in (out / "report.html").read_text()
