"""How our figures look. Nothing here touches pyplot, so the user's backend and settings stay as they are."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from plantest.threads import ignoring

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
INK, GREY, ALARM = "#1c2430", "#8a929c", "#c4161c"
PANEL = (3.7, 2.3)  # inches: one fits a phone, and three fit a desktop
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "date.converter": "concise",
    "font.size": 8.5,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "text.parse_math": False,  # a $ in a tag is a $
}


@contextmanager
def styled() -> Iterator[None]:
    """Build and draw figures in this block. Matplotlib has one style for all threads, so they take turns."""
    with ignoring("Glyph .* missing from"), matplotlib.style.context(["default", STYLE]):
        yield


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()
