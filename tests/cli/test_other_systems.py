"""What can be emulated here of Windows and macOS: code pages, held files, their shells, and no Ray."""

import errno
import io
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement

import plantest as pt
from plantest.cli import demo
from plantest.cli.main import main
from plantest.data import files
from plantest.numerics import codegen

ROOT = Path(__file__).resolve().parents[2]
PLANT = """
import plantest as pt

def plant():
    unit = pt.Unit("tank")
    x = unit.state("θ", 20.0, noise=0.1, unit="°C")
    unit.derivative(x, 20 - x)
    plant = pt.Flowsheet("s", dt=0.5)
    plant.add(unit)
    plant.sensor("ΔT炉", "tank.θ", 0.1)
    return plant
"""
STUDY = 'title = "Δ at 20 °C"\nplant = "tank.py"\nduration = 5\nseeds = 2\nscore = ["tank.θ"]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tank.py").write_text(PLANT, encoding="utf-8")
    Path("study.toml").write_text(STUDY, encoding="utf-8")
    Path("log.csv").write_text("time,ΔT炉\n0,20\n1,21\n", encoding="utf-8")


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(files, "_on_windows", lambda: True)
    monkeypatch.setattr(files, "PATIENCE", 0.0)


@pytest.fixture
def no_ray(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)


@pytest.mark.skipif(not f"{ROOT}{sys.prefix}".isascii(), reason="an ASCII locale cannot name this folder")
def test_every_command_runs_in_an_ascii_locale_without_ray_or_fork():
    commands = [
        "simulate tank.py --duration 100 --out sim",
        "inspect sim/data.csv",
        "check tank.py",
        "tune tank.py sim/data.csv --out tuned",
        "estimate tank.py sim/data.csv --tuning tuned/tuning.toml --method distributed --out run",
        "compare tank.py sim/data.csv --truth sim/truth.csv --no-report",
        "study study.toml --workers 1 --out study",
    ]
    program = (
        "import os, sys\n"
        "sys.modules['ray'] = None\n"
        "vars(os).pop('fork', None)\n"
        "from plantest.cli.main import main\n"
        "sys.exit(any(main(command.split()) for command in sys.argv[1:]))\n"
    )
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "ascii"}
    environment = os.environ | ascii_only | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", program, *commands], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert rb"DeltaT\u7089" in done.stdout
    for name in ("sim/data.csv", "tuned/tuning.toml", "run/innovations.csv", "run/report.html"):
        assert "ΔT炉".encode() in Path(name).read_bytes(), name
    assert pd.read_csv("study/runs.csv")["tank.θ.rmse"].between(0, 0.3).all()


@pytest.mark.parametrize(
    ("code_page", "printed"),
    [
        ("ascii", r"DeltaP degC um m^3 1 1/2 +/- \xe9 \u7089"),
        ("cp1252", r"DeltaP °C µm m³ 1½ ± é \u7089"),
        ("cp437", r"DeltaP °C µm m^3 1½ ± é \u7089"),
        ("cp932", r"ΔP °C um m^3 1 1/2 ± \xe9 炉"),
        ("utf-8", "ΔP °C µm m³ 1½ ± é 炉"),
    ],
)
def test_what_a_code_page_lacks_is_spelt_out(code_page, printed, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), code_page)
    monkeypatch.setattr(sys, "stderr", stream)
    assert main(["ΔP °C µm m³ 1½ ± é 炉"]) == 2
    assert printed in stream.buffer.getvalue().decode(code_page)
    assert stream.errors == "strict"


def test_a_command_needs_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["estimate", "tank.py", "log.csv", "--no-report"]) == 0
    assert len(pd.read_csv("out/estimates.csv")) == 2


def test_wildcards_are_expanded_where_the_shell_does_not(capsys):
    Path("log[2].csv").write_text("time,ΔT炉\n2,22\n3,23\n", encoding="utf-8")
    for pattern, values in (("log*.csv", [20, 21, 22, 23]), ("log[2].*", [22, 23])):
        assert main(["inspect", pattern]) == 0
        assert pd.read_csv("out/data.csv")["ΔT炉"].tolist() == values
    assert main(["inspect", "out/*.csv"]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert main(["inspect", "none*.csv"]) == 2
    assert "none*.csv" in capsys.readouterr().err


@pytest.mark.parametrize("refusals", [3, None])
def test_a_file_that_another_program_holds_is_waited_for_and_never_lost(refusals, windows, monkeypatch):
    replace, tries = Path.replace, []

    def held(draft, path):
        tries.append(path)
        if refusals is None or len(tries) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, path)

    def write():
        with files.replacing(Path("out/a.csv")) as draft:
            draft.write_bytes(b"new")

    Path("out").mkdir()
    Path("out/a.csv").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", held)
    if refusals:
        monkeypatch.setattr(files, "PATIENCE", 600.0)
        write()
    else:
        with pytest.raises(pt.RunError, match=r"a\.csv: it is open in another program"):
            write()
    assert [path.read_bytes() for path in Path("out").iterdir()] == [b"new" if refusals else b"old"]


def test_results_that_are_open_in_a_spreadsheet_stop_a_run_before_it_starts(windows, monkeypatch, capsys):
    command, opened = ["estimate", "tank.py", "log.csv", "--no-report"], Path.open
    assert main(command) == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def held(path, mode="r", *more, **named):
        if path.name == "innovations.csv" and mode != "rb":
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *more, **named)

    monkeypatch.setattr(Path, "open", held)
    assert main(command) == 1
    assert "innovations.csv: it is open in another program" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("name", "cause"),
    [("aux", "name aux for a device"), ("a/Com1.x/b", "Com1.x"), ("at 08:00", "no ':'"), ('a"', "no '\"'")],
)
def test_a_name_that_windows_forbids_is_refused_there(name, cause, windows, capsys):
    assert main(["inspect", "log.csv", "--out", name]) == 2
    assert cause in capsys.readouterr().err
    with pytest.raises(pt.InputError, match=cause), files.replacing(Path(name)):
        pass


@pytest.mark.parametrize("name", [r"C:\runs\auxiliary", r"\\server\share\com10", r"\\?\D:\a", "../null"])
def test_the_usual_paths_of_windows_are_allowed(name, windows):
    assert files.misnamed(Path(name)) is None


def test_every_file_can_be_checked_out_on_windows_and_macos(windows):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is no git checkout")
    listing = subprocess.check_output(["git", "ls-files", "--stage"], cwd=ROOT, encoding="utf-8")
    entries = [line.split("\t") for line in listing.splitlines()]
    assert [name for about, name in entries if about.startswith("120000")] == []  # symbolic links
    assert [name for _, name in entries if files.misnamed(Path(name)) or len(name) > 100] == []
    assert len({name.casefold() for _, name in entries}) == len(entries)


def test_windows_uses_only_a_compiler_that_it_is_given(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(shutil, "which", lambda name: name if name.endswith(("clang", ".exe")) else None)
    monkeypatch.setattr(sys, "platform", "linux")
    assert codegen._compiler() == ["clang"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert codegen._compiler() == []
    monkeypatch.setenv("CC", r'"C:\Program Files\gcc.exe" -m64')
    assert codegen._compiler() == [r"C:\Program Files\gcc.exe", "-m64"]


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.14", True),
        ("darwin", "arm64", "3.13", True),
        ("win32", "AMD64", "3.14", True),
        ("darwin", "x86_64", "3.12", False),
        ("win32", "ARM64", "3.12", False),
        ("linux", "ppc64le", "3.12", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_ray_is_required_just_where_it_has_a_wheel(system, machine, python, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    needs = [Requirement(line) for line in project["dependencies"]]
    assert any(need.name == "ray" and need.marker.evaluate(where) for need in needs) == has_wheel


@pytest.mark.parametrize(
    "command",
    [
        "estimate tank.py log.csv --method distributed --backend ray",
        "compare tank.py log.csv --actors 2",
        "study study.toml --address auto",
    ],
)
def test_what_needs_ray_says_so(command, no_ray, capsys):
    assert main(command.split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "needs Ray, which is not installed. Leave out" in line


def test_the_demo_runs_without_ray(no_ray, monkeypatch, capsys):
    monkeypatch.setattr(demo, "HOURS", 0.5)
    assert main(["demo"]) == 0
    assert "there is no Ray" in capsys.readouterr().out
    assert pd.read_csv("out/demo/comparison.csv")["method"].tolist() == ["central", "distributed"]


def test_the_scripts_use_the_layout_of_windows_and_pass_on_the_exit_status(monkeypatch):
    calls = []
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "argv", ["demo", "--out", "my results"])
    monkeypatch.setattr(subprocess, "call", lambda command: calls.append(command) or 2)
    with pytest.raises(SystemExit, match="2"):
        runpy.run_path(str(ROOT / "scripts/support/environment.py"))["hand_over"]("-m", "plantest")
    assert calls == [[str(ROOT / ".venv/Scripts/python.exe"), "-m", "plantest", "--out", "my results"]]
