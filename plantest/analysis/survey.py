"""Gather the findings of a check, on the whole plant or on its parts."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from plantest.analysis.advice import COLUMNS, advise, usual_sensors
from plantest.analysis.aliasing import lost_by_sampling
from plantest.analysis.kinks import across_sides
from plantest.analysis.motion import in_motion
from plantest.analysis.observability import NEITHER, UNCHECKED, VERDICTS, unobservable
from plantest.analysis.precision import settled_sd
from plantest.analysis.snapshot import Snapshot, snapshot
from plantest.distributed.partition import Part
from plantest.errors import listed
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System

LARGEST_PART = 600  # states


class Survey:
    """The advice is `about` these variables, and chooses among the `offered` sensors if there are any."""

    def __init__(
        self, plant: Flowsheet, whole: System, dt: float, about: Sequence[str], offered: Mapping[str, float]
    ) -> None:
        self.dt, self.about = dt, dict.fromkeys(about)
        self.warnings: list[str] = []
        self._plant, self._whole, self._offered = plant, whole, offered
        self._columns: dict[str, dict[str, object]] = {
            column: {} for column in ("value", "verdict", "sd", "part", "verdict_in_part")
        }
        self._advice: list[pd.DataFrame] = []
        self._too_large: list[str] = []
        self._shown_by_motion: list[str] = []
        self._untried = 0
        self._kinked: dict[str, None] = {}
        self._switched: dict[str, None] = {}
        self._disputed: dict[str, None] = {}

    def of_part(self, part: Part, in_full: bool) -> tuple[object, ...]:
        """Check a part with its inlets known, and give its row of `Findings.parts`."""
        system, states = part.system, len(part.system.states)
        if states > LARGEST_PART:
            self._too_large.append(part.name)
            verdicts = [UNCHECKED] * len(system.variables)
        elif in_full:
            verdicts = self.in_full(system)
        elif (at_rest := snapshot(system, self.dt)).void:
            verdicts = self._unchecked(system, at_rest)
        else:
            model, _ = in_motion(system, at_rest, describe(self._plant).pinned)
            verdicts = self._at_kinks(system, model, unobservable(model, self.dt).verdicts(model.rows))
        self._fill(system, part=[part.name] * len(verdicts), verdict_in_part=verdicts)
        return (
            part.name,
            states,
            len(system.sensors),
            *(verdicts[:states].count(verdict) for verdict in VERDICTS),
        )

    def in_full(self, system: System) -> list[str]:
        """Find the verdicts, which it gives, and the sds, the advice and what the sampling loses."""
        at_rest = snapshot(system, self.dt)
        if at_rest.void:
            self._fill(system, value=at_rest.values)
            return self._unchecked(system, at_rest)
        if lost := lost_by_sampling(system, at_rest):
            self.warnings.append(
                f"Sampling every {lost[0]:.6g} {self._plant.time_unit} loses sight of {listed(lost[1], 8)}, "
                f"because two modes then give the same readings. A dt of {self.dt:.6g} is too near that: "
                "sample faster."
            )
        model, shown = in_motion(system, at_rest, describe(self._plant).pinned)
        self._shown_by_motion += shown
        unseen = unobservable(model, self.dt)
        linear = unseen.verdicts(model.rows)
        verdicts = self._at_kinks(system, model, linear)
        lasts, seemed_to = (np.array(found) == NEITHER for found in (verdicts, linear))
        sd = np.where(lasts == seemed_to, settled_sd(model, unseen.lasting), np.where(lasts, np.inf, np.nan))
        self._fill(system, value=model.values, verdict=verdicts, sd=sd)
        names = [v.name for v in system.variables]
        about = [name for name in names if name in self.about]
        candidates = {name: self._offered[name] for name in names if name in self._offered}
        if about and not self._offered:
            candidates = usual_sensors(system, model.values, self._whole.sensors)
        if about and candidates:
            self._advice.append(advise(system, model, unseen.lasting, about, candidates))
            self._untried += len(candidates) - len(self._advice[-1])
        return verdicts

    def variables(self) -> pd.DataFrame:
        """`Findings.variables`."""
        listing = self._whole.variables
        blanks = {"verdict": UNCHECKED, "part": "", "verdict_in_part": ""}
        columns = {
            column: [found.get(v.name, blanks.get(column, float("nan"))) for v in listing]
            for column, found in self._columns.items()
        }
        table = pd.DataFrame(columns, index=pd.Index([v.name for v in listing], name="name"))
        table.insert(
            0, "kind", [v.kind if v.kind in ("state", "parameter") else "algebraic" for v in listing]
        )
        table.insert(2, "unit", [v.unit for v in listing])
        return table

    def advice(self) -> pd.DataFrame:
        """`Findings.advice`."""
        table = pd.concat(self._advice or [pd.DataFrame(columns=COLUMNS)])
        table["gain"] = (table["gain"].astype(float) / max(len(self.about), 1)).round(6)
        return table.sort_values(["gain", "sd_then"], ascending=[False, True]).set_index("sensor_on")

    def notes(self) -> list[str]:
        """What was left out, and what rests on a simulation."""
        notes = []
        if self._switched:
            notes.append(
                f"The plant starts on a switch in {listed(self._switched)}. Where both sides push back to it, the "
                "sds are those of a plant that stays exactly there, and noise adds to them. Else they leave it out."
            )
        if self._kinked:
            notes.append(
                f"The plant starts on a kink in {listed(self._kinked)}. The sds and the advice rest on the mean of "
                "the slopes on its sides, and are rough."
            )
        if self._disputed:
            notes.append(
                f"What can be known of {listed(self._disputed)} differs from side to side. The verdict holds for the "
                "worst side, and a simulation told whether the errors die out."
            )
        if self._shown_by_motion:
            notes.append(
                f"What is known of {listed(self._shown_by_motion)} comes mostly from the plant's movement, by its "
                "noise and its inputs' excitation. That was judged on one simulated run; a calmer plant tells less, "
                "and a further sensor may gain more than it is credited with."
            )
        if self._too_large:
            notes.append(
                f"Parts of more than {LARGEST_PART} states are not checked: {listed(self._too_large)}."
            )
        if self._untried:
            notes.append(
                f"The {self._untried:,} least promising sensors were not tried; --candidate can name them."
            )
        return notes

    def _unchecked(self, system: System, model: Snapshot) -> list[str]:
        warning = (
            f"The plant starts on a switch in {listed(model.switched)}, and is not checked there: it has discrete-time "
            "units, or switches whose shares are not determined. Check it beside the switch, with --set."
        )
        self.warnings += [warning] * (warning not in self.warnings)
        return [UNCHECKED] * len(system.variables)

    def _at_kinks(self, system: System, model: Snapshot, verdicts: list[str]) -> list[str]:
        verdicts, disputed = across_sides(system, model, verdicts)
        self._switched |= dict.fromkeys(model.switched)
        self._kinked |= dict.fromkeys(model.kinked)
        self._disputed |= dict.fromkeys(system.variables[k].name for k in np.flatnonzero(disputed))
        return verdicts

    def _fill(self, system: System, **columns: Iterable[object]) -> None:
        for column, values in columns.items():
            self._columns[column].update(zip((v.name for v in system.variables), values, strict=True))
