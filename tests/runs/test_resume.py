import errno
import json
import os

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.cli.main import main
from plantest.data import checkpoint
from plantest.engine import run
from plantest.engine.settings import Settings
from plantest.runs import resume
from tests.plants import analysed_tanks, tank, tanks, untidy_record

pytestmark = pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")
PLANT = """
from tests.plants import analysed_tanks
def plant():
    return analysed_tanks()
"""


@pytest.fixture
def carry_on(tmp_path):
    def call(plant, data, **settings):
        table = pt.read_data(data)
        return resume.run_kept(plant, table, Settings.of(settings), tmp_path / "run.npz", resume=True)

    return call


@pytest.fixture
def command(tmp_path):
    def call(data, *flags, out="out"):
        (tmp_path / "plant.py").write_text(PLANT)
        data.to_csv(tmp_path / "data.csv")
        files = [f"{tmp_path}/plant.py:plant", str(tmp_path / "data.csv")]
        return main(["estimate", *files, "--out", str(tmp_path / out), "--no-report", *flags])

    return call


@pytest.fixture
def rows_run(monkeypatch):
    counts, advance = [], run.Run.advance

    def counted(self, out, *rest):
        counts.append(len(out))
        advance(self, out, *rest)

    monkeypatch.setattr(run.Run, "advance", counted)
    return counts


def assert_same(resumed, unbroken):
    for name in ("mean", "sd", "innovations", "verdicts", "events"):
        ours, theirs = getattr(resumed, name), getattr(unbroken, name)
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-9, check_freq=False)
    assert resumed.log_likelihood == pytest.approx(unbroken.log_likelihood)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "distributed"},
        {"adapt": True, "track": ["tank1.valve"]},
        {"adapt": True, "method": "distributed", "exchange": "overlap"},
        {"smooth": True},
        {"method": "particle", "particles": 100},
    ],
    ids=str,
)
def test_exports_that_overlap_or_follow_give_an_unbroken_run(carry_on, settings):
    plant = analysed_tanks()
    data = untidy_record(plant, 200)
    data.iloc[0, -1] = 9.0
    for start, stop in [(0, 1), (1, 30), (20, 100), (100, 101), (0, 150), (140, 145), (150, 200)]:
        result = carry_on(plant, data.iloc[start:stop], **settings)
    assert_same(result, pt.estimate(plant, data, **settings))


def test_the_work_follows_the_new_rows(carry_on, rows_run):
    plant = analysed_tanks(delay=0.3)
    data = pt.simulate(plant, 100.0, seed=2).data
    carry_on(plant, data.iloc[:950])
    rows_run.clear()
    carry_on(plant, data)
    assert 51 <= sum(rows_run) < 70


def test_late_results_and_corrections_and_older_rows_are_taken(carry_on):
    plant = tanks()
    data = pt.simulate(plant, 20.0, seed=2).data
    data.index = (pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(data.index, "h").round("s")).rename(
        "time"
    )
    lab = data[["LT2"]].iloc[[30, 150]]
    early = data.assign(LT2=np.nan)
    early.iloc[90, 1] += 0.01
    for export in (early.iloc[10:100], early.iloc[100:], lab, early.iloc[:10]):
        carry_on(plant, export)
    result = carry_on(plant, data[["LT1"]].iloc[[90]])
    assert any("changes 1 earlier value, first LT1 at 2024-01-01 09:00" in note for note in result.notes)
    assert_same(result, pt.estimate(plant, data.assign(LT2=lab["LT2"])))


def test_times_that_differ_by_rounding_are_one_row(carry_on):
    data = pt.simulate(tanks(), 2.0).data
    carry_on(tanks(), data.set_axis(pd.Index(np.arange(21) * 0.1, name="time")))
    assert len(carry_on(tanks(), data).mean) == 21


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_a_run_that_is_cut_short_goes_on_from_its_checkpoint(carry_on, monkeypatch, rows_run, method):
    plant, writes = analysed_tanks(delay=0.3), []
    data = untidy_record(plant, 300)

    def dying(*arguments):
        checkpoint.write_checkpoint(*arguments)
        writes.append(1)
        if len(writes) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(resume, "CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr(resume, "WORK_PER_SAVE", 0.0)
    monkeypatch.setattr(run, "write_checkpoint", dying)
    with pytest.raises(KeyboardInterrupt):
        carry_on(plant, data.iloc[:250], method=method, adapt=True)
    rows_run.clear()
    result = carry_on(plant, data.iloc[250:], method=method, adapt=True)
    assert sum(rows_run) < 250
    assert_same(result, pt.estimate(plant, data, method=method, adapt=True))


def test_a_state_that_this_version_cannot_load_is_made_anew_from_the_data(carry_on, tmp_path):
    data, path = pt.simulate(tanks(), 5.0).data, tmp_path / "run.npz"
    carry_on(tanks(), data.iloc[:30])
    stored = checkpoint.read_checkpoint(path, resume.KIND)
    for mark in stored.marks:
        mark.state.popitem()
    checkpoint.write_checkpoint(stored, path)
    assert_same(carry_on(tanks(), data.iloc[30:]), pt.estimate(tanks(), data))


def changed(change):
    plant = tanks()
    change(plant)
    return plant


def with_area(area):
    plant = tanks()
    plant._units["tank2"] = unit = tank("tank2", area)
    plant._readings["LT2"] = unit._expressions["tank2.level"]
    return plant


@pytest.mark.parametrize(
    ("plant", "settings", "message"),
    [
        (tanks(3), {}, "only one has the tag LT3"),
        (with_area(1.00001), {}, "the equations"),
        (changed(lambda plant: plant.set("tank1.valve", 0.6)), {}, "tank1.valve was 0.5, and is now 0.6"),
        (changed(lambda plant: plant.set("tank1.level", 1.1)), {}, "tank1.level started at 1, and now"),
        (tanks(), {"track": ["tank1.valve"]}, "tank1.valve was 0.5, and is now tracked"),
        (tanks(), {"tuning": pt.Tuning(sensor_sd={"LT1": 0.03})}, "the sd of LT1 was 0.02"),
        (tanks(), {"method": "distributed"}, "the setting method"),
        (tanks(), {"adapt": True}, "the setting adapt"),
    ],
)
def test_another_plant_or_other_settings_are_refused(carry_on, plant, settings, message):
    data = pt.simulate(tanks(3), 1.0).data
    carry_on(with_area(1.0 + 1e-14), data)
    with pytest.raises(
        pt.InputError, match=f"another plant or other settings: {message}.*Leave out --resume"
    ):
        carry_on(plant, data, **settings)
    assert carry_on(tanks(), data).complete


def test_exports_that_do_not_fit_are_refused(carry_on):
    data = pt.simulate(tanks(), 2.0).data
    carry_on(tanks(), data.iloc[:10])
    for export, message in [
        (data.iloc[10:].rename(columns={"FT": "FTT"}), "no column for FT.*Did you mean FTT"),
        (data.set_axis(pd.date_range("2024", periods=21, name="time")), "stamps without a zone.*are numbers"),
        (data.add_prefix("other "), "no value of any tag"),
    ]:
        with pytest.raises(pt.InputError, match=message):
            carry_on(tanks(), export)
    assert carry_on(tanks(), data.iloc[10:].assign(FT=np.nan)).complete


def test_a_damaged_or_foreign_checkpoint_is_refused(carry_on, tmp_path, monkeypatch):
    data, path = pt.simulate(tanks(), 1.0).data, tmp_path / "run.npz"
    carry_on(tanks(), data)
    whole = path.read_bytes()
    with np.load(path, allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "fu" for name in archive)
    flipped = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in (70, 300, len(whole) // 2)]
    for content in (b"", b"text", whole[:-40], *flipped):
        path.write_bytes(content)
        with pytest.raises(pt.InputError, match="damaged"):
            carry_on(tanks(), data)
    pt.OnlineEstimator(tanks()).save(path)
    with pytest.raises(pt.InputError, match="written by OnlineEstimator"):
        carry_on(tanks(), data)
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "FORMAT", 3)
        pt.OnlineEstimator(tanks()).save(path)
    with pytest.raises(pt.InputError, match="in format 3, and this plantest reads 1 to 2"):
        carry_on(tanks(), data)


def test_the_command_resumes_any_run_and_a_fresh_run_replaces_it(command, tmp_path):
    data = untidy_record(analysed_tanks(), 60)
    assert command(data, out="unbroken") == 0
    assert command(data.set_axis(data.index - 100.0), "--resume") == 0
    assert command(data.iloc[:40]) == 0
    assert command(data.iloc[40:], "--resume") == 0
    assert command(data, "--resume", "--adapt") == 2
    assert (tmp_path / "out/estimates.csv").read_text() == (tmp_path / "unbroken/estimates.csv").read_text()


@pytest.mark.parametrize("writes_that_fit", [0, 1, 2])
def test_a_full_disk_leaves_the_checkpoint_good(command, tmp_path, monkeypatch, capsys, writes_that_fit):
    data, out, synced = untidy_record(analysed_tanks(), 60), tmp_path / "out", []
    command(data.iloc[:40])

    def sync(descriptor):
        synced.append(descriptor)
        if len(synced) > writes_that_fit:
            raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        assert command(data.iloc[40:], "--resume") == 1
    assert os.strerror(errno.ENOSPC) in capsys.readouterr().err
    assert not list(out.glob("*.draft"))
    if (out / "summary.json").exists():
        assert json.loads((out / "summary.json").read_text())["steps"] == len(
            pd.read_csv(out / "estimates.csv")
        )
    assert command(data.iloc[40:], "--resume") == command(data, out="unbroken") == 0
    assert (out / "estimates.csv").read_text() == (tmp_path / "unbroken/estimates.csv").read_text()
