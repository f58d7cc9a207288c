"""A random table, written in a random dialect by the standard library alone."""

import csv
import io
import random

import numpy as np
import pandas as pd

STAMP_FORMS = (
    *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"),
    *(
        "%d.%m.%y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%b %d, %Y %H:%M:%S",
        "%d/%m/%Y|%H:%M:%S",
        "serial",
        "number",
    ),
)
QUALITIES = (("Quality", "Good", "Bad"), ("Quality", 192, 0), ("StatusCode", 0, 2**31), ("Validity", 1, 0))
LONG_HEADINGS = (("Tag", "Value"), ("VarName", "VarValue"), ("Messstelle", "Wert"), ("Name", "Reading"))
TAGS = ("TI101", "FIC-20.PV", "Kühler 3", "x_A", "LT 7", "dP/2")


def random_export(seed):
    """The bytes of an export, and the frame that it holds."""
    pick = random.Random(seed)
    generator = np.random.default_rng(seed)
    count, tags = pick.randint(6, 40), pick.sample(TAGS, pick.randint(2, 5))
    values = np.round(
        generator.normal(size=(count, len(tags))) * generator.choice([3, 80, 5000], len(tags)), 2
    )
    values[1:][generator.random(values[1:].shape) < 0.1] = np.nan
    form = pick.choice(STAMP_FORMS)
    start = pd.Timestamp(2024, pick.randint(1, 9), pick.randint(1, 28), 23, 59)
    index = pd.date_range(start, periods=count, freq=pick.choice(["20s", "min", "17min", "h"]))
    index = pd.Index(np.arange(count) * 0.25) if form == "number" else index
    delimiter, decimal = pick.choice(",;\t "), pick.choice(".,")
    thousands = pick.choice(["", "", "." if decimal == "," else ",", "\xa0"])
    notation = pick.choice([",.2f", ",.2f", ".8E"])

    def number(value, spec=notation):
        return format(value, spec).translate({ord(","): thousands, ord("."): decimal})

    def time_cells(time):
        if form == "number":
            return [number(time, ".2f")]
        if form == "serial":
            return [number((time - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), ".8f")]
        return time.strftime(form).split("|")

    time_headings = ["Date", "Time"] if "|" in form else [pick.choice(["time", "Timestamp", "Zeit"])]
    statuses = ["Bad", "I/O Timeout", "#N/A"] + [""] * (delimiter != " ")
    if pick.random() < 0.5:
        top = [[*time_headings, *tags]]
        if delimiter != " " and pick.random() < 0.4:
            top.append([""] * len(time_headings) + [pick.choice(["°C", "kg/h", "bar", "%"]) for _ in tags])
        rows = [
            [
                *time_cells(time),
                *(pick.choice(statuses) if np.isnan(value) else number(value) for value in row),
            ]
            for time, row in zip(index, values, strict=True)
        ]
    else:
        quality, good, bad = pick.choice(QUALITIES)
        order = pick.sample(range(4), 4)
        tag_heading, value_heading = pick.choice(LONG_HEADINGS)

        def arranged(*parts):
            return [cell for place in order for cell in parts[place]]

        top = [arranged([tag_heading], time_headings, [value_heading], [quality])]
        if form not in ("serial", "number") and quality != "Validity" and pick.random() < 0.3:
            top = []
        rows = [
            arranged(
                [tag], time_cells(time), [number(np.nan_to_num(value))], [bad if np.isnan(value) else good]
            )
            for time, row in zip(index, values, strict=True)
            for tag, value in zip(tags, row, strict=True)
        ]
    if pick.random() < 0.3:
        rows += pick.sample(rows, 2)
        pick.shuffle(rows)
    for extra in ([[]], top):
        if pick.random() < 0.3:
            place = pick.randint(1, len(rows))
            rows[place:place] = extra
    title = pick.choice([[], [], [["Trend export"], []], [["Site:", "North"], ["Interval:", 60]]])
    footer = pick.choice([[], [], [["End of report"]], [[], ["Count", count]]])
    text = io.StringIO()
    quoting, end = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), pick.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(
        title + top + rows + footer
    )
    encoding = pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return text.getvalue().encode(encoding), pd.DataFrame(values, index=index, columns=tags)
