"""A published figure beside ours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Figure:
    """`ours` meets `published` if no entry differs by more than `within`.

    A `cause` says why a figure is known to differ.
    """

    name: str
    published: ArrayLike
    ours: ArrayLike
    within: ArrayLike
    cause: str = ""

    @property
    def verdict(self) -> str:
        """met, differs (for the stated cause) or MISSED."""
        if (np.abs(np.ravel(self.ours) - np.ravel(self.published)) <= np.ravel(self.within)).all():
            return "met"
        return "differs" if self.cause else "MISSED"

    def __str__(self) -> str:
        line = f"  {self.verdict:8}{self.name}\n{'':12}published {_shown(self.published)}"
        line += f"\n{'':12}ours      {_shown(self.ours)}"
        return line + (f"\n{'':12}{self.cause}" if self.verdict == "differs" else "")


def _shown(values: ArrayLike) -> str:
    flat = np.ravel(values).astype(float)
    return " ".join(f"{value + 0:.7g}" for value in flat[:9]) + (" ..." if len(flat) > 9 else "")


@dataclass(frozen=True)
class Claim:
    """A published statement that has no figure, what we measured, and whether that bears it out."""

    statement: str
    measured: str
    holds: bool

    @property
    def verdict(self) -> str:
        """met or MISSED."""
        return "met" if self.holds else "MISSED"

    def __str__(self) -> str:
        return f"  {self.verdict:8}{self.statement}\n{'':12}ours      {self.measured}"
