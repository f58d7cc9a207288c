"""Simulate a plant, for data whose truth is known."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from plantest.arrays import Array
from plantest.data.jitter import on_periods
from plantest.data.locking import locked
from plantest.data.writing import write_series
from plantest.errors import DivergenceError, InputError, PlantestWarning, suggest
from plantest.model.description import describe, untracked
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System
from plantest.model.validation import require_flowsheet
from plantest.model.variables import finite, positive
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.steady import started
from plantest.numerics.stochastic import NoisyFlow
from plantest.threads import one_blas_thread

Change = float | Mapping[float, float] | Callable[[float], float]
MOST_VALUES = 1e9


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """`data` has the inputs and readings by time, as a historian would; `truth` has every variable."""

    data: pd.DataFrame
    truth: pd.DataFrame

    def save(self, folder: str | Path) -> None:
        """Write data.csv and truth.csv."""
        with locked(Path(folder)):
            write_series(self.truth, Path(folder, "truth.csv"))
            write_series(self.data, Path(folder, "data.csv"))

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.data):,} rows, {self.data.shape[1]} tags, {self.truth.shape[1]} variables>"

    def _repr_html_(self) -> str:
        return self.data.to_html(max_rows=10, max_cols=20)


def simulate(
    plant: Flowsheet,
    duration: float,
    dt: float | None = None,
    *,
    seed: int = 0,
    noise: bool = True,
    excite: bool = True,
    hold: float | None = None,
    changes: Mapping[str, Change] | None = None,
    progress: bool = False,
) -> Simulation:
    """Run the plant from time 0 to `duration`, with a row every `dt` and with process and sensor `noise`.

    With `excite`, each input that declares an excitation, and was not set, is drawn anew at each row or
    after each time `hold`. `changes` gives the course of input tags and parameters: a number, steps such
    as `{10: 12.0, 30: 9.0}` (time: value), or a function of time. Tracked parameters otherwise stay put.
    """
    require_flowsheet(plant)
    time = _times(plant, duration, dt)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    if not isinstance(changes, Mapping | None):
        raise InputError(f"changes must be a dict by input tag or parameter, not {type(changes).__name__}.")
    exciting, disturbing, reading = np.random.default_rng(seed).spawn(3)
    fixed = untracked(plant)
    system = started(fixed)[1]
    place = {v.name: k for k, v in enumerate(system.parameters, system.algebraic_slice.stop)}
    place |= {tag.tag: k for k, tag in enumerate(system.inputs, system.input_slice.start)}
    point = system.point()

    courses = {
        name: np.full(len(time), point[place[name]])
        for name in [*describe(plant).inputs, *describe(plant).tracked]
        if name in place
    }
    draw = np.arange(len(time)) if hold is None else (time / positive(hold, "hold") + 1e-9).astype(int)
    for tag, random in zip(system.inputs, exciting.spawn(len(system.inputs)), strict=True):
        if excite and tag.excitation and tag.targets[0] not in describe(plant).pinned:
            courses[tag.tag] = random.uniform(*tag.excitation, len(time))[
                np.unique(draw, return_inverse=True)[1]
            ]
    for name, change in (changes or {}).items():
        if name not in place:
            raise InputError(f"There is no input tag or parameter {name!r} to change.{suggest(name, place)}")
        courses[name] = _course(name, change, time, point[place[name]])
    moving = pd.DataFrame(courses, index=pd.Index(time, name="time"))

    flow = Flow(system)
    stepper = NoisyFlow(flow, disturbing) if noise else flow
    with one_blas_thread():
        truth, readings = _trajectory(flow, stepper, moving, [place[name] for name in courses], progress)
    _warn_of_undefined(system, time, truth, readings)
    if noise:
        readings += reading.standard_normal(readings.shape) * [sensor.sd for sensor in system.sensors]
    tags = [tag.tag for tag in system.inputs]
    variables = pd.DataFrame(truth, index=moving.index, columns=[v.name for v in system.variables])
    return Simulation(
        pd.concat([moving[tags], _logged(readings, moving.index, system)], axis=1),
        pd.concat([variables, moving.drop(columns=tags)], axis=1),
    )


def _times(plant: Flowsheet, duration: float, dt: float | None) -> Array:
    if dt is None and plant.dt is None:
        raise InputError(f"{plant.name} has no usual sampling interval, so give dt.")
    dt = positive(plant.dt if dt is None else dt, "dt")
    rows = positive(duration, "The duration") / dt + 1e-9
    width = describe(plant).state_count + len(describe(plant).sensors)
    if rows < 1 or rows * width > MOST_VALUES:
        raise InputError(
            f"A duration of {duration:g} at dt {dt:g} makes {rows:.3g} intervals; "
            f"this plant takes from 1 to {MOST_VALUES / max(width, 1):.3g}."
        )
    return np.array([float(f"{k * dt:.14g}") for k in range(int(rows) + 1)])


def _course(name: str, change: Change, time: Array, before: float) -> Array:
    what = f"A value for {name}"
    if callable(change):
        return np.array([finite(change(t), what) for t in time.tolist()])
    values = np.full(len(time), before)
    steps = change.items() if isinstance(change, Mapping) else [(0.0, change)]
    for start, value in sorted(
        (finite(t, f"The time of a step in {name}"), finite(x, what)) for t, x in steps
    ):
        values[time >= start - 1e-9 * time[1]] = value
    return values


def _trajectory(
    flow: Flow, stepper: Flow | NoisyFlow, moving: pd.DataFrame, places: list[int], progress: bool
) -> tuple[Array, Array]:
    """The true variables and the noise-free readings. `moving` starts with the inputs, in their order."""
    system, time, values = flow.system, moving.index.to_numpy(), moving.to_numpy()
    if len(time) > 2:  # as the estimators will take these rows
        time = on_periods(time, system)
    point, n, count = system.point(), flow.size, len(system.inputs)
    ramps = np.outer([0.0, 0.5, 1.0], [tag.interpolate for tag in system.inputs])
    truth, readings = np.empty((len(time), len(system.variables))), np.empty((len(time), len(system.sensors)))
    for k in tqdm(
        range(len(time)), desc="simulate", unit="row", disable=None if progress else True, leave=False
    ):
        try:
            if k:
                path = values[k - 1, :count] + ramps * (values[k, :count] - values[k - 1, :count])
                stepper.advance(point, Interval(time[k - 1], time[k] - time[k - 1], path))
            point[places] = values[k]
            flow.settle(point)
        except DivergenceError as error:
            error.time = time[k]
            raise
        truth[k, :n], truth[k, n:] = point[:n], flow.values(flow.functions.reported, point)
        readings[k] = flow.values(flow.functions.readings, point)
    return truth, readings


def _warn_of_undefined(system: System, time: Array, truth: Array, readings: Array) -> None:
    """Name the first value that is lost on the way. `started` has named what is undefined from the start."""
    names = [v.name for v in system.variables] + [sensor.tag for sensor in system.sensors]
    defined = np.hstack([np.isfinite(truth), np.isfinite(readings)])
    for row, column in np.argwhere(defined[0] & ~defined)[:1]:
        message = f"{names[column]} is not a finite number at time {time[row]:g}. Check its expression."
        warnings.warn(message, PlantestWarning, stacklevel=3)


def _logged(readings: Array, index: pd.Index, system: System) -> pd.DataFrame:
    """The readings, those of a sensor with a delay each logged that much after its sample."""
    time = index.to_numpy()
    for j, sensor in enumerate(system.sensors):
        if sensor.delay:
            taken = time - sensor.delay
            readings[:, j] = np.where(taken > -1e-9 * time[1], np.interp(taken, time, readings[:, j]), np.nan)
    return pd.DataFrame(readings, index=index, columns=[sensor.tag for sensor in system.sensors])
