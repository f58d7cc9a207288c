"""Known series, written in a random layout with key, quality and spare columns under invented headings."""

import csv
import io
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-05-14 08:00")
PLACES = (("R1", "R2", "R3"), ("north", "south", "east"), ("Kessel A", "Kessel B"), (1, 2, 3), (101, 205))
MEASURES = (("TT1", "PT1", "FT1", "LT1"), ("temperature", "pressure", "density"))
# A code for good readings, and those for bad ones.
STATUSES = (
    *(
        ("Good", "Bad", "Uncertain"),
        ("OK", "Fault"),
        (192, 0, 24),
        (0, 2**31),
        (100, 0, -1),
        (1, 0),
        (0, 1, 4),
    ),
    *(("True", "False"), ("live", "dead"), ("A", "X", "Z"), ("", "E"), ("frisch", "alt"), (7, 9)),
)
TELLING = ("Good", 192)


@dataclass(frozen=True)
class Export:
    """`series` has the good readings by the parts of each name, and `options` settle every column."""

    text: str
    series: dict[tuple[str, ...], pd.Series]
    set_aside: int
    invented: list[str]
    options: dict


def random_layout(seed):
    return _Writer(seed).export()


class _Writer:
    def __init__(self, seed):
        self.pick, self.generator = random.Random(seed), np.random.default_rng(seed)
        pick = self.pick
        self.invented = []
        self.count = pick.choices([8, 12, 30, 100, 1600], [4, 4, 4, 4, 1])[0]
        self.long = pick.random() < 0.55
        self.places = list(pick.choice(PLACES))[: pick.randint(2, 3)] if pick.random() < 0.5 else [None]
        self.measures = list(pick.choice(MEASURES))[: pick.randint(1, 3)]
        self.timing = pick.choice(["shared", "shared", "offset", "spread", "irregular"])
        self.codes = pick.choice(STATUSES) if pick.random() < 0.65 else None
        self.per_tag = not self.long and pick.random() < 0.5
        fillers = ["zero", "zero", "far", "wild", "held", "blank"]
        self.filler = pick.choice(fillers + ["plausible"] * bool(self.codes and self.codes[0] in TELLING))
        self.levels = pick.sample([3.0, 12.0, 35.0, 61.0, 91.0, 140.0, 220.0, 480.0, 900.0, -20.0], 9)
        self.series, self.set_aside = {}, 0

    def heading(self):
        while True:
            word = "".join(self.pick.choice("bdfgkmvz") + self.pick.choice("aiou") for _ in range(3)).title()
            if word not in self.invented:
                self.invented.append(word)
                return word

    def seconds(self, place, among):
        grid = 60 * np.arange(self.count)
        if self.timing == "irregular":
            return grid + self.generator.integers(0, 55, self.count)
        return grid + place * {"shared": 0, "offset": 2, "spread": 60 // among}[self.timing]

    def flags(self):
        """Which rows are bad: single ones, or an outage."""
        bad = np.zeros(self.count, bool)
        number = self.pick.randint(2 if self.filler == "held" else 0, self.count // 4)
        if self.codes and self.pick.random() < 0.5:
            bad[self.pick.sample(range(1, self.count), number)] = True
        elif self.codes:
            bad[self.pick.randint(1, self.count - number) :][:number] = True
        return bad

    def cells(self, name, seconds, bad):
        level = self.levels.pop()
        wander = self.generator.normal(size=self.count)
        true = np.round(level * (1 + 0.003 * (wander.cumsum() if self.pick.random() < 0.6 else wander)), 5)
        self.series[name] = pd.Series(true[~bad], START + pd.to_timedelta(seconds[~bad], unit="s"))
        self.set_aside += int(bad.sum()) * (self.filler != "blank")
        written = {
            "zero": 0.0,
            "far": -9999.0,
            "wild": np.round(level * self.generator.uniform(2, 9, self.count), 5),
            "held": pd.Series(true).where(~bad).ffill().to_numpy(),
            "blank": np.nan,
            "plausible": true + 0.001,
        }[self.filler]
        return ["" if np.isnan(value) else value for value in np.where(bad, written, true).tolist()]

    def statuses(self, bad):
        return [self.pick.choice(self.codes[1:]) if flag else self.codes[0] for flag in bad]

    def export(self):
        pick = self.pick
        place, status = self.heading(), self.heading()
        tag = pick.choice(["Tag", self.heading()])
        lines = [(p, [m]) for p in self.places for m in self.measures]
        lines = lines if self.long else [(p, self.measures) for p in self.places]
        parts = []
        for number, (where, measures) in enumerate(lines):
            seconds, bad = self.seconds(number, len(lines)), self.flags()
            part = {"Time": START + pd.to_timedelta(seconds, unit="s")}
            part |= {} if where is None else {place: where}
            for measure in measures:
                bad = self.flags() if self.per_tag else bad
                name = (measure,) if where is None else (str(where), measure)
                cells = self.cells(name, seconds, bad)
                part |= {tag: measure, "Value": cells} if self.long else {measure: cells}
                if self.codes:
                    part[f"{measure}_{status}" if self.per_tag else status] = self.statuses(bad)
            parts.append(pd.DataFrame(part))
        frame = pd.concat(parts, ignore_index=True)
        if pick.random() < 0.7:
            frame = frame.sort_values("Time", kind="stable")
        keys = [column for column in (place, tag) if column in frame]
        qualities = [column for column in frame if column.endswith(status)]
        columns, spare = list(frame), [self.heading() for _ in range(pick.randint(0, 3))]
        for heading in spare:
            frame[heading] = self.spare(frame, keys)
        columns = [column for column in columns if self.per_tag or column not in qualities]
        for heading in spare + qualities * (not self.per_tag):
            columns.insert(pick.choice([0, 1, len(columns), len(columns)]), heading)
        if self.long:
            pick.shuffle(columns)
        text = io.StringIO()
        writer = csv.writer(text, delimiter=pick.choice(",;\t"), lineterminator="\n")
        writer.writerows([columns, *frame[columns].astype(object).itertuples(index=False)])
        options = {"key_column": keys, "quality_column": qualities, "ignore_column": spare}
        options["good_quality"] = str(self.codes[0]) if self.codes else None
        return Export(text.getvalue(), self.series, self.set_aside, self.invented, options)

    def spare(self, frame, keys):
        pick, count = self.pick, len(frame)
        minutes = ((frame["Time"] - START).dt.total_seconds() // 60).astype(int)
        kind = pick.choice(["same", "batch", "anyone", "remark", "about", "serial", "stored", "guid"])
        if kind == "batch":
            return [f"B-{minute * 3 // self.count}" for minute in minutes]
        if kind == "anyone":
            return pick.choices(["Ada", "Grace", "Linus"], k=count)
        if kind == "remark":
            return pick.choices(["", "sample taken", "checked by hand"], [20, 1, 1], k=count)
        if kind == "about" and keys:
            return [f"The {label} one" for label in frame[keys[-1]]]
        if kind == "serial" and self.long:
            return range(5000, 5000 + count)
        if kind == "stored" and self.long:
            return (frame["Time"] + pd.Timedelta("3h")).astype(str)
        if kind == "guid":
            return [f"id-{pick.getrandbits(40):x}" for _ in range(count)]
        return "Historian 2"


def parts(tag):
    """The keys in a tag. A description may stand for the key that it describes."""
    return {part.removeprefix("The ").removesuffix(" one") for part in tag.split(".")} - {"Value"}


def mistakes(table, export):
    """What is wrong with a table: it has to hold each series under a name made of its keys, and no more."""
    found, left = [], set(table.frame)
    for name, expected in export.series.items():
        others = [other for other in export.series if other != name]
        fits = [
            tag
            for tag in left
            if parts(tag) <= set(name) and not any(parts(tag) <= set(other) for other in others)
        ]
        if not others and not fits:  # Of several columns that never change, any may name a lone series.
            fits = list(left)
        if len(fits) != 1 or table.frame[fits[0]].dropna().to_dict() != expected.to_dict():
            found.append(f"{name} is not among {list(table.frame)}, or is wrong")
        left -= set(fits)
    # A code that marks no reading cannot be told from a signal, and does no harm as a tag of its own.
    found += [f"{tag} is a tag" for tag in left if not any(word in tag for word in export.invented)]
    said = [int(note.split()[2].replace(",", "")) for note in table.notes if note.startswith("Set aside")]
    if sum(said) != export.set_aside:
        found.append(f"the notes set aside {said}, not {export.set_aside}")
    return found
