"""The distributed filter: take a tree of filters through a row, in as many steps and passes as its error needs."""

from collections.abc import Sequence

import numpy as np

from plantest.arrays import Array
from plantest.distributed import bounds, moving, reading, sweeps
from plantest.distributed.control import PIECES, RESOLVED, SETTLED, Control
from plantest.distributed.gain import temper
from plantest.distributed.instant import Instant
from plantest.distributed.local_filter import LocalFilter
from plantest.distributed.network import Network, by_part
from plantest.distributed.node import COMPRESSED, CORRECTED, JOINED, WEIGHED, WIRED
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.post import Post
from plantest.distributed.smoothing import TreeSmoother
from plantest.distributed.station import COARSE, INFORMED, NEWS, UNSETTLED, Step
from plantest.distributed.subtree import Subtree
from plantest.distributed.tree import Branch
from plantest.estimators.contract import Event, Saved, prefixed
from plantest.estimators.screening import FIRST
from plantest.numerics.flow import on_path
from plantest.numerics.periods import stages
from plantest.numerics.structs import typed_list

NONE_DUE = np.zeros(0)


class TreeFilter(Network):
    """All its filters take the same steps, in lock step."""

    filters: Sequence[LocalFilter]

    def __init__(self, branches: Sequence[Branch], scheme: Scheme, post: Post) -> None:
        super().__init__(post)
        self._scheme, self._periods, self._control = scheme, np.array(scheme.periods), Control()
        self.tree = tree = Subtree(branches, [branch.wiring for branch in branches], post)
        branches = sorted(branches, key=lambda branch: branch.part.number in tree.waiting)
        self.filters = [LocalFilter(branch, scheme, tree.nodes[branch.part.number]) for branch in branches]
        self._adapting = [local for local in self.filters if local.adapters]
        self._switching = [local for local in self.filters if local.flow.switches]
        self._straddling = [local for local in self.filters if len(local.reading.straddle)]
        self._stations = typed_list((local.station for local in self.filters), self.filters[0].station)
        self._smoother = TreeSmoother(tree, self.filters, post) if scheme.smooth else None
        self._instant = Instant(branches, self.filters, post) if scheme.reports_inlets else None
        self._closed = False  # whether the nodes hold the loops of their last slopes
        self._alone = len(branches) == 1 and branches[0].parent is None and not branches[0].children

    def take_row(self, time: float, dt: float, inputs: Array, readings: Array, out: Array) -> None:
        """As `Network.take_row`. The interval is cut where periods end, and then halved as `Control` says."""
        control, start = self._control, 0.0
        ends = stages(self._periods, time - dt, dt) if len(self._periods) and dt else [(1.0, NONE_DUE > 0)]
        control.begin_row(dt)
        for stop, due in ends:
            done = 0
            while done < PIECES:
                reached = done + control.pieces if dt else PIECES
                ticks = self._periods[due] if reached == PIECES and due.any() else NONE_DUE
                step = Step(dt, inputs, readings, out, True)
                if done or start or reached < PIECES or stop < 1.0:
                    step = _piece(step, *(start + (stop - start) * k / PIECES for k in (done, reached)))
                news, passes = self._predict_and_weigh(step, ticks, time)
                if not (dt and control.refuses(news, passes)):
                    self._note_limits(news, passes, time)
                    self._take(step, news, time)
                    control.taken(news, passes, done := reached)
            start = stop
        control.end_row(dt, news)
        for local in self._adapting:
            local.adapt(time, dt, bool(news[INFORMED]))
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

    def _predict_and_weigh(self, step: Step, due: Array, time: float) -> tuple[Array, int]:
        """All of a step that changes nothing lasting. Gives its news, and the number of full passes."""
        tree, stations, passes = self.tree, self._stations, 0
        reading.hold(stations)
        if self._control.scouts and not self._alone:
            self._move(step, False, due, time)
            tree.up([sweeps.wire] if self._closed else [sweeps.close, sweeps.wire], WIRED)
            tree.down([sweeps.feed], ["entering"])
            reading.improve(stations)
        while True:
            self._move(step, True, due, time)
            sensors = tree.up(
                [sweeps.close, sweeps.wire, sweeps.join], JOINED, reading.surveyed(stations, step), np.add
            )
            self._closed = True
            sensors = tree.down([sweeps.feed, sweeps.predict], ["entering", "prior"], sensors)
            if self._straddling:
                reading.sense(stations, step, sensors, NEWS.copy())
                for local in self._straddling:
                    local.straddle()
            if sensors[FIRST] > 1:  # the screen must know how many first readings belie the initial state
                reading.sense(stations, step, sensors, NEWS.copy())
                sensors = tree.down([], [], tree.up([], [], reading.surveyed(stations, step), np.add))
            news, passes = NEWS.copy(), passes + 1
            reading.sense(stations, step, sensors, news)
            news = tree.up([sweeps.weigh], WEIGHED, news)
            news = tree.down([sweeps.settle], CORRECTED, news, first=[sweeps.absorb])
            if not self._control.repeats(news, passes):
                return news, passes
            reading.improve(stations)

    def _move(self, step: Step, fully: bool, due: Array, time: float) -> None:
        """Move all units. Those that need another actor's memories come last, when those have long arrived."""
        free = len(self.filters) - len(self.tree.waiting)
        for place, stop in ((0, free), (free, len(self.filters))):
            while place < stop and (place := moving.move(self._stations, place, stop, step, fully)) < stop:
                self.filters[place].move(step, fully, due, time)
                place += 1
            self.tree.finish()

    def _note_limits(self, news: Array, passes: int, time: float) -> None:
        """Name the filters whose error is above its tolerance, in a step that is taken all the same."""
        faults = [(COARSE, RESOLVED, "unresolved")] if news[COARSE] > RESOLVED else []
        faults += [] if self._control.is_settled(news, passes) else [(UNSETTLED, SETTLED, "unsettled")]
        for entry, limit, kind in faults:
            for local in self.filters:
                event = Event(time, kind, local.part.name)
                if not local.news[entry] <= limit and event not in local.events[-2:]:
                    local.events.append(event)

    def _take(self, step: Step, news: Array, time: float) -> None:
        if self._scheme.gain_factor != 1.0:
            temper(self.tree, self._scheme.gain_factor)
        if self._control.nears_a_bound(news) and not self._alone:
            bounds.confine(self.tree, self._stations, self._scheme.states)
        place = reading.conclude(self._stations, 0, step)
        while place < len(self.filters):
            self.filters[place].recover(step, time)
            place = reading.conclude(self._stations, place + 1, step)
        for local in self._adapting:
            local.stepped()
        if self._instant and step.last:
            self._bring_streams_up_to_date(self._instant, step, time)
        for local in self._switching if step.last else ():
            local.record_straddled(step.out)
        if self._smoother:
            self._smoother.note(step.last)
        if self._control.chooses(news):
            self._choose_memories()
        else:
            self.tree.start_up([sweeps.compress], COMPRESSED)

    def _choose_memories(self) -> None:
        """Choose them, and tell the control what keeping the old ones would have lost."""
        self.tree.choose_memories()
        self._control.chose(self._largest(reading.chose(self._stations)))

    def _largest(self, value: float) -> float:
        """The largest of the values that the actors give."""
        return float(self.tree.down([], [], self.tree.up([], [], np.array([value])))[0])

    def _bring_streams_up_to_date(self, instant: Instant, step: Step, time: float) -> None:
        """After a bound or a large correction, what is reported from inlets must follow the states upstream."""
        if self._largest(float(reading.any_strayed(self._stations))):
            instant.solve(time, lambda local: local.retreat(time))
            for local in self.filters:
                local.flow.settle(local.point)
                reading.record(local.station, step.out)


def _piece(row: Step, start: float, stop: float) -> Step:
    """The step between two shares of a row's interval."""
    inputs = on_path(row.inputs[:3], [start, (start + stop) / 2, stop, stop])
    if last := stop > 1.0 - 1e-12:
        inputs[2:] = row.inputs[2:]
    return Step(
        row.dt * (stop - start), inputs, row.readings if last else np.nan * row.readings, row.out, last
    )
