"""What a study file means, and what is refused before any run."""

import subprocess
import sys
from pathlib import Path

import pytest

import plantest as pt
from plantest.studies.packed_plant import PackedPlant
from plantest.studies.plan import planned


def keys(path):
    return [run.key for cell in planned(path).cells for run in cell.runs]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton = 1", "no key 'duraton'. Did you mean duration"),
        ("", "Give a duration"),
        ("duration = 1\n[grid]\nmetod = ['ukf']", r"\[grid\] There is no key 'metod'. Did you mean method"),
        ("duration = 1\n[grid]\nmethod = ['central', 'ufk']", "no method 'ufk'. Did you mean ukf"),
        ("duration = 1\n[grid]\ndt = 0.1", "must be a list"),
        ("duration = 1\n[grid]\ndt = [0.1, 0.1]", "twice"),
        ("duration = 1\n[grid]\ndt = [0.1, -1]", "dt must be above zero"),
        ("duration = 1\ndt = [0.1, 0.2]", r"list them under \[grid\]"),
        ("duration = 1\n[variants.a]\nsmoth = true", r"\[variants.a\] There is no key 'smoth'"),
        ("duration = 1\n[grid]\ndt = [1]\n[variants.a]\ndt = 2", "both in"),
        ("duration = 1\n[grid]\ndt = [1]\nscore = ['lag.x']", "at the top"),
        ("duration = 1\nset.rat = 2", "Did you mean rate"),
        ("duration = 1\nset = 2", "must be a table"),
        ("duration = 1\ndt.x = 2", "takes a value"),
        ("duration = 1\ntruth.set.lag.psh = 2", "Did you mean lag.push"),
        ("duration = 1\ntruth.tuning.nois.lag.x = 2", "Did you mean noise"),
        ("duration = 1\ntuning.sensor_sd.Y = 2", "no sensor.* 'Y'"),
        ("duration = 1\ntuning.track.lag.push.drfit = 2", "Did you mean drift"),
        ("duration = 1\ntuning = 'absent.toml'", "Cannot read .*absent.toml"),
        ("duration = 1\ntrack = ['lag.psh']", "Did you mean lag.push"),
        ("duration = 1\nscore = ['lag.y']", "Did you mean lag.x"),
        ("duration = 1\nchanges.lag.psh.ramp = [[0, 1]]", "Did you mean lag.push"),
        ("duration = 1\nchanges.lag.push = [[0, 1]]", "steps or ramp"),
        ("duration = 1\nchanges.lag.push.ramp = [[1, 1], [0, 1]]", "must not go back"),
        ("duration = 1\nhorizon = 3", "horizon has no bearing on the method central"),
        ("duration = 1\n[variants.a]\nmethod = 'mhe'\n[variants.b]\nhorizon = 3", r"\[variants.b\] horizon"),
        ("duration = 1\nwindow = 30", "without adapt"),
        ("duration = 1\nbackend = 'ray'", "Ray tasks already"),
        ("duration = 1\nseed = 3", "Write seeds"),
        ("duration = 1\nseeds = 0", "seeds must be"),
        ("duration = 1\nseeds = [1, 1]", "twice"),
        ("duration = 1\nseeds = 1000000000000", "at most"),
        ("data = 'absent.csv'", "absent.csv"),
    ],
)
def test_a_mistake_is_refused_with_its_place(written, text, message):
    path = written(text)
    with pytest.raises(pt.InputError, match=message) as caught:
        pt.study(path)
    assert str(path) in str(caught.value)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text("format = 2")
    with pytest.raises(pt.InputError, match="format 2"):
        pt.study(tmp_path / "study.toml")


def test_a_method_runs_once_for_all_values_of_a_setting_that_it_has_no_use_for(written):
    plan = planned(
        written("duration = 1\nseeds = [4]\n[grid]\nmethod = ['central', 'particle']\nparticles = [10, 20]")
    )
    assert [(*cell.labels.values(), cell.runs[0].settings.seed) for cell in plan.cells] == [
        ("central", None, 0),
        ("particle", 10, 4),
        ("particle", 20, 4),
    ]
    assert plan.notes == ["[grid] particles has no bearing on the method central."]


def test_entries_of_a_tuning_lie_on_top_of_its_file(written, tmp_path):
    (tmp_path / "t.toml").write_text('noise."lag.x" = 3\nsensor_sd.X = 4\ntrack."lag.push".sd = 5')
    path = written(
        "duration = 1\ntuning = 't.toml'\n[grid]\ntuning.sensor_sd.X = [6]\ntuning.track.lag.push.drift = [7]"
    )
    assert planned(path).cells[0].runs[0].settings.tuning == pt.Tuning(
        noise={"lag.x": 3}, sensor_sd={"X": 6}, track={"lag.push": {"sd": 5, "drift": 7}}
    )


def test_a_run_is_known_by_everything_that_it_depends_on(written, tmp_path):
    files = {"t.toml": "sensor_sd.X = 1.0", "d.csv": "time,X\n0,1.0\n1,2\n2,3\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    path = written("data = 'd.csv'\ntuning = 't.toml'\nset.rate = 1.0")
    seen = keys(path)
    assert keys(path) == seen
    for name in (*files, "lag.py", "study.toml"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("1.0", "1.5"))
        seen += keys(path)
    assert len(set(seen)) == 5


def test_a_plant_has_the_same_digest_in_another_process():
    code = "import plantest as pt, plantest.studies.packed_plant as p\n"
    code += "print(p.PackedPlant.of(pt.flowsheets.recycle()).digest)"
    elsewhere = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert elsewhere.stdout.strip() == PackedPlant.of(pt.flowsheets.recycle()).digest


def test_the_studies_of_the_thesis_are_well_formed():
    files = (Path(__file__).parents[2] / "scripts" / "studies").glob("*.toml")
    cases = {path.stem: len(planned(path).cells) for path in files}
    assert cases == {"sampling": 15, "drift": 20, "forgetting": 12, "fouling": 18}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "It is empty"),
        ('format = "1"\nplant = "tclab"', "format must be a number"),
        ('plant = "tclab"\ndata = "logs\\today.csv"', "forward slashes"),
        ('plant = "tclab"\ndata = "C:\\Users\\log.csv"', "forward slashes"),
        ('plant = "tclab"\nduration = 9\nchanges.Q1 = 1\n"changes.Q1" = 2', "changes.Q1 is given twice"),
        ('plant = "tclab"\ndata = "log.csv"\nmap.T1 = 1', "write them in quotes"),
        ('plant = "tclab"\ndata = "log.csv"\nread.unit.T1 = "bar"', "T1 is in bar"),
    ],
)
def test_a_slip_in_a_typed_file_is_named(text, cause, tmp_path):
    (tmp_path / "log.csv").write_text("time,Q1,Q2,T1,T2\n0,0,0,20,20\n1,0,0,20,20\n")
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(pt.InputError, match=f"study.toml.*{cause}"):
        planned(tmp_path / "study.toml")
