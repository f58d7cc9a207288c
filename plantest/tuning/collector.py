"""Gather, inside a running filter, what batch tuning needs from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from plantest.arrays import Array, Indices
from plantest.estimators.contract import Saved, prefixed, under
from plantest.estimators.ekf import Ekf
from plantest.tuning.autocovariance import autocorrelations
from plantest.tuning.evidence import Evidence, record_response, trimmed, weigh_record
from plantest.tuning.levels import declared_groups
from plantest.tuning.linearised import error_model, usual_interval
from plantest.tuning.sensitivity import Response

MOST_STRETCHES, SHORTEST_STRETCH = 12, 50  # each stretch of the record has its own linearisation
SHOWN_LAGS = 20


@dataclass(frozen=True, eq=False)
class Collected:
    """One filter's evidence on its `levels`, and the autocorrelations of its `sensors`, from so many `readings`.

    Levels and sensors are numbered over the whole plant.
    """

    levels: Indices
    evidence: Evidence
    sensors: Indices
    autocorrelations: Array
    readings: Array


class Collector:
    """An adapter that changes nothing. `collected` reads its findings from what it saves.

    `members` gives the level and the share in it of each source of noise that is tuned, `tags` numbers the
    plant's sensors, and the run lasts for `duration`.
    """

    def __init__(
        self,
        ekf: Ekf,
        *,
        members: Mapping[str, tuple[int, float]],
        tags: Mapping[str, int],
        duration: float,
        rows: int,
    ) -> None:
        sources = [members.get(name, (-1, 0.0)) for name in declared_groups(ekf.system)]
        self._levels = np.array(sorted({level for level, _ in sources} - {-1}), dtype=int)
        level_of, share = np.reshape(sources, (-1, 2)).T
        self._shares = (level_of == self._levels[:, None]) * share
        self._sensors = np.array([tags[sensor.tag] for sensor in ekf.system.sensors], dtype=int)
        self._buffer, self._filled = np.empty((rows, 1 + len(self._sensors))), 0
        self._stretch = duration / np.clip(rows // SHORTEST_STRETCH, 1, MOST_STRETCHES)
        self._due, self._duration = self._stretch / 2, duration
        self._responses: list[tuple[int, Response]] = []

    def after_update(self, ekf: Ekf) -> None:
        """Store a row that has readings, and in the middle of each stretch linearise the filter."""
        if not ekf.record.log_likelihood[0]:
            return
        self._buffer[self._filled, 0], self._buffer[self._filled, 1:] = ekf.time, ekf.whitened
        self._filled += 1
        if ekf.time < self._due or not len(self._levels):
            return
        past = self._buffer[: self._filled]
        if model := error_model(ekf, self._shares, usual_interval(past[-SHORTEST_STRETCH:, 0])):
            expected_rows = min(round(self._filled * self._duration / ekf.time), len(self._buffer))
            self._responses.append((self._filled, record_response(model, past[:, 1:], expected_rows)))
            self._due = ekf.time + self._stretch

    def save(self) -> Saved:
        """As `Adapter.save`."""
        saved = {
            "collected": self._buffer[: self._filled],
            "levels": self._levels,
            "sensors": self._sensors,
            "due": np.array(self._due),
            "places": np.array([row for row, _ in self._responses]),
        }
        for k, (_, modelled) in enumerate(self._responses):
            saved |= prefixed(str(k), modelled._asdict())
        return {name: array.copy() for name, array in saved.items()}

    def load(self, saved: Saved) -> None:
        """As `Adapter.load`."""
        self._filled, self._due = len(saved["collected"]), float(saved["due"])
        self._buffer[: self._filled], self._responses = saved["collected"], _responses(saved)


def collected(saved: Saved) -> list[Collected]:
    """The findings of each collector, from what a runner saved."""
    collectors: dict[str, Saved] = {
        key.removesuffix("/collected"): {} for key in saved if key.endswith("/collected")
    }
    for key, array in saved.items():
        for prefix in (key.rsplit("/", depth)[0] for depth in (1, 2)):
            if prefix in collectors:
                collectors[prefix][key[len(prefix) + 1 :]] = array
    return [_findings(own) for own in collectors.values()]


def _findings(saved: Saved) -> Collected:
    white, size = trimmed(saved["collected"][:, 1:]), len(saved["levels"])
    no_evidence = Evidence(np.zeros((size, size)), np.zeros(size), 0.0, 0)
    return Collected(
        saved["levels"].astype(int),
        weigh_record(white, _responses(saved)) if len(saved["places"]) else no_evidence,
        saved["sensors"].astype(int),
        autocorrelations(white, SHOWN_LAGS),
        np.isfinite(white).sum(axis=0),
    )


def _responses(saved: Saved) -> list[tuple[int, Response]]:
    return [(int(row), Response.of(under(str(k), saved))) for k, row in enumerate(saved["places"])]
