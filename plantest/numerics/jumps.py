"""Tell the switches at which an equation jumps from those at which it only bends, as sign(x) sqrt(|x|) does.

Both sides are evaluated on the surface, and a little off it, at a few random points. A switch counts as a jump
unless those show that the sides meet.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from plantest.arrays import Array
from plantest.model.switches import FREE, Switch, held_fast
from plantest.model.symbols import dependence, stack
from plantest.model.system import Equations, System
from plantest.numerics.algebraic import LOWER, TYPICAL, UPPER, Dae, solve_algebraic
from plantest.numerics.calls import call, handle_of
from plantest.numerics.compiled import newton_step, part_of, total_jacobian, with_slopes

COLUMNS = ("rates", "updates", "readings", "reported", "outlets")
TRIES, PROOFS = 12, 3  # random points; and how many of them must show that the sides meet
ASIDE = 1e-3  # of the variables' sizes: how far off the surface the sides are compared
MEET = 1e-3  # of their difference there, which they may keep on the surface


def influence(system: System, equations: Equations, of: ca.SX, by: ca.SX) -> csr_array:
    """Whether each expression (row) depends on each symbol (column), directly or through algebraic variables."""
    algebraic = part_of(equations.point, system.algebraic_slice)
    if of.is_empty() or by.is_empty():
        return csr_array((of.numel(), by.numel()), dtype=bool)
    direct = dependence(of, by)
    if algebraic.numel():
        direct = direct + dependence(of, algebraic) @ dependence(newton_step(equations, algebraic), by)
    return direct.astype(bool)


def jumping_rows(system: System, limits: Array, switches: Sequence[Switch]) -> dict[str, csr_array]:
    """For each of `COLUMNS`, whether each of its rows jumps at each switch."""
    sides = _Sides(system, limits, switches)
    equations, levels = sides.equations, sides.levels
    algebraic = part_of(equations.point, system.algebraic_slice)
    direct = [dependence(block, levels) if block.numel() else None for block in sides.blocks]
    touched = np.array([np.zeros(len(switches)) if d is None else d.sum(axis=0) for d in direct]) > 0
    # A switch that another one looks at, as in fmod(t, cycle) < on, may jump at some places only. No samples can tell.
    watched = dependence(sides.surfaces, levels).sum(axis=0) > 0
    jumps = np.array([own if watched[k] else sides.jumps(k, own) for k, own in enumerate(touched.T)]).T
    found = {}
    for name, block, uses, own in zip(COLUMNS, sides.blocks[1:], direct[1:], jumps[1:], strict=True):
        rows = csr_array((0, len(switches))) if uses is None else uses * own
        if uses is not None and direct[0] is not None:
            rows = rows + dependence(block, algebraic) @ (direct[0] * jumps[0])
        found[name] = csr_array(rows > 0)
    return found


class _Sides:
    """The algebraic variables' Newton step and the `COLUMNS`, on either side of each switch."""

    def __init__(self, system: System, limits: Array, switches: Sequence[Switch]) -> None:
        self._system, self._limits, self._switches = system, limits, switches
        self.equations, self.levels, self.surfaces = equations, levels, surfaces = held_fast(system, switches)
        algebraic = part_of(equations.point, system.algebraic_slice)
        self.blocks = [newton_step(equations, algebraic), *(getattr(equations, name) for name in COLUMNS)]
        free = part_of(equations.point, slice(0, system.input_slice.stop))
        sloped, self._pattern = with_slopes(surfaces, total_jacobian(equations, algebraic, surfaces, free))
        self._newton, self._values, self._surfaces = (
            handle_of(ca.Function("sides", [stack([equations.point, levels])], [ca.densify(result)]))
            for result in (self.blocks[0], stack(self.blocks), sloped)
        )
        self._ends = np.cumsum([block.numel() for block in self.blocks])
        first = system.algebraic_slice.start
        self._dae = Dae(self._values, self._newton, limits, len(system.states), first, algebraic.numel())

    def jumps(self, k: int, touched: np.ndarray) -> np.ndarray:
        """Which of the blocks that the switch `touched` jump at it."""
        random, size = np.random.default_rng(0), self._limits.shape[1]
        proofs, jumped = np.zeros(len(touched), dtype=int), np.zeros(len(touched), dtype=bool)
        for _ in range(TRIES):
            if ((proofs >= PROOFS) | jumped | ~touched).all():
                break
            point = np.append(self._scattered(random), np.full(len(self._switches), FREE))
            with np.errstate(all="ignore"):
                if (landing := self._land(point, k)) is None:
                    continue
                edge, across = landing
                on = self._difference(point, size + k, edge)
                point[: len(across)] += ASIDE * across
                off = self._difference(point, size + k, edge)
            seen = np.isfinite(on + off)
            jumped |= [part.any() for part in np.split(seen & (on > MEET * off), self._ends[:-1])]
            proofs += [part.any() for part in np.split(seen & (off > 0), self._ends[:-1])]
        return touched & (jumped | (proofs == 0))

    def _scattered(self, random: np.random.Generator) -> Array:
        point, limits = self._system.point(), self._limits
        point += 0.1 * np.where(point == 0, limits[TYPICAL], point) * random.standard_normal(len(point))
        point[self._system.algebraic_slice] = self._system.point()[self._system.algebraic_slice]
        return (2 * point.clip(limits[LOWER], limits[UPPER]) - point).clip(limits[LOWER], limits[UPPER])

    def _land(self, point: Array, k: int) -> tuple[float, Array] | None:
        """Move the point onto the surface. Gives the value of g there, and a way across of the variables' size."""
        count, mine = len(self._switches), self._pattern[0] == k
        result, columns = np.empty(count + len(mine)), self._pattern[1, mine]
        size = np.abs(point[columns]) + 0.1 * self._limits[TYPICAL, columns]
        across, last = np.zeros(self._system.input_slice.stop), np.inf
        for _ in range(60):
            if solve_algebraic(self._dae, point) >= 0:
                return None
            call(self._surfaces, point, result)
            edge = np.round(result[k]) if self._switches[k].staircase else 0.0
            slope = result[count:][mine] * size
            across[columns] = slope * size / np.linalg.norm(slope)
            distance = (edge - result[k]) / np.linalg.norm(slope)
            if not np.isfinite(distance):
                return None
            if distance == 0 or last < 1e-9:
                # A staircase may step by nothing at zero, as fmod does.
                return (
                    (edge, across)
                    if abs(distance) < 1e-13 and (edge or not self._switches[k].staircase)
                    else None
                )
            moved = point[: len(across)] + distance * across
            lowest, highest = self._limits[LOWER, : len(across)], self._limits[UPPER, : len(across)]
            point[: len(across)], last = moved.clip(lowest, highest), abs(distance)
        return None

    def _difference(self, point: Array, place: int, edge: float) -> Array:
        solve_algebraic(self._dae, point)
        sides = np.empty((2, self._ends[-1]))
        for side, level in zip(sides, (edge - 1, edge), strict=True):
            point[place] = level
            call(self._values, point, side)
        point[place] = FREE
        return np.abs(sides[1] - sides[0])
