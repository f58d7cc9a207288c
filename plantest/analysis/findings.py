"""What a check of a plant's sensors found."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What the sensors can see, and which to add.

    Attributes:
        variables: By name, each state, tracked parameter and algebraic variable: its kind, value and unit,
            the verdict ("observable", "detectable" or "neither"), the error sd to expect, its part, and the
            verdict of that part's filter alone.
        advice: By the variable that a further sensor would read, best first: the sd assumed for it, its gain
            (the mean share that it takes off the sds of `about`), and the variable that it helps most.
        parts: By part of the distributed filter: its states and sensors, and how many states got each verdict.
        about: The variables that the advice is for.
        name, dt, time_unit: The plant's name, and the sampling interval that was checked.
        whole: False if the plant is so large that each part was judged by its own sensors alone.
        warnings: Where that interval loses observability.
        notes: What the check assumed or left out.
    """

    variables: pd.DataFrame
    advice: pd.DataFrame
    parts: pd.DataFrame
    about: tuple[str, ...]
    name: str
    dt: float
    time_unit: str
    whole: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def states(self, verdict: str, column: str = "verdict") -> list[str]:
        """The states and tracked parameters with this verdict."""
        table = self.variables
        return list(table.index[(table["kind"] != "algebraic") & (table[column] == verdict)])
