"""The findings of a check, in print and as a page."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from plantest.analysis.findings import Findings
from plantest.analysis.observability import DETECTABLE, NEITHER, OBSERVABLE, UNCHECKED
from plantest.errors import listed
from plantest.report.words import Tone, cell, selection, shortened

if TYPE_CHECKING:  # matplotlib is loaded only once something is drawn
    from plantest.report.page import Page

MOST_NAMED, MOST_PRINTED, MOST_DRAWN = 12, 5, 8
WORTHWHILE = 0.001  # the least gain that is worth a mention


def summary(found: Findings) -> str:
    """The findings as a few lines of text."""
    lines = [_subject(found), _headline(found), *_reasons(found)]
    if found.about:
        shown = found.variables.loc[list(found.about[:MOST_NAMED]), ["value", "sd", "unit", "verdict"]]
        more = selection(MOST_NAMED, len(found.about), "variables.csv has all")
        lines += ["", f"Error to expect. {more}" if more else "Error to expect:", _printed(shown)]
        advice = _advice(found).head(MOST_PRINTED)
        lines += ["", _advice_heading(found), *([_printed(advice)] if len(advice) else [])]
    return "\n".join([*lines, "", *found.notes])


def write_check(path: str | Path, found: Findings) -> None:
    """Write the page."""
    from plantest.report.page import Page

    page = Page(f"What the sensors of {found.name} can see", _subject(found))
    page.verdict(_tone(found), _headline(found), [*found.warnings, *_reasons(found)])
    page.items(found.notes)
    if found.about:
        _draw_advice(page, found)
    page.section(
        "Error to expect",
        "The sd at which a well-tuned filter's error settles, just after a reading. It is 0 for what is read "
        "exactly or is known ever better, and inf where the readings set no limit. A hidden constant "
        "keeps its initial sd.",
    )
    columns = ["sd", "unit", "value", "verdict"]
    if found.about:
        page.table(found.variables.loc[list(found.about), columns], most=MOST_NAMED)
    page.table(found.variables[[*columns, "kind"]], most=500, folded="All variables; also in variables.csv")
    page.section(
        "Parts",
        "What each filter of the distributed method would see with its own sensors alone, if its inlets were known.",
    )
    page.table(found.parts.sort_values(NEITHER, ascending=False, kind="stable"), most=30)
    page.write(path)


def _draw_advice(page: "Page", found: Findings) -> None:
    advice = _advice(found)
    page.section("Sensors to add", _advice_heading(found))
    if advice.empty:
        return
    best = advice.head(MOST_DRAWN)
    with page.plot("One more sensor", "taken off the sd (%)", "sensor on") as axes:
        axes.barh(range(len(best)), best["gain %"], tick_label=[shortened(name, 22) for name in best.index])
        axes.invert_yaxis()
        axes.grid(False, axis="y")
    page.table(advice, most=MOST_NAMED)
    page.text("Each sensor is judged alone, with the sd shown. Give your own with --candidate NAME=SD.")


def _subject(found: Findings) -> str:
    kinds = found.variables["kind"]
    counts = {"state": (kinds == "state").sum(), "tracked parameter": (kinds == "parameter").sum()}
    sizes = " and ".join(f"{n:,} {what}{'s' * int(n != 1)}" for what, n in counts.items() if n)
    return f"{found.name}: {sizes}, read every {found.dt:g} {found.time_unit}."


def _tone(found: Findings) -> Tone:
    singled_out = found.about if len(found.about) <= MOST_NAMED else ()
    if found.warnings or set(found.states(NEITHER)) & set(singled_out):
        return "bad"
    return "warn" if _reasons(found) else "good"


def _headline(found: Findings) -> str:
    counts = [len(found.states(verdict)) for verdict in (OBSERVABLE, DETECTABLE, NEITHER)]
    return "Observable: {:,}. Only detectable: {:,}. Neither: {:,}.".format(*counts)


def _reasons(found: Findings) -> list[str]:
    neither = found.states(NEITHER)
    apart = set(found.states(NEITHER, "verdict_in_part")) - set(neither)
    sensor = "No sensor" if found.whole else "No sensor of its own part"
    sentences = {
        sensor + " determines {}; an error there does not die out.": neither,
        sensor + " determines {}, but an error there dies out by itself.": found.states(DETECTABLE),
        "Only sensors in other parts determine {}, so --exchange means cannot.": sorted(apart),
        "Not checked: {}.": found.states(UNCHECKED),
    }
    return [sentence.format(listed(names, MOST_NAMED)) for sentence, names in sentences.items() if names]


def _advice_heading(found: Findings) -> str:
    states = found.variables.index[found.variables["kind"] != "algebraic"]
    about = "all states" if set(found.about) == set(states) and len(states) > 4 else listed(found.about)
    if _advice(found).empty:
        return f"None of the sensors that were tried would by itself improve {about}."
    return f"Sensors that would most improve {about}, by the mean share taken off the sd:"


def _advice(found: Findings) -> pd.DataFrame:
    table = found.advice[found.advice["gain"] >= WORTHWHILE]
    table = table.assign(gain=(100 * table["gain"]).round(1)).rename(columns={"gain": "gain %"})
    table = table[["gain %", "sensor_sd", "unit", "helps_most", "sd_now", "sd_then"]].rename_axis("sensor on")
    return table.rename(columns=lambda name: name.replace("_", " "))


def _printed(table: pd.DataFrame) -> str:
    return table.map(cell).rename_axis(index=None).to_string()
