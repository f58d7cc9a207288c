"""Several threads at once, and one folder for several writers."""

import json
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import matplotlib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import plantest as pt
from plantest.cli.main import main
from plantest.data import locking
from plantest.data.files import replacing
from plantest.engine.methods import METHODS
from plantest.threads import ignoring, muted
from tests.plants import tanks

HOLDER = """
import sys, pathlib
from plantest.data.locking import locked
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def together():
    """Maps over four threads, between which Python switches as often as it can."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        yield lambda work, items: list(pool.map(work, items))
    sys.setswitchinterval(usual)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def root_finder(square, speed=1.0):
    """It comes to rest at the root of `square`, which is a constant of its equations."""
    unit, plant = pt.Unit("unit"), pt.Flowsheet(dt=1.0)
    x = unit.state("x", 1.0, noise=0.01)
    unit.derivative(x, speed * (square - x**2))
    plant.add(unit)
    plant.sensor("X", "unit.x", 1e3)
    return plant


def test_each_thread_gets_the_equations_of_its_own_plant(together):
    data, squares = pd.DataFrame({"time": np.arange(9.0), "X": 1.0}), 2.25 + np.arange(24)
    ends = together(lambda s: pt.estimate(root_finder(s), data, screen=False).mean.iloc[-1, 0], squares)
    np.testing.assert_allclose(ends, np.sqrt(squares), rtol=1e-4)


def test_every_method_runs_beside_the_others_on_one_plant(together):
    plant, methods = tanks(), [method for method in METHODS if method != "polynomial"]  # it needs periods
    data = pt.simulate(plant, 0.6, seed=1).data

    def estimated(method):
        return pt.estimate(plant, data, method=method, **({"particles": 100} if method == "particle" else {}))

    for method, result in zip(methods, together(estimated, methods), strict=True):
        pd.testing.assert_frame_equal(result.mean, estimated(method).mean, check_exact=True)


def test_threads_that_share_an_estimator_lose_no_row(together):
    data = pt.simulate(tanks(), 3.0, seed=1).data
    estimator = pt.OnlineEstimator(tanks(), max_lateness=10.0)
    estimator.update(0.0, data.iloc[0])
    together(lambda row: estimator.update(*row), data.iloc[1:-1].iterrows())
    last = estimator.update(data.index[-1], data.iloc[-1])
    np.testing.assert_allclose(last.mean, pt.estimate(tanks(), data).mean.iloc[-1], rtol=1e-9)


def test_threads_leave_the_process_as_they_found_it(together):
    def draw(square):  # it is stiff, for the integrator whose complaints are muted
        result = pt.estimate(root_finder(square, 1e7), pd.DataFrame({"time": np.arange(4.0), "X": 1.0}))
        result.plot("unit.x")
        return result.mean.iloc[-1, 0]

    def state():
        pools = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        return sys.stderr, matplotlib.rcParams["font.size"], pools

    draw(2.0)
    with threadpool_limits(2):
        before = state()
        np.testing.assert_allclose(together(draw, [4.0, 9.0, 16.0, 25.0]), [2, 3, 4, 5], rtol=1e-4)
        assert state() == before
    with ThreadPoolExecutor(1) as other:  # the first to enter is the first to leave
        with muted():
            other.submit((second := ExitStack()).enter_context, muted()).result()
        other.submit(second.close).result()
    assert sys.stderr is before[0]


def test_warnings_are_ignored_only_in_one_thread_and_one_block():
    with warnings.catch_warnings(record=True) as shown, ThreadPoolExecutor(1) as other:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        with ignoring("drop"):
            warnings.warn("dropped", stacklevel=1)
            warnings.warn("kept", stacklevel=1)
            other.submit(warnings.warn, "drop, in another thread").result()
        assert warnings.filters == before
        with ignoring("drop"):  # another thread saves the filters meanwhile, as pandas does
            other.submit((saved := ExitStack()).enter_context, warnings.catch_warnings()).result()
        warnings.warn("drop, before it restores them", stacklevel=1)
        other.submit(saved.close).result()
        warnings.warn("drop, after", stacklevel=1)
    said = [str(warning.message) for warning in shown]
    assert said == ["kept", "drop, in another thread", "drop, before it restores them", "drop, after"]


def test_only_the_muted_thread_is_silent(capsys):
    with muted():
        print("dropped", file=sys.stderr)
        (other := threading.Thread(target=lambda: print("kept", file=sys.stderr))).start()
        other.join()
    assert capsys.readouterr().err == "kept\n"


@pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")
def test_two_resumes_at_once_lose_no_export(together, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE", 600.0)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    data = pt.simulate(pt.flowsheets.tclab(), 29).data

    def resume(start):
        data.iloc[start : start + 10].to_csv(path := tmp_path / f"{start}.csv")
        return main(
            ["estimate", "tclab", str(path), "--resume", "--no-report", "--out", str(tmp_path / "run")]
        )

    assert [resume(0), *together(resume, [10, 20])] == [0, 0, 0]
    assert json.loads((tmp_path / "run/summary.json").read_text())["steps"] == 30


def test_a_folder_is_refused_while_another_process_holds_it_and_free_once_that_is_killed(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(locking, "PATIENCE", 0.05)
    folder, run = tmp_path / "run", pt.simulate(tanks(), 0.3)
    result, command = pt.estimate(tanks(), run.data), ["simulate", "tclab", "--duration", "3", "--out"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        assert main([*command, str(folder / ".." / "run")]) == 2
        assert "is in use by another run" in capsys.readouterr().err
        for save in (run.save, result.save):
            with pytest.raises(pt.InputError, match="run is in use"):
                save(folder)
        assert names_in(folder) == [locking.NAME]
        holder.kill()
    result.save(folder)
    assert names_in(folder) == ["estimates.csv", "innovations.csv", "summary.json"]
    assert main(["simulate", "nonsense", "--duration", "3", "--out", str(tmp_path / "new/deep")]) == 2
    assert not (tmp_path / "new").exists()


def test_writers_of_one_file_do_not_mix_and_a_killed_ones_draft_goes(together, tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as gone:
        (tmp_path / f".filter[1].npz.{gone.pid}-1.draft").touch()
    all_writing = threading.Barrier(4)

    def write(letter):
        with replacing(tmp_path / "filter[1].npz") as draft, draft.open("a", buffering=1) as file:
            for _ in range(3):
                print(letter, file=file)
                all_writing.wait(60)

    together(write, "abcd")
    assert (tmp_path / "filter[1].npz").read_text() in [f"{letter}\n" * 3 for letter in "abcd"]
    assert names_in(tmp_path) == ["filter[1].npz"]
