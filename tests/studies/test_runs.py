"""Studies on a real, embedded Ray."""

import os
import signal
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.cli.main import main
from plantest.distributed import watch
from plantest.distributed.cluster import cluster
from plantest.engine.plants import load_plant
from plantest.model.tuning import tuned
from plantest.studies import heartbeat, journal, pool, tasks
from plantest.studies.plan import planned
from plantest.studies.study import carried_out

pytestmark = pytest.mark.xdist_group("ray")
TIMES = ["ms_per_step", "seconds"]
SMALL = "duration = 5\nseeds = 3\n[grid]\nmethod = ['central', 'particle']"


@pytest.fixture(scope="module", autouse=True)
def one_ray():
    with cluster(cpus=2):
        yield


def test_without_ray_a_study_gives_the_same_table(written, monkeypatch):
    on_ray = pt.study(written(SMALL)).table.drop(columns=TIMES)
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.warns(pt.PlantestWarning, match="take turns"):
        here = pt.study(written(SMALL)).table.drop(columns=TIMES)
    pd.testing.assert_frame_equal(here, on_ray, rtol=1e-9)


def test_scores_are_those_of_kalman_theory(written):
    study = pt.study(
        written("duration = 100\nseeds = 8\nscore_after = 2\n[grid]\nmethod = ['central', 'open-loop']")
    )
    a, q, r, p = np.exp(-0.1), (1 - np.exp(-0.2)) / 2, 0.25, 1.0
    for _ in range(100):
        p = 1 / (1 / (a * a * p + q) + 1 / r)
    summary = study.summary
    assert (summary["rmse.low"] < np.sqrt([p, 0.5])).all()
    assert (summary["rmse.high"] > np.sqrt([p, 0.5])).all()
    assert summary["variance_ratio"].tolist() == pytest.approx([1, 1], abs=0.15)
    assert "The best case is central." in repr(study)


def test_a_row_is_what_the_same_calls_give_by_hand(written, tmp_path):
    path = written("""
        duration = 20
        dt = 0.2
        seeds = [7]
        score_after = 5
        track = ["lag.push"]
        set.rate = 2
        truth.set.rate = 3
        truth.tuning.sensor_sd.X = 0.1
        tuning.noise.lag.x = 0.7
        [variants.constant]
        truth.set.lag.push = 2
        [variants.ramp]
        changes.lag.push.ramp = [[2, 0], [12, 5], [12, 1]]
        [variants.steps]
        changes.lag.push.steps = [[10, 4]]
    """)
    plant, true = (load_plant(str(tmp_path / "lag.py"), {"rate": rate}) for rate in (2, 3))
    true = tuned(true, pt.Tuning(sensor_sd={"X": 0.1}))
    plan = planned(path)
    (tmp_path / "lag.py").unlink()
    with carried_out(plan, None, None, None, False) as study:
        table = study.table
    courses = [2.0, lambda t: 1.0 if t >= 12 else max(t - 2, 0) / 2, {10: 4}]
    for (_, row), course in zip(table.iterrows(), courses, strict=True):
        simulation = pt.simulate(true, 20, 0.2, seed=7, changes={"lag.push": course})
        result = pt.estimate(
            plant, simulation.data, track=["lag.push"], tuning=pt.Tuning(noise={"lag.x": 0.7})
        )
        error = result.mean - simulation.truth
        rmse = (error.loc[5:] ** 2).mean() ** 0.5
        assert row[
            ["rmse", "lag.push.rmse", "lag.push.mean_error", "log_likelihood"]
        ].tolist() == pytest.approx(
            [rmse["lag.x"], rmse["lag.push"], error.loc[5:, "lag.push"].mean(), result.log_likelihood]
        )


def test_results_do_not_depend_on_the_number_of_workers(written):
    one, two = (pt.study(written(SMALL), workers=n).table.drop(columns=TIMES) for n in (1, 2))
    assert one["rmse"].nunique() == 6
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_measured_data_is_ranked_by_likelihood(written, tmp_path):
    plant = load_plant(str(tmp_path / "lag.py"))
    data = pt.simulate(plant, 100).data.rename(columns={"X": "reading"})
    grid = {"tuning.sensor_sd.X": [0.2, 0.5, 1.5]}
    study = pt.study({"plant": plant, "data": data, "map": {"reading": "X"}, "screen": False, "grid": grid})
    assert "rmse" not in study.table
    assert "The best case is sensor_sd.X 0.5." in repr(study)


def test_adapting_reports_the_level_that_was_learnt(written):
    path = written(
        "duration = 300\nadapt = true\nscore = ['X']\nscore_after = 200\ntruth.tuning.sensor_sd.X = 1.5"
    )
    assert pt.study(path).table.at[0, "X.level"] == pytest.approx(1.5, rel=0.1)


def test_failures_are_rows_and_only_a_crash_is_tried_again(written, tmp_path, monkeypatch):
    def crashing(run, sample):
        return os._exit(1) if run.seed == 1 and not isinstance(sample, dict) else tasks.scored(run, sample)

    path = written("duration = 5\nseeds = 2\n[grid]\ntruth.set.lag.growth = [0, 1e3]")
    with monkeypatch.context() as patch:
        patch.setattr(pool, "scored", crashing)
        table = pt.study(path, keep=tmp_path).table
    assert table["status"].tolist() == ["ok", "failed", "failed", "failed"]
    assert "worker crashed" in table.at[1, "reason"]
    assert "The simulation failed. The model blew up" in table.at[2, "reason"]
    again = pt.study(path, keep=tmp_path)
    assert (again.reused, again.table["status"].tolist()) == (3, ["ok", "ok", "failed", "failed"])


def test_a_frozen_worker_is_given_up_and_its_run_done_again(written, tmp_path, monkeypatch):
    def freezing(run, sample):
        if not (note := tmp_path / "frozen").exists():
            note.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        return tasks.scored(run, sample)

    path = written("duration = 5")
    undisturbed = pt.study(path).table.drop(columns=TIMES)
    monkeypatch.setattr(pool, "scored", freezing)
    monkeypatch.setattr(heartbeat, "PATIENCE", (0.05, 20))
    try:
        pd.testing.assert_frame_equal(pt.study(path).table.drop(columns=TIMES), undisturbed)
    finally:
        with suppress(ProcessLookupError):
            os.kill(int((tmp_path / "frozen").read_text()), signal.SIGKILL)


def test_a_cluster_without_room_ends_the_study(written, monkeypatch):
    monkeypatch.setattr(heartbeat, "CPU_SHARE", 64)
    monkeypatch.setattr(watch, "ROOM_SECONDS", 1.0)
    with pytest.raises(pt.RunError, match="no room for a run"):
        pt.study(written("duration = 5"))


def test_an_interrupted_command_carries_on(written, tmp_path, monkeypatch, capsys):
    out, record, recorded = tmp_path / "out", journal.record, []

    def interrupted(*arguments):
        if len(recorded) == 4:
            raise KeyboardInterrupt
        recorded.append(record(*arguments))

    command = ["study", str(written(SMALL)), "--out", str(out), "--workers", "2"]
    with monkeypatch.context() as patch:
        patch.setattr(journal, "record", interrupted)
        assert main(command) == 130
    kept = journal.recall(out)
    with (out / journal.NAME).open("a") as file:
        file.write('\n{"key": "cut sho')
    assert main(command) == 0
    assert "4 runs had been finished before" in capsys.readouterr().out
    table = pd.read_csv(out / "runs.csv")
    assert kept.items() <= journal.recall(out).items()  # with their times, which no second run would repeat
    assert table["rmse"].tolist() == pytest.approx(pt.study(written(SMALL)).table["rmse"].tolist(), rel=1e-12)
    assert (out / "report.html").exists()
