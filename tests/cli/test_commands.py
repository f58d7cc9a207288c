import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.cli.main import COMMANDS, main

PLANT = """
import plantest as pt

def plant(speed: float = 1.0, sensors: int = 1, tag: str = "Y"):
    unit = pt.Unit("lag")
    x = unit.state("x", 1.0, noise=0.1)
    unit.derivative(x, speed * (unit.input("u", 1.0) - x) + unit.parameter("burn", 0.0) * x**2)
    unit.output("double", 2 * x)
    unit.parameter("idle", 1.0)
    plant = pt.Flowsheet("s", dt=0.5)
    plant.add(unit)
    plant.input("U", "lag.u", excitation=(0, 2))
    plant.sensor(tag, "lag.x", 0.1)
    return plant
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lag.py").write_text(PLANT)
    assert main(["simulate", "lag.py", "--duration", "20", "--dt", "0.5", "--seed", "1", "--out", "sim"]) == 0
    return tmp_path


def test_estimate_writes_the_documented_files_with_pythons_numbers(folder):
    assert main(["estimate", "lag.py", "sim/data.csv", "--set", "speed=1.0", "--out", "run"]) == 0
    estimates = pd.read_csv("run/estimates.csv", index_col=0)
    assert [estimates.index.name, *estimates] == ["time", "lag.x", "lag.x.sd", "lag.double", "lag.double.sd"]
    scope = {}
    exec(PLANT, scope)
    result = pt.estimate(scope["plant"](), pt.simulate(scope["plant"](), 20, seed=1).data)
    np.testing.assert_allclose(estimates["lag.x"], result.mean["lag.x"], rtol=1e-14)
    np.testing.assert_allclose(estimates["lag.double.sd"], 2 * estimates["lag.x.sd"])
    assert list(pd.read_csv("run/innovations.csv")) == ["time", "Y"]
    summary = json.loads(Path("run/summary.json").read_text())
    assert (summary["format"], summary["steps"], summary["log_likelihood"]) == (1, 41, result.log_likelihood)
    assert Path("run/report.html").exists()


def test_stamps_stay_stamps(folder):
    data = pd.read_csv("sim/data.csv")
    data["time"] = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(data["time"], "s")
    data.to_csv("stamped.csv", index=False)
    for name, out in (("stamped.csv", "a"), ("sim/data.csv", "b")):
        assert main(["estimate", "lag.py", name, "--no-report", "--out", out]) == 0
    stamped, numbered = (pd.read_csv(f"{out}/estimates.csv") for out in "ab")
    assert stamped["time"][1] == "2024-03-01T00:00:00.500Z"
    np.testing.assert_allclose(stamped["lag.x"], numbered["lag.x"], rtol=1e-7)


def test_a_command_replaces_its_own_results_and_nothing_else(folder):
    Path("sim/notes.txt").write_text("mine")
    assert main(["compare", "lag.py", "sim/data.csv", "--truth", "sim/truth.csv", "--out", "sim"]) == 0
    assert Path("sim/distributed/estimates.csv").exists()
    assert (
        main(["compare", "lag.py", "sim/data.csv", "--method", "central", "--no-report", "--out", "sim"]) == 0
    )
    left = {path.name for path in Path("sim").iterdir() if not path.name.startswith(".")}
    assert left == {"central", "comparison.csv", "data.csv", "notes.txt", "truth.csv"}


def test_a_blow_up_exits_with_1_and_keeps_the_rows(folder, capsys):
    pd.DataFrame({"time": np.arange(9) / 4, "U": 1.0, "Y": [1.0] + [None] * 8}).to_csv("few.csv", index=False)
    assert (
        main(["estimate", "lag.py", "few.csv", "--set", "speed=0", "--set", "lag.burn=0.9", "--out", "run"])
        == 1
    )
    assert "at time 1.25 in unit lag: lag.x" in capsys.readouterr().err
    assert len(pd.read_csv("run/estimates.csv")) == 5
    assert json.loads(Path("run/summary.json").read_text())["complete"] is False


@pytest.mark.filterwarnings("default::plantest.PlantestWarning")
@pytest.mark.parametrize("command", ["estimate", "compare --method central"])
def test_a_warning_is_not_repeated_as_a_note(folder, capsys, command):
    assert main(f"{command} lag.py sim/data.csv --track lag.idle --no-report".split()) == 0
    assert "".join(capsys.readouterr()).count("cannot determine lag.idle") == 1


def test_a_tag_that_looks_like_a_formula_stays_text(folder):
    assert main(["simulate", "lag.py", "--set", "tag==1+1", "--duration", "5", "--out", "odd"]) == 0
    assert (
        main(["estimate", "lag.py", "odd/data.csv", "--set", "tag==1+1", "--no-report", "--out", "odd"]) == 0
    )
    assert Path("odd/innovations.csv").read_text().startswith("time,'=1+1\n")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimat", "Did you mean estimate"),
        ("estimate lag.py sim/data.csv --metod ukf", "Did you mean --method"),
        ("estimate lag.py sim/data.csv --method centrl", "Did you mean central"),
        ("estimate lag.py sim/data.csv --backend ray", "--method distributed"),
        ("estimate recyle sim/data.csv", "Did you mean recycle"),
        ("estimate absent.py sim/data.csv", "absent.py"),
        ("estimate lag.py:plan sim/data.csv", "Did you mean plant"),
        ("estimate broken.py sim/data.csv", "broken.py, line 2: syntax error"),
        ("estimate raising.py sim/data.csv", "raising.py, line 2: NameError"),
        ("estimate lag.py absent.csv", "absent.csv"),
        ("estimate lag.py empty.csv", "empty.csv"),
        ("estimate lag.py binary.csv", "binary.csv"),
        ("estimate lag.py sim/truth.csv", "no column for U"),
        ("estimate lag.py sim/data.csv --map Y=YY", "Did you mean Y"),
        ("estimate lag.py sim/data.csv --track lag.brun", "Did you mean lag.burn"),
        ("estimate lag.py sim/data.csv --set sped=1", "Did you mean speed"),
        ("estimate lag.py sim/data.csv --set speed=fast", "speed must be a number"),
        ("estimate lag.py sim/data.csv --set sensors=1.5", "whole number"),
        ("estimate lag.py sim/data.csv --set lag.burn=nan", "lag.burn must be a number"),
        ("estimate lag.py sim/data.csv --set speed", "NAME=VALUE"),
        ("estimate lag.py sim/data.csv --tuning broken.py", "broken.py is not valid TOML"),
        ("estimate lag.py sim/data.csv --out lag.py", "not a folder"),
        ("estimate site sim/data.csv --set trains=36", "Use --method distributed"),
        ("simulate lag.py --duration 5 --dt 0", "dt must be above zero"),
        ("inspect sim/data.csv --out sim", "would be overwritten"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(folder, capsys, command, words):
    Path("broken.py").write_text("import plantest\ndef plant(:\n")
    Path("raising.py").write_text("def plant():\n    return nothing\n")
    Path("empty.csv").touch()
    Path("binary.csv").write_bytes(bytes(range(256)) * 9)
    assert main(command.split()) == 2
    message = capsys.readouterr().err
    assert words in message
    assert message.count("\n") == 1
    assert not Path("out").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  plantest {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("import plantest.cli.main", ["numpy", "casadi"]),
        ("from plantest import *", ["ray", "cvxpy", "matplotlib"]),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(code, unloaded):
    script = f"{code}\nimport sys\nprint([name for name in {unloaded} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
