import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import plantest as pt
from tests.plants import tanks

FRAMES = ("mean", "sd", "data", "innovations", "innovation_sd", "verdicts")


def stretched(result, index):
    rows = np.arange(len(index)) % len(result.mean)
    return replace(result, **{name: getattr(result, name).iloc[rows].set_axis(index) for name in FRAMES})


def test_a_panel_holds_the_estimate_its_band_the_readings_and_the_truth(result, simulated):
    (axes,) = result.plot("tank1.level", truth=simulated.truth).axes
    mean, sd = result.mean["tank1.level"], result.sd["tank1.level"]
    drawn = {line.get_label(): line.get_ydata() for line in axes.lines}
    np.testing.assert_allclose(drawn["central, ±2 sd"], mean)
    np.testing.assert_allclose(drawn["readings"], simulated.data["LT1"])
    np.testing.assert_allclose(drawn["truth"], simulated.truth["tank1.level"])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx(((mean - 2 * sd).min(), (mean + 2 * sd).max()))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time (h)", "level (m)")


def test_names_are_variables_tags_or_wildcards(result):
    titles = [axes.get_title("left") for axes in result.plot("FT", "*.level", "LT2").axes]
    assert titles == ["FT", "tank1.level", "tank2.level", "LT2"]
    with pytest.raises(pt.InputError, match=r"Did you mean tank1\.level"):
        result.plot("tank1.levl")


def test_a_long_run_is_thinned_but_keeps_its_extremes(result):
    long = stretched(result, pd.Index(0.1 * np.arange(300_000), name="time"))
    long.mean.iloc[[123_457, 200_001], 0] = 7.0, -3.0
    (axes,) = long.plot("tank1.level").axes
    points = np.concatenate([line.get_xydata() for line in axes.lines])
    assert len(points) < 5000
    assert points[np.nanargmax(points[:, 1])] == pytest.approx((12_345.7, 7.0), rel=0.01)
    assert points[np.nanargmin(points[:, 1])] == pytest.approx((20_000.1, -3.0), rel=0.01)


def test_no_line_is_drawn_through_a_long_pause(result):
    paused = stretched(result, pd.Index([*range(50), *range(500, 550)], dtype=float, name="time"))
    assert np.flatnonzero(np.isnan(paused.plot("FT").axes[0].lines[0].get_ydata())).tolist() == [50]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(1.7e9 + np.arange(100.0)),
        pd.Index(1e4 * np.arange(100.0)),
        *(
            pd.date_range("2024-03-30 23:57", periods=100, freq=f, tz="UTC")
            for f in ("100ms", "3s", "20min", "9D")
        ),
    ],
    ids=lambda index: str(index[-1]),
)
def test_no_text_overlaps(result, index):
    figure = stretched(result, index).plot("tank1.level", "FT")
    FigureCanvasAgg(figure).draw()
    texts = []
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        ticks = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        assert len(ticks) >= 2
        texts += [text for text in (*ticks, axis.label, axis.offsetText) if text.get_text()]
    for a, b in combinations(texts, 2):
        assert not a.get_window_extent().overlaps(b.get_window_extent()), (a, b)


def test_a_notebook_shows_the_figure_and_keeps_its_settings(simulated):
    comparison = pt.compare(tanks(), simulated.data.head(50), truth=simulated.truth)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        settings = matplotlib.rcParams.copy()
        figure = comparison.plot()
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams.copy() == settings
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {"readings", "central, ±2 sd", "distributed, ±2 sd", "truth"}


def test_only_drawing_loads_matplotlib_and_nothing_loads_pyplot():
    code = (
        "import sys, plantest.runs.compare; assert 'matplotlib' not in sys.modules; "
        "import plantest.report.estimation, plantest.report.figure; assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
