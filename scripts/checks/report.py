"""Rerun the figures and the picture of docs/report.md.

python scripts/figures report alarms cost picture
"""

import argparse
import io
import shutil
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import plantest as pt
from plantest.report.verdict import judge

BY_ROW = ("mean", "sd", "data", "innovations", "innovation_sd", "verdicts")


def alarms(folder: Path) -> None:
    """How often the verdict faults a filter that is right, and one whose sensor sd is half the true one."""
    plant = pt.flowsheets.recycle()
    tones: dict[str, Counter[str]] = {"right": Counter(), "right, with truth": Counter(), "wrong": Counter()}
    for seed in range(40):
        simulation = pt.simulate(plant, 20, seed=seed)
        right = pt.estimate(plant, simulation.data)
        wrong = pt.estimate(plant, simulation.data, tuning=pt.Tuning(sensor_sd={"LT101": 0.025}))
        for case, run, truth in zip(
            tones, (right, right, wrong), (None, simulation.truth, None), strict=True
        ):
            tones[case][judge(run, run.plant, truth).tone] += 1
    for case, counts in tones.items():
        print(f"{case}: {dict(counts)}")


def cost(folder: Path) -> None:
    """The processor time and the size of reports. Long runs are short ones repeated."""
    comparison, site = _demo(), pt.flowsheets.site(120)
    comparison.report(folder / "report.html")  # loads matplotlib
    wide = pt.estimate(site, pt.simulate(site, 0.4, seed=1).data, method="distributed")
    cases: dict[str, pt.Comparison | pt.Result] = {
        "demo": comparison,
        "500,000 rows": _repeated(comparison.results["central"], 500_000),
        "10,200 states, 1,000 rows": _repeated(wide, 1000),
    }
    seconds = {}
    for name, case in cases.items():
        start = time.process_time()
        case.report(folder / "report.html")
        seconds[name] = time.process_time() - start
        size = (folder / "report.html").stat().st_size / 1e6
        print(
            f"{name}: {seconds[name]:.1f} s, {seconds[name] / seconds['demo']:.1f} of the demo, {size:.1f} MB"
        )


def picture(folder: Path) -> None:
    """Write docs/report.png: two screens of the demo's report, side by side."""
    from playwright.sync_api import sync_playwright

    _demo().report(folder / "report.html")
    width, height = 780, 1130
    both = Image.new("RGB", (2 * width, height))
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": width, "height": height})
        page.goto((folder / "report.html").as_uri())
        both.paste(Image.open(io.BytesIO(page.screenshot())))
        page.evaluate("document.querySelector('#part-2 .legend').scrollIntoView(); scrollBy(0, -75)")
        both.paste(Image.open(io.BytesIO(page.screenshot())), (width, 0))
    both.quantize(method=Image.Quantize.FASTOCTREE).save(Path(__file__).parents[2] / "docs" / "report.png")


def _demo() -> pt.Comparison:
    plant = pt.flowsheets.recycle()
    simulation = pt.simulate(plant, 20, seed=1)
    return pt.compare(plant, simulation.data, truth=simulation.truth)


def _repeated(result: pt.Result, count: int) -> pt.Result:
    rows, index = np.arange(count) % len(result.mean), pd.Index(0.02 * np.arange(count), name="time")
    return replace(result, **{name: getattr(result, name).iloc[rows].set_axis(index) for name in BY_ROW})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (alarms, cost, picture)}
    parser = argparse.ArgumentParser("scripts/figures report", description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().parts:
            parts[name](Path(scratch))
