from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import plantest as pt
from tests.plants import tank, tanks

pytestmark = pytest.mark.filterwarnings("error::UserWarning:plantest.report", "error::RuntimeWarning")
ODD = r"<i>$\frac{$&温"


def test_the_recycle_comparison_in_a_browser(tmp_path, browse):
    plant = pt.flowsheets.recycle()
    simulation = pt.simulate(plant, 10, seed=1)
    methods = ["central", "distributed-means"]
    comparison = pt.compare(plant, simulation.data, truth=simulation.truth, methods=methods)
    comparison.report(tmp_path / "report.html")
    page = browse(tmp_path / "report.html")

    assert page.inner_text("main").startswith("central: The error bars can be trusted")
    assert page.inner_text(".verdict.bad").startswith("distributed-means: The error bars cannot be trusted")
    sections = ["Flowsheet", "Estimates", "Profiles", "Innovations", "Accuracy and cost", "Filters"]
    assert page.locator("h2").all_inner_texts() == sections
    assert f"{comparison.table['rmse_ratio'].iloc[1]:.3f}" in page.inner_text("#part-5")
    assert "column_ac.composition" in page.inner_text("#part-3")
    assert "Shown here are 12 of" in page.inner_text("#part-2")

    assert "LT101" in page.locator(".diagram g", has_text="reactor").text_content()
    assert page.locator(".diagram > polyline").count() == 6
    for unit in page.locator(".diagram g").all():
        box, *texts = (part.bounding_box() for part in unit.locator("rect, text").all())
        assert all(box["x"] <= t["x"] and t["x"] + t["width"] <= box["x"] + box["width"] for t in texts)
        for a, b in combinations(texts, 2):
            assert a["y"] + a["height"] <= b["y"] + 1 or abs(a["x"] - b["x"]) >= min(a["width"], b["width"])


def test_odd_names_stay_text_and_a_troubled_run_is_told_in_full(tmp_path, browse):
    plant = pt.Flowsheet("h", name=ODD, dt=0.1)
    plant.add(pt.units.feed("feed", flow=0.5), tank(ODD))
    plant.connect("feed.outlet", f"{ODD}.inlet")
    plant.sensor(f"LT{ODD}", f"{ODD}.level", 0.02)
    plant.sensor("percent", 50 * plant[f"{ODD}.level"], 1.0, unit="$%$")
    plant.sensor("idle", f"{ODD}.level", 0.1)
    data = pt.simulate(plant, 60, seed=1).data.assign(idle=np.nan)
    data.iloc[100, 0], data.iloc[300:350, 1] = 9999.0, 50.0
    data.index = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(data.index, unit="h").round("s")
    result = pt.estimate(plant, data, track=[f"{ODD}.valve"])
    happened = [
        ("sensor_sd", "percent", 1.0),
        ("sensor_sd", "percent", 2.0),
        ("reopened", f"{ODD}.valve", 0.1),
    ]
    events = pd.DataFrame(happened, columns=["kind", "name", "value"]).assign(time=data.index[[0, 50, 200]])
    result = replace(result, events=events, notes=(ODD,), complete=False)
    result.report(tmp_path / "report.html")
    page = browse(tmp_path / "report.html")

    assert page.locator("i:not(.legend i)").count() == 0
    assert "<i>" not in result._repr_html_()
    assert result.plot("*")._repr_png_()
    assert page.locator("h2").all_inner_texts()[3:] == [
        "Noise levels",
        "Readings set aside",
        "Events",
        "Notes",
    ]
    assert page.locator("figcaption b").first.inner_text() == f"{ODD}.valve"
    assert "percent" in page.locator(".diagram g", has_text=ODD).text_content()
    assert f"LT{ODD}\tspike\t1\t2024-05-01 10:00:00" in page.inner_text("#part-5")
    assert "reopened" in page.inner_text("#part-6")
    for words in ("stopped before the end", "as stuck", "too few readings of idle"):
        assert words in page.inner_text(".verdict")


def bare(state, sensor_sd):
    unit, plant = pt.Unit("unit"), pt.Flowsheet("s", dt=1.0)
    if state:
        x = unit.state("x", 0.0, initial_sd=0.0)
        unit.derivative(x, -x)
    unit.output("y", 2 * unit.input("u", 1.0))
    plant.add(unit)
    plant.input("U", "unit.u")
    if sensor_sd is not None:
        plant.sensor("Y", "unit.y", sensor_sd)
    return plant


@pytest.mark.parametrize(
    ("plant", "rows", "headline"),
    [
        (tanks(1), 1, "There are too few readings"),
        (bare(True, None), 50, "There are too few readings"),
        (bare(True, 0.0), 50, "There are too few readings"),
        (bare(False, 0.1), 50, "The error bars can be trusted"),
    ],
    ids=["one row", "no sensors", "nothing uncertain", "no states"],
)
def test_the_smallest_runs_get_an_honest_page(plant, rows, headline, tmp_path, browse):
    simulation = pt.simulate(plant, 50 * plant.dt, seed=1)
    result = pt.estimate(plant, simulation.data.head(rows))
    result.report(tmp_path / "report.html", truth=simulation.truth)
    assert browse(tmp_path / "report.html").inner_text(".headline").startswith(headline)
    assert repr(result).startswith(headline)
    assert result.plot()._repr_png_()


def test_a_large_plant_shows_its_faulty_sensor_and_says_what_it_leaves_out(tmp_path, browse):
    plant = tanks(25)
    data = pt.simulate(plant, 20, seed=1).data
    data["LT24"] += np.random.default_rng(0).normal(0, 0.06, len(data))
    pt.estimate(plant, data).report(tmp_path / "report.html")
    page = browse(tmp_path / "report.html")
    assert "The first 20 of 26 units" in page.inner_text("#part-1")
    assert "12 of 25" in page.inner_text("#part-3")
    assert page.locator("#part-3 figcaption").first.inner_text() == "LT24 too large"
