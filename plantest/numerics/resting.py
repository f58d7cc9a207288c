"""Where a plant with switches comes to rest. No equation need hold there, so its motion is followed."""

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError, InputError
from plantest.model.switches import FREE, find_switches, with_fixed_switches
from plantest.model.system import System
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.flow import Flow, Interval, held

SAMPLES, ROUNDS = 64, 50  # in each round; a round is twice as long as the last
STILL = 1e-7  # of a state's size
QUIET, LEAP = 3, 16  # rounds without movement, each this much longer, so that a far slower mode would show
DISCRETE_QUIET = 2
CYCLING, TURNS = 5, 6  # rounds in which a swing does not shrink, each with this many turns
MOST_PERIODS = 2**16
ON = 1e-7  # of the sizes of the variables in a surface


def switches_between(system: System, first: Array, second: Array) -> bool:
    """Whether any comparison comes out differently at two points."""
    if not (switches := find_switches(system)):
        return False
    equations, levels, surfaces = with_fixed_switches(system, switches)
    function = ca.Function("surfaces", [equations.point, levels], [surfaces])
    values = np.hstack([function(point, FREE).full() for point in (first, second)])
    sides = np.where([[switch.staircase] for switch in switches], np.floor(values), np.sign(values))
    return bool((sides[:, 0] != sides[:, 1]).any())


def touched(flow: Flow, point: Array) -> np.ndarray:
    """Which of the flow's switches a consistent point lies on."""
    if flow.switches is None:
        return np.zeros(0, dtype=bool)
    values, slopes = flow.linearised(flow.switches.surfaces, point)
    return flow.switches.distance(values) < ON * np.abs(slopes) @ sizes_at(flow, point)


def sizes_at(flow: Flow, point: Array) -> Array:
    """The sizes against which a change of the states and inlets is small."""
    return np.abs(point[: flow.size]) + 0.01 * flow.dae.limits[TYPICAL, : flow.size]


def rest_from(flow: Flow, start: Array) -> Array:
    """The point at which the motion from `start` ends, under the inputs of that point."""
    point, n, time, quiet, swings = start.copy(), flow.dae.states, 0.0, 0, list[Array]()
    flow.settle(point)
    step, path = _first_step(flow, point), held(point[n : flow.system.input_slice.stop])
    shortest = flow.periods[flow.periods > 0].min(initial=np.inf)
    for _ in range(ROUNDS + QUIET):
        leaping = quiet and not flow.discrete
        course, span = np.tile(point[:n], (2 if leaping else SAMPLES, 1)), step * (SAMPLES if leaping else 1)
        try:
            for row in course[1:]:
                flow.advance(point, Interval(time, span, path))
                row[:], time = point[:n], time + span
        except DivergenceError as error:
            raise InputError(
                f"No steady state found: {error.variable} runs away, or never stops switching."
            ) from None
        moved = np.ptp(course, axis=0) / sizes_at(flow, point)[:n]
        quiet = quiet + 1 if moved.max() < STILL else 0
        if quiet >= (DISCRETE_QUIET if flow.discrete else QUIET):
            return point
        worst = int(moved.argmax())
        name, values = flow.system.states[worst].name, course[:, worst]
        turns = np.count_nonzero(np.diff(np.sign(np.diff(course[:, moved >= STILL], axis=0)), axis=0), axis=0)
        swings = [*swings, np.ptp(course, axis=0)] if turns.max(initial=0) >= TURNS else []
        if len(swings) >= CYCLING and swings[-1][worst] > 0.9 * swings[-CYCLING][worst]:
            raise InputError(
                f"No steady state found: the plant keeps switching, and {name} moves between {values.min():.4g} and "
                f'{values.max():.4g}. Start it from its initial values, with start="initial".'
            )
        if time > MOST_PERIODS * shortest:
            break
        step *= LEAP if quiet and not flow.discrete else 2
    raise InputError(f"No steady state found: {name} does not settle, and was last at {values[-1]:.6g}.")


def _first_step(flow: Flow, point: Array) -> float:
    """The longest period; or else a share of the time in which the fastest state moves."""
    if flow.discrete:
        return float(flow.periods.max())
    n, slopes = flow.dae.states, flow.linearised(flow.functions.jacobian, point)[1]
    sizes = np.maximum(np.abs(point), flow.dae.limits[TYPICAL])[:n]
    speeds = np.append(np.abs(flow.rates(point)) / sizes, np.abs(slopes.diagonal()))
    return 1 / SAMPLES / float(speeds[np.isfinite(speeds)].max(initial=0.0) or 1.0)
