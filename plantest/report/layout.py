"""Place boxes in rows from top to bottom, and route lines between them so that none crosses a box.

A line leaves the bottom of a box and enters the top of another. Between two rows each line has a track of its
own. One that goes back, or past a row, follows a lane beside the rows that it passes.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

import numpy as np

Point = tuple[float, float]
WIDEST = 4  # boxes in a row
SPACE, TRACK, CLEARANCE = 22.0, 9.0, 24.0  # pixels between boxes, between lines, and from a box to a track


@dataclass(eq=False)
class Box:
    """`x` is its centre and `y` its top. `outlets` has the width of each outlet's label, from left to right."""

    width: float
    height: float
    outlets: dict[str, float]
    x: float = 0.0
    y: float = 0.0
    row: int = 0

    def outlet_x(self, name: str) -> float:
        """Where this outlet's line leaves."""
        widths = np.array(list(self.outlets.values())) * self.width / sum(self.outlets.values())
        return self.x - self.width / 2 + float((widths.cumsum() - widths / 2)[list(self.outlets).index(name)])


@dataclass(eq=False)
class Line:
    """A stream. Its `lane` is NaN if it goes straight to the next row."""

    source: Box
    outlet: str
    target: Box
    lane: float = np.nan
    points: list[Point] = field(default_factory=list)

    @property
    def returns(self) -> bool:
        """Whether it is a recycle."""
        return self.target.row <= self.source.row

    def beside(self, box: Box) -> float:
        """Where it heads for as it leaves the box at its other end."""
        return box.x if np.isnan(self.lane) else self.lane


def arrange(boxes: Sequence[Box], lines: Sequence[Line]) -> None:
    """Give the boxes their places and the lines their points."""
    rows = _rows(boxes, lines)
    for row in rows:
        above = {box: [n.source.x for n in lines if n.target is box and not n.returns] for box in row}
        row.sort(key=lambda box: np.mean(above[box]) if above[box] else np.inf)
        left = -(sum(box.width + SPACE for box in row) - SPACE) / 2
        for box in row:
            box.x, left = left + box.width / 2, left + box.width + SPACE
    _choose_lanes(rows, lines)
    entries: dict[Line, float] = {}
    for box in boxes:
        heading = {line.outlet: line.beside(line.target) for line in lines if line.source is box}
        box.outlets = dict(sorted(box.outlets.items(), key=lambda item: heading.get(item[0], box.x)))
        arriving = sorted((n for n in lines if n.target is box), key=lambda n: n.beside(n.source))
        entries |= {n: box.x + box.width * ((k + 0.5) / len(arriving) - 0.5) for k, n in enumerate(arriving)}
    _route(rows, entries)


def _rows(boxes: Sequence[Box], lines: Sequence[Line]) -> list[list[Box]]:
    """Each box lies below those that feed it, leaving out the lines that a depth-first search finds to return."""
    feeders: dict[Box, list[Box]] = {}

    def visit(box: Box, path: list[Box]) -> None:
        feeders[box] = []
        for target in (line.target for line in lines if line.source is box and line.target not in path):
            if target not in feeders:
                visit(target, [*path, target])
            feeders[target].append(box)

    for box in sorted(boxes, key=lambda box: any(line.target is box for line in lines)):
        if box not in feeders:
            visit(box, [box])
    filled: Counter[int] = Counter()
    for box in TopologicalSorter(feeders).static_order():
        box.row = max((feeder.row + 1 for feeder in feeders[box]), default=0)
        while filled[box.row] == WIDEST:
            box.row += 1
        filled[box.row] += 1
    for box in (box for box in boxes if not feeders[box]):  # a feed sits just above what it feeds
        lowest = min((fed.row - 1 for fed in boxes if box in feeders[fed]), default=box.row)
        if filled[lowest] < WIDEST:
            filled[box.row], box.row = filled[box.row] - 1, lowest
            filled[lowest] += 1
    used = sorted({box.row for box in boxes})
    for box in boxes:
        box.row = used.index(box.row)
    return [[box for box in boxes if box.row == row] for row in range(len(used))]


def _choose_lanes(rows: list[list[Box]], lines: Sequence[Line]) -> None:
    reach = {side: [row[-1].x + row[-1].width / 2 + TRACK for row in rows] for side in (-1, 1)}
    for line in sorted(lines, key=lambda line: abs(line.target.row - line.source.row)):
        start, end = line.source.row, line.target.row
        if end != start + 1:
            passed = range(end, start + 1) if line.returns else range(start + 1, end)
            side = 1 if line.source.x + line.target.x > 0 else -1
            lane = max(reach[side][row] for row in passed) + TRACK
            for row in range(max(passed.start - 1, 0), min(passed.stop + 1, len(rows))):
                reach[side][row] = max(reach[side][row], lane)
            line.lane = side * lane


def _route(rows: list[list[Box]], entries: Mapping[Line, float]) -> None:
    """Go down the page: the tracks above a row, then the row."""
    tracks: dict[tuple[Line, bool], float] = {}
    y = 0.0
    for number, row in enumerate([*rows, []]):
        leaving = [(line, True) for line in entries if line.source.row == number - 1]
        leaving.sort(key=lambda run: (np.isnan(run[0].lane), -abs(run[0].source.outlet_x(run[0].outlet))))
        arriving = [(line, False) for line in entries if line.target.row == number and np.isfinite(line.lane)]
        for run in leaving + arriving:
            tracks[run], y = y, y + TRACK
        y += TRACK if leaving or arriving else 0.0
        for box in row:
            box.y = y
        y += max((box.height for box in row), default=0.0) + CLEARANCE
    for line, entry in entries.items():
        start, first = line.source.outlet_x(line.outlet), tracks[line, True]
        last = tracks.get((line, False), first)
        around = [(line.lane, first), (line.lane, last)] if np.isfinite(line.lane) else []
        bottom = line.source.y + line.source.height
        line.points = [(start, bottom), (start, first), *around, (entry, last), (entry, line.target.y)]
