"""The distributed filter: take a tree of filters through a row, in as many steps and passes as its error needs."""

from collections.abc import Sequence

import numpy as np

from plantest.arrays import Array
from plantest.distributed import bounds, fused, moving, reading, sweeps
from plantest.distributed.channel import Channel
from plantest.distributed.control import PIECES, RESOLVED, SETTLED, Control
from plantest.distributed.gain import scale_gain
from plantest.distributed.instant import Instant
from plantest.distributed.local_filter import LocalFilter
from plantest.distributed.network import Network, by_part
from plantest.distributed.node import COMPRESSED, CORRECTED, JOINED, WEIGHED, WIRED
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.smoothing import TreeSmoother
from plantest.distributed.subtree import Subtree
from plantest.distributed.tree import Branch
from plantest.distributed.workspace import Indicators, Step
from plantest.estimators.contract import Event, Saved, prefixed
from plantest.estimators.screening import FIRST
from plantest.numerics.flow import on_path
from plantest.numerics.periods import stages
from plantest.numerics.structs import typed_list

NONE_DUE = np.zeros(0)
WHOLE_ROW = [(1.0, NONE_DUE > 0)]  # the stages of an interval in which no period ends


class TreeFilter(Network):
    """All its filters take the same steps, in lock step."""

    filters: Sequence[LocalFilter]

    def __init__(self, branches: Sequence[Branch], scheme: Scheme, channel: Channel) -> None:
        super().__init__(channel)
        self._scheme, self._periods, self._control = scheme, np.array(scheme.periods), Control()
        self.tree = tree = Subtree(branches, [branch.wiring for branch in branches], channel)
        branches = sorted(branches, key=lambda branch: branch.part.number in tree.waiting)
        self.filters = [LocalFilter(branch, scheme, tree.nodes[branch.part.number]) for branch in branches]
        self._adapting = [local for local in self.filters if local.adapters]
        self._switching = [local for local in self.filters if local.flow.switches]
        self._straddling = [local for local in self.filters if len(local.reading.straddle)]
        self._workspaces = typed_list((local.workspace for local in self.filters), self.filters[0].workspace)
        self._smoother = TreeSmoother(tree, self.filters, channel) if scheme.smooth else None
        self._instant = Instant(branches, self.filters, channel) if scheme.reports_inlets else None
        self._closed = False  # whether the nodes hold the loops of their last slopes
        self._alone = len(branches) == 1 and branches[0].parent is None and not branches[0].children

    def take_row(self, time: float, dt: float, inputs: Array, readings: Array, out: Array) -> None:
        """As `Network.take_row`. The interval is cut where periods end, and then halved as `Control` says."""
        control, start = self._control, 0.0
        ends = stages(self._periods, time - dt, dt) if len(self._periods) and dt else WHOLE_ROW
        control.begin_row(dt)
        for stop, due in ends:
            done = 0
            while done < PIECES:
                reached = done + control.pieces if dt else PIECES
                ticks = self._periods[due] if reached == PIECES and len(due) else NONE_DUE
                step = Step(dt, inputs, readings, out, True)
                if done or start or reached < PIECES or stop < 1.0:
                    step = _piece(step, *(start + (stop - start) * k / PIECES for k in (done, reached)))
                indicators, passes = self._predict_and_weigh(step, ticks, time)
                if not (dt and control.refuses(indicators, passes)):
                    self._note_limits(indicators, passes, time)
                    self._take(step, indicators, time)
                    control.taken(indicators, passes, done := reached)
            start = stop
        control.end_row(dt, indicators)
        for local in self._adapting:
            local.adapt(time, dt, bool(indicators.informed))
        if self._smoother:
            self.tree.finish()
            self._smoother.end_row()

    def save(self) -> Saved:
        """As `Estimator.save`. Each part has a copy of the control, because any actor may get it."""
        saved = super().save() | (self._smoother.save() if self._smoother else {})
        for local in self.filters:
            saved |= prefixed(str(local.part.number), {"control": self._control.save()})
        return saved

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        super().load(saved)
        self._closed = False
        self._control.load(saved[f"{self.filters[0].part.number}/control"])
        if self._smoother:
            self._smoother.load(by_part(saved))

    def _predict_and_weigh(self, step: Step, due: Array, time: float) -> tuple[Indicators, int]:
        """All of a step that changes nothing lasting. Gives its indicators, and the number of full passes."""
        workspaces, whole, passes = self._workspaces, self.tree.whole, 0
        reading.hold(workspaces)
        if self._control.means_first and not self._alone:
            self._move(step, False, due, time)
            if whole and self._closed:
                fused.pass_of_means(*whole, workspaces)
            else:
                self._pass_of_means()
        while True:
            self._move(step, True, due, time)
            sensors = reading.surveyed(workspaces, step)
            if whole and sensors[FIRST] <= 1 and not self._straddling:
                largest = fused.full_pass(*whole, workspaces, step, sensors)
            else:
                largest = self._full_pass(step, sensors)
            indicators, passes, self._closed = Indicators(*largest.tolist()), passes + 1, True
            if not self._control.repeats(indicators, passes):
                return indicators, passes
            reading.improve(workspaces)

    def _pass_of_means(self) -> None:
        self.tree.up([sweeps.wire] if self._closed else [sweeps.close, sweeps.wire], WIRED)
        self.tree.down([sweeps.feed], ["entering"])
        reading.improve(self._workspaces)

    def _full_pass(self, step: Step, sensors: Array) -> Array:
        """From the survey of these filters' `sensors`, to the largest of the whole tree's indicators."""
        tree, workspaces = self.tree, self._workspaces
        sensors = tree.up([sweeps.close, sweeps.wire, sweeps.join], JOINED, sensors, np.add)
        sensors = tree.down([sweeps.feed, sweeps.predict], ["entering", "prior"], sensors)
        if self._straddling:
            reading.sense(workspaces, step, sensors)
            for local in self._straddling:
                local.straddle()
        if sensors[FIRST] > 1:  # the screen must know how many first readings belie the initial state
            reading.sense(workspaces, step, sensors)
            sensors = tree.down([], [], tree.up([], [], reading.surveyed(workspaces, step), np.add))
        largest = tree.up([sweeps.weigh], WEIGHED, reading.sense(workspaces, step, sensors))
        return tree.down([sweeps.settle], CORRECTED, largest, first=[sweeps.absorb])

    def _move(self, step: Step, fully: bool, due: Array, time: float) -> None:
        """Move all units. Those that need another actor's memories come last, when those have long arrived."""
        free = len(self.filters) - len(self.tree.waiting)
        for place, stop in ((0, free), (free, len(self.filters))):
            while place < stop and (place := moving.move(self._workspaces, place, stop, step, fully)) < stop:
                self.filters[place].move(step, fully, due, time)
                place += 1
            self.tree.finish()

    def _note_limits(self, indicators: Indicators, passes: int, time: float) -> None:
        """Name the filters whose error is above its tolerance, in a step that is taken all the same."""
        faults = [("coarse", RESOLVED, "unresolved")] if indicators.coarse > RESOLVED else []
        faults += (
            [] if self._control.is_settled(indicators, passes) else [("unsettled", SETTLED, "unsettled")]
        )
        for entry, limit, kind in faults:
            for local in self.filters:
                event = Event(time, kind, local.part.name)
                if (
                    not getattr(local.workspace.read().indicators, entry) <= limit
                    and event not in local.events[-2:]
                ):
                    local.events.append(event)

    def _take(self, step: Step, indicators: Indicators, time: float) -> None:
        if self._scheme.gain_factor != 1.0:
            scale_gain(self.tree, self._scheme.gain_factor)
        if self._control.nears_a_bound(indicators) and not self._alone:
            bounds.confine(self.tree, self._workspaces, self._scheme.states)
        place = reading.conclude(self._workspaces, 0, step)
        while place < len(self.filters):
            self.filters[place].recover(step, time)
            place = reading.conclude(self._workspaces, place + 1, step)
        for local in self._adapting:
            local.stepped()
        if self._instant and step.last:
            self._bring_streams_up_to_date(self._instant, step, time)
        for local in self._switching if step.last else ():
            local.record_straddled(step.out)
        if self._smoother:
            self._smoother.note(step.last)
        if self._control.chooses(indicators):
            self._choose_memories()
        else:
            self.tree.start_up([sweeps.compress], COMPRESSED)

    def _choose_memories(self) -> None:
        """Choose them, and tell the control what keeping the old ones would have lost."""
        self.tree.choose_memories()
        self._control.chose(self.tree.largest(reading.chose(self._workspaces)))

    def _bring_streams_up_to_date(self, instant: Instant, step: Step, time: float) -> None:
        """After a bound or a large correction, what is reported from inlets must follow the states upstream."""
        if self.tree.largest(float(reading.any_strayed(self._workspaces))):
            instant.solve(time, lambda local: local.backtrack(time))
            for local in self.filters:
                local.flow.settle(local.point)
                reading.record(local.workspace, step.out)


def _piece(row: Step, start: float, stop: float) -> Step:
    """The step between two shares of a row's interval."""
    inputs = on_path(row.inputs[:3], [start, (start + stop) / 2, stop, stop])
    if last := stop > 1.0 - 1e-12:
        inputs[2:] = row.inputs[2:]
    return Step(
        row.dt * (stop - start), inputs, row.readings if last else np.nan * row.readings, row.out, last
    )
