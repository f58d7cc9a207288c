"""Tell the switches at which an equation jumps from those at which it only bends, as sign(x) sqrt(|x|) does.

Both sides are evaluated on the surface, and a little off it, at random points near the start and far from it.
A switch counts as a jump unless those show that the sides meet.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from plantest.arrays import Array
from plantest.model.switches import FREE, Switch, with_fixed_switches
from plantest.model.symbols import dependence, stack
from plantest.model.system import Equations, System
from plantest.numerics.algebraic import LOWER, TYPICAL, UPPER, Dae, solve_algebraic
from plantest.numerics.calls import call, handle_of
from plantest.numerics.compiled import newton_step, part_of, total_jacobian, with_slopes

COLUMNS = ("rates", "updates", "readings", "reported", "outlets")
TRIES, PROOFS = 12, 3  # random points; and how many of them must show that the sides meet
CLOSE = 0.1  # of the variables' sizes: how far those lie from the start
# The same, to reach the other modes of a nested switch.
FAR = (0.3, 0.5, 1.0, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)
ROUNDING = 1e-9  # of a value: a smaller difference at a far point proves nothing
POLE = 5.0  # times the difference on either side, from which one on the surface shows a pole nearby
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


def jumping_rows(
    system: System, limits: Array, switches: Sequence[Switch]
) -> tuple[dict[str, csr_array], np.ndarray]:
    """For each of `COLUMNS`, whether each of its rows jumps at each switch; and which switches only guard a pole."""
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
    return found, np.array([jumps[:, k].any() and sides.guards(k) for k in range(len(switches))])


class _Sides:
    """The algebraic variables' Newton step and the `COLUMNS`, on either side of each switch."""

    def __init__(self, system: System, limits: Array, switches: Sequence[Switch]) -> None:
        self.equations, self.levels, self.surfaces = equations, levels, surfaces = with_fixed_switches(
            system, switches
        )
        self._system, self._limits, self._switches, self._start = system, limits, switches, system.point()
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
        random = np.random.default_rng(0)
        proofs, jumped = np.zeros(len(touched), dtype=int), np.zeros(len(touched), dtype=bool)
        for _ in range(TRIES):
            if ((proofs >= PROOFS) | jumped | ~touched).all():
                break
            on, off = self._differences(k, self._scattered(random, CLOSE), (ASIDE,), 0.0)
            seen = np.isfinite(on + off)
            jumped |= self._by_block(seen & (on > MEET * off))
            proofs += self._by_block(seen & (off > 0))
        jumped |= proofs == 0
        for width in FAR:
            if (jumped | ~touched).all():
                break
            on, off = self._differences(k, self._scattered(random, width), (ASIDE,), ROUNDING)
            jumped |= self._by_block(np.isfinite(on) & (on > MEET * off))
        return touched & jumped

    def guards(self, k: int) -> bool:
        """Whether the switch only keeps the equations from a pole, as in `if_else(V > 1e-6, M / V, 0)`."""
        random, proofs = np.random.default_rng(0), 0
        for _ in range(TRIES):
            on, *beside = self._differences(k, self._scattered(random, CLOSE), (-0.7, 0.7), 0.0)
            if (jumping := on > 0).any():
                if not (on > POLE * np.fmax(*beside))[jumping].all():
                    return False
                if (proofs := proofs + 1) == PROOFS:
                    return True
        return False

    def _by_block(self, rows: np.ndarray) -> np.ndarray:
        return np.diff(np.append(0, np.cumsum(rows))[np.append(0, self._ends)]) > 0

    def _differences(self, k: int, start: Array, offsets: tuple[float, ...], rounding: float) -> Array:
        """How far the sides are apart on the surface near `start`, and at each offset. NaN if it is not reached."""
        point = np.append(start, np.full(len(self._switches), FREE))
        differences = np.full((1 + len(offsets), self._ends[-1]), np.nan)
        with np.errstate(all="ignore"):
            if landing := self._land(point, k):
                edge, across = landing
                for row, offset in zip(differences, (0.0, *offsets), strict=True):
                    moved = point.copy()
                    moved[: len(across)] += offset * across
                    row[:] = self._difference(moved, len(start) + k, edge, 0.0 if offset else rounding)
        return differences

    def _scattered(self, random: np.random.Generator, width: float) -> Array:
        point, limits = self._start.copy(), self._limits
        point += width * np.where(point == 0, limits[TYPICAL], point) * random.standard_normal(len(point))
        point[self._system.algebraic_slice] = self._start[self._system.algebraic_slice]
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

    def _difference(self, point: Array, place: int, edge: float, rounding: float) -> Array:
        solve_algebraic(self._dae, point)
        sides = np.empty((2, self._ends[-1]))
        for side, level in zip(sides, (edge - 1, edge), strict=True):
            point[place] = level
            call(self._values, point, side)
        difference = np.abs(sides[1] - sides[0])
        return np.where(difference < rounding * np.abs(sides[0]), 0.0, difference)
