"""The flowsheet as a drawing: its units with their tags, and its streams."""

from collections import defaultdict
from collections.abc import Collection
from unicodedata import east_asian_width

import casadi as ca
import pandas as pd

from plantest.errors import counted, listed
from plantest.model.description import Description, describe
from plantest.model.flowsheet import Flowsheet
from plantest.report.layout import Box, Line, arrange
from plantest.report.page import Page
from plantest.report.style import ALARM, COLOURS, GREY, INK
from plantest.report.words import shortened

MOST_UNITS, MOST_TAGS, MOST_LISTED = 20, 8, 30
LETTER, LINE, PADDING = 7.3, 16, 14  # pixels, in a monospaced font of 12
SENSOR, INPUT, RECYCLE = COLOURS[0], "#00795a", COLOURS[1]

Words = list[tuple[str, str]]  # one line of text: each word and its colour


def add_flowsheet(page: Page, flowsheet: Flowsheet, faulty: Collection[str] = ()) -> None:
    """Add a section with the diagram and a table of the tags. The `faulty` sensors are drawn in red."""
    plant = describe(flowsheet)
    names = list(plant.units)[:MOST_UNITS]
    left_out = f"The first {len(names)} of {len(plant.units):,} units, and the streams among them."
    page.section("Flowsheet", left_out if len(names) < len(plant.units) else "")
    tags = _tags(plant)
    texts = {name: _text(plant, name, tags[name], faulty) for name in names}
    boxes = {name: _box(plant, name, texts[name]) for name in names}
    ends = [(outlet, outlet.split(".")[0], inlet.split(".")[0]) for inlet, outlet in plant.sources.items()]
    lines = [Line(boxes[a], outlet, boxes[b]) for outlet, a, b in ends if a in boxes and b in boxes]
    arrange(list(boxes.values()), lines)
    xs = [box.x + side * box.width / 2 for box in boxes.values() for side in (-1, 1)]
    xs += [x for line in lines for x, _ in line.points]
    ys = [box.y + box.height + LINE for box in boxes.values()] + [y for line in lines for _, y in line.points]
    keys = {"stream": INK, "recycle": RECYCLE if any(line.returns for line in lines) else ""}
    dots = {"sensor": SENSOR, "input": INPUT, "sensor that failed a check": ALARM if faulty else ""}
    page.legend(
        {label: ("line", colour) for label, colour in keys.items() if colour}
        | {label: ("dot", colour) for label, colour in dots.items() if colour}
    )
    page.add(
        "diagram",
        view=[round(value) for value in (min(xs) - 4, -4, max(xs) - min(xs) + 8, max(ys) + 8)],
        units=[(boxes[name], texts[name]) for name in names],
        labels={outlet: _label(outlet) for box in boxes.values() for outlet in box.outlets},
        lines=lines,
        drawn={line.outlet for line in lines},
        colours={False: INK, True: RECYCLE},
        step=LINE,
    )
    rows = [(tag.tag, f"drives {listed(tag.targets, 2)}", None, tag.unit) for tag in plant.inputs.values()]
    sensors = [
        (s.tag, f"reads {s.measures or 'an expression'}", s.sd, s.unit) for s in plant.sensors.values()
    ]
    if rows or sensors:
        page.table(pd.DataFrame([*sensors, *rows], columns=["tag", "role", "sd", "unit"]), most=MOST_LISTED)


def _tags(plant: Description) -> dict[str, list[str]]:
    """The tags of each unit. One that touches several units is shown on each."""
    touched = {tag.tag: list(tag.targets) for tag in plant.inputs.values()}
    for tag, sensor in plant.sensors.items():
        touched[tag] = (
            [sensor.measures] if sensor.measures else list(map(str, ca.symvar(plant.readings[tag])))
        )
    tags = defaultdict(list)
    for tag, variables in touched.items():
        for unit in {variable.split(".")[0] for variable in variables}:
            tags[unit].append(tag)
    return tags


def _text(plant: Description, name: str, tags: list[str], faulty: Collection[str]) -> list[Words]:
    lines = [[(shortened(name), INK)]]
    if states := len(plant.units[name].states):
        lines.append([(counted(states, "state"), GREY)])
    words = [
        (shortened(tag), INPUT if tag in plant.inputs else ALARM if tag in faulty else SENSOR)
        for tag in sorted(tags, key=lambda tag: tag not in faulty)[:MOST_TAGS]
    ]
    words += [(f"+{len(tags) - MOST_TAGS:,} more", GREY)] if len(tags) > MOST_TAGS else []
    abreast = 2 if all(len(word) < 11 for word, _ in words) else 1
    return lines + [words[k : k + abreast] for k in range(0, len(words), abreast)]


def _box(plant: Description, name: str, text: list[Words]) -> Box:
    outlets = {outlet: 0.85 * _width(_label(outlet)) for outlet in plant.units[name].outlets}
    widths = [_width(" ".join(word for word, _ in words)) for words in text]
    return Box(max(90.0, sum(outlets.values()), *widths), LINE * (len(text) + bool(outlets)) + 10, outlets)


def _label(outlet: str) -> str:
    return shortened(outlet.partition(".")[2], 14)


def _width(text: str) -> float:
    return LETTER * sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text) + PADDING
