"""The frame of every report: one HTML file that asks nothing of the network, and in which text stays text.

For example:

    page = Page("Tuning of recycle", "15,000 rows")
    page.verdict("good", "All levels were found.", ["A reason.", "What to do."])
    page.section("Levels", "A sentence that says how to read them.")
    page.table(levels)
    page.legend({"before": ("line", GREY), "after": ("line", COLOURS[0])})
    for tag in tags:
        with page.plot(tag, "lag (rows)", "autocorrelation") as axes:
            axes.plot(...)
    page.write("report.html")
"""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from plantest.data.files import replacing
from plantest.report.style import PANEL, styled
from plantest.report.words import Tone, cell, shortened

Mark = Literal["line", "dash", "band", "dot", "cross"]
DPI = 192  # twice a browser's, for sharp screens
TEMPLATES = Environment(
    loader=PackageLoader("plantest.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Page:
    """Add the parts in the order in which they are read, then `write`. All text is escaped."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._opening: list[dict[str, Any]] = []
        self._sections: list[dict[str, Any]] = []
        self._blocks = self._opening

    def section(self, title: str, introduction: str = "") -> None:
        """Start a section, which the list of contents links to."""
        self._blocks = []
        self._sections.append({"title": title, "blocks": self._blocks})
        self.text(introduction)

    def add(self, kind: str, **parts: Any) -> None:
        """Add a block of one of the kinds that page.html draws."""
        self._blocks.append({"kind": kind, **parts})

    def verdict(self, tone: Tone, headline: str, reasons: Iterable[str] = ()) -> None:
        """A coloured box with the answer in one sentence, and its reasons."""
        self.add("verdict", tone=tone, headline=headline, lines=list(reasons))

    def heading(self, text: str) -> None:
        """A heading within a section."""
        self.add("heading", text=text)

    def text(self, text: str) -> None:
        """A paragraph, unless it is empty."""
        if text:
            self.add("text", text=text)

    def items(self, lines: Iterable[str]) -> None:
        """A list."""
        self.add("items", lines=list(lines))

    def table(
        self, frame: pd.DataFrame, *, most: int = 100, decimals: int | None = None, folded: str = ""
    ) -> None:
        """The first `most` rows, with the index if it has a name. With `folded` it opens from that label."""
        shown = frame.head(most)
        shown = shown.reset_index(allow_duplicates=True) if any(frame.index.names) else shown
        self.add(
            "table",
            headings=[str(name) for name in shown.columns],
            numeric=[dtype.kind in "iuf" for dtype in shown.dtypes],
            rows=[[cell(value, decimals) for value in row] for row in shown.itertuples(index=False)],
            total=len(frame),
            folded=folded,
        )

    def legend(self, keys: Mapping[str, tuple[Mark, str]]) -> None:
        """One key for the plots that follow: the mark and the colour of each label."""
        self.add("legend", marks=dict(keys))

    @contextmanager
    def plot(
        self, title: str, xlabel: str, ylabel: str, *, note: str = "", size: tuple[float, float] = PANEL
    ) -> Iterator[Axes]:
        """Yield the axes of one panel, `size` inches large. Panels in a row flow into as many columns as fit.

        A panel wider than `PANEL` gets a row of its own, and scrolls on a phone.
        """
        with styled():
            figure = Figure(size, DPI)
            axes = figure.add_subplot(
                xlabel=shortened(xlabel, round(14 * size[0])), ylabel=shortened(ylabel, round(14 * size[1]))
            )
            yield axes
            figure.tight_layout(pad=0.4)
            image = _png(figure)
        if not self._blocks or self._blocks[-1]["kind"] != "panels":
            self.add("panels", panels=[])
        width, height = (round(96 * inches) for inches in size)
        self._blocks[-1]["panels"].append(
            {"title": title, "note": note, "image": image, "width": width, "height": height}
            | {"alt": f"{title}: {ylabel} against {xlabel}", "wide": size[0] > PANEL[0]}
        )

    def write(self, path: str | Path) -> None:
        """Write the page, whole or not at all."""
        html = TEMPLATES.get_template("page.html").render(
            title=self._title, subtitle=self._subtitle, opening=self._opening, sections=self._sections
        )
        with replacing(Path(path)) as draft:
            draft.write_text(html, encoding="utf-8", errors="replace")


def _png(figure: Figure) -> str:
    """In base 64. A palette makes it a third of the size, and is quicker to compress."""
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    image.quantize(method=Image.Quantize.FASTOCTREE).save(buffer, "png")
    return base64.b64encode(buffer.getvalue()).decode()
