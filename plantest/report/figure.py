"""The figure that `plot` returns."""

from collections.abc import Sequence

from matplotlib.artist import Artist

from plantest.errors import InputError
from plantest.model.flowsheet import matching
from plantest.report.panels import axis_label, course
from plantest.report.style import PANEL, Picture, styled
from plantest.report.subject import Subject
from plantest.report.words import shortened

MOST_PANELS, USUAL_PANELS = 48, 9


def figure(subject: Subject, patterns: Sequence[str]) -> Picture:
    """A panel for each variable or tag that matches, or for the most telling variables if none is named."""
    known = [*subject.first.mean.columns, *subject.first.data.columns]
    found = (name for pattern in patterns for name in matching(pattern, known, "variable or tag"))
    names = list(dict.fromkeys(found))
    if not patterns:
        telling = [*subject.tracked, *subject.unmeasured, *subject.read_by][:USUAL_PANELS]
        names = subject.in_order(telling) or known[:USUAL_PANELS]
    if not 0 < len(names) <= MOST_PANELS:
        raise InputError(
            f"A figure holds from 1 to {MOST_PANELS} panels, not {len(names):,}. Name the variables."
        )
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows, scale = -(-len(names) // columns), 1.6 if len(names) == 1 else 1.0
    with styled():
        picture = Picture((scale * PANEL[0] * columns, scale * PANEL[1] * rows + 0.3), layout="constrained")
        keys: dict[str, Artist] = {}
        for k, name in enumerate(names, 1):
            axes = picture.add_subplot(rows, columns, k)
            axes.set(
                title=shortened(name, 38),
                xlabel=subject.clock.label,
                ylabel=shortened(axis_label(subject, name)),
            )
            course(axes, subject, name)
            keys |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        if keys:
            picture.legend(
                list(keys.values()), list(keys), loc="outside upper center", ncols=2 * max(columns, 2)
            )
    return picture
