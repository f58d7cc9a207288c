import copy
import dataclasses
import pickle
import signal

import numpy as np
import pandas as pd
import pytest
from numba.core import serialize

import plantest as pt
from plantest.engine.run import Run
from plantest.engine.settings import Settings
from plantest.engine.setup import Setup
from plantest.estimators import ekf
from plantest.runs.resume import run_kept
from tests.plants import analysed_tanks, tanks, untidy_record

pytestmark = pytest.mark.filterwarnings("ignore::plantest.PlantestWarning")


def arrivals(data, random):
    """Pieces of rows in the order in which they come. Some values are late, by up to 300 rows."""
    late = random.random(data.shape) < 0.004
    late[0] = False
    pieces = [(k, time, row[~late[k]]) for k, (time, row) in enumerate(data.iterrows())]
    pieces += [(k + random.integers(1, 300), data.index[k], data.iloc[k, [j]]) for k, j in np.argwhere(late)]
    return [(time, row) for _, time, row in sorted(pieces, key=lambda piece: piece[0])]


@pytest.mark.parametrize(
    ("seed", "settings"), [(0, {}), (1, {"adapt": True}), (2, {"method": "distributed"})]
)
def test_rows_at_once_in_exports_and_one_by_one_give_the_same(seed, settings, tmp_path, monkeypatch):
    plant, random, fed = analysed_tanks(), np.random.default_rng(seed), set()
    data = untidy_record(plant, 450, seed)
    data.loc[data.index[20:260], "ZT"] = np.nan  # a ramp that reaches far back
    data.loc[data.index[: 110 * seed], "FT"] = np.nan  # and a first value that does
    pieces, advance = arrivals(data, random), Run.advance
    monkeypatch.setattr(Run, "advance", lambda *arguments: (fed.add(way), advance(*arguments)))

    way = "at once"
    whole = pt.estimate(plant, data, **settings)
    way = "exports"
    for some in np.split(np.arange(len(pieces)), [410, 420, 450]):
        export = pd.DataFrame([pieces[k][1].rename(pieces[k][0]) for k in some], columns=data.columns)
        export = pt.Table(export.groupby(level=0).last().rename_axis("time"))
        resumed = run_kept(plant, export, Settings.of(settings), tmp_path / "run.npz", resume=True)
    way = "one by one"
    estimator = pt.OnlineEstimator(plant, max_lateness=50.0, **settings)
    for k, (time, row) in enumerate(pieces):
        last = estimator.update(time, row)
        if k == 330:
            estimator.save(tmp_path / "online.npz")
            estimator = pt.OnlineEstimator.load(tmp_path / "online.npz", plant, **settings)

    assert len(fed) == 3
    for name in ("mean", "sd", "innovations", "verdicts"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(whole, name), rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        [last.mean, last.sd], [whole.mean.iloc[-1], whole.sd.iloc[-1]], rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("max_lateness", [0.0, 30.0, 1e9])
def test_the_work_of_an_update_does_not_grow(max_lateness, monkeypatch):
    plant, laid_out, ran = analysed_tanks(), [], []
    data, schedule_of, advance = untidy_record(plant, 700), Setup.schedule_of, Run.advance
    estimator = pt.OnlineEstimator(plant, max_lateness=max_lateness)
    monkeypatch.setattr(Setup, "schedule_of", lambda *a: (laid_out.append(len(a[1])), schedule_of(*a))[1])
    monkeypatch.setattr(Run, "advance", lambda *a: (ran.append(len(a[1])), advance(*a)))
    for time, row in zip(data.index, data.to_dict("records"), strict=True):
        estimator.update(time, row)
    assert max(laid_out) < 200 and sum(ran) < 8 * len(data)


def test_a_result_is_a_dataclass_before_its_frames_are_made():
    data = untidy_record(tanks(), 30)
    known = pt.estimate(tanks(), data)
    for twin in (copy.copy, copy.deepcopy, dataclasses.replace, lambda r: pickle.loads(pickle.dumps(r))):
        result = pt.estimate(tanks(), data)
        result.mean.columns.name = result.mean.index.name = "renamed"
        for name in ("sd", "innovations", "innovation_sd", "verdicts", "events"):
            pd.testing.assert_frame_equal(getattr(twin(result), name), getattr(known, name))
        assert result.events is result.events and not hasattr(result, "innovation")
    assert {field.name for field in dataclasses.fields(known)} <= set(dir(pt.estimate(tanks(), data)))


@pytest.mark.filterwarnings("ignore:The 'future.infer_string' option")
def test_results_do_not_share_their_headings():
    plant = tanks()
    plant.sensor("only_here", "tank1.level", 0.1)  # so that no other test has made these headings
    with pd.option_context("future.infer_string", False):  # as in pandas 2, where users can write to them
        data = pt.simulate(plant, 1.0).data
        first, second = (np.asarray(pt.estimate(plant, data).innovations.columns) for _ in range(2))
    assert first[-1] == "only_here" and not np.shares_memory(first, second)


def test_ctrl_c_during_a_kernel_is_a_keyboard_interrupt(monkeypatch):
    class Interrupting(dict):  # Numba looks here as a kernel returns an array
        def __getitem__(self, key):
            signal.raise_signal(signal.SIGINT)
            return super().__getitem__(key)

    def interrupted(*arguments, kernel=ekf.filter_rows):
        with monkeypatch.context() as patch:
            patch.setattr(serialize, "_unpickled_memo", Interrupting(serialize._unpickled_memo))
            return kernel(*arguments)

    data = untidy_record(tanks(), 30)
    pt.estimate(tanks(), data)
    monkeypatch.setattr(ekf, "filter_rows", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            pt.estimate(tanks(), data)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
