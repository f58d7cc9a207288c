"""The true course of a chain of parts, by SciPy's integrators with events. It uses nothing of plantest.

Between events each edge has a side, or the state slides along it by Filippov's rule: the two sides' rates are mixed
so that the state stays put, until one of them no longer points at the edge.
"""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

BELOW, ABOVE, SLIDING = 0, 1, 2
ON_EDGE, ASIDE = 1e-9, 1e-12


class Oracle:
    """The first part gets the feed, and `recycle` times the tanh of the last part's first state."""

    def __init__(self, parts, recycle):
        self.parts, self.recycle = parts, recycle
        ends = np.cumsum([0, *(len(part.start) for part in parts)])
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        self.x = np.concatenate([part.start for part in parts])
        self.sides = [[int(part.start[k] > value) for k, value in part.edges] for part in parts]
        self.met = Counter()  # what happened at the edges
        self.changes = Counter()  # by part

    def course(self, times, feeds, ramped):
        """For each part, its states and then its algebraic variables at these times."""
        rows = [self.x.copy()]
        for (start, stop), fed in zip(pairwise(times), pairwise(feeds), strict=True):
            slope = ramped * (fed[1] - fed[0]) / (stop - start)
            self.feed = lambda t, start=start, first=fed[0], slope=slope: first + slope * (t - start)
            now = start
            for tick, k in self._ticks(start, stop):
                now = self._glide(now, tick)
                self.x[self.slices[k]] = self.parts[k].updated(self.x[self.slices[k]])
            self._glide(now, stop)
            rows.append(self.x.copy())
        return [
            np.array([[*row[where], *part.solved(row[where]).values()] for row in rows])
            for part, where in zip(self.parts, self.slices, strict=True)
        ]

    def _ticks(self, start, stop):
        return sorted(
            (count * part.period, k)
            for k, part in enumerate(self.parts)
            if part.period
            for count in range(int(start / part.period + 1e-9) + 1, int(stop / part.period + 1e-9) + 1)
        )

    def _glide(self, now, stop):
        method = "Radau" if any(part.stiff for part in self.parts) else "DOP853"
        while stop - now > 1e-12:
            self._choose_sides(now)
            path = solve_ivp(
                lambda t, x: self._rates(t, x)[0],
                (now, stop),
                self.x,
                method,
                events=self._events(),
                rtol=1e-10,
                atol=1e-11,
                max_step=0.05,  # SciPy misses an edge that is crossed twice in one step
            )
            assert path.success, path.message
            now, self.x = path.t[-1], path.y[:, -1].copy()
        return stop

    def _rates(self, t, x):
        """The rates, and each part's inflow."""
        flow, rates, inflows = self.feed(t) + self.recycle * np.tanh(x[self.slices[-1]][0]), [], []
        for k, (part, sides) in enumerate(zip(self.parts, self.sides, strict=True)):
            inflows.append(flow)
            above = list(sides)
            if SLIDING in sides:
                under, over = self._either_side(k, sides.index(SLIDING), x, flow)
                above[sides.index(SLIDING)] = under / (under - over)
            own, flow = part.rates(x[self.slices[k]], flow, above)
            rates += own
        return np.array(rates), inflows

    def _either_side(self, k, edge, x, inflow):
        """The rate of the edge's state just under it and just over it."""
        part, sides = self.parts[k], self.sides[k]
        return [
            part.rates(x[self.slices[k]], inflow, [*sides[:edge], side, *sides[edge + 1 :]])[0][
                part.edges[edge][0]
            ]
            for side in (BELOW, ABOVE)
        ]

    def _edges(self):
        for k, part in enumerate(self.parts):
            for edge, (state, value) in enumerate(part.edges):
                yield k, edge, self.slices[k].start + state, value

    def _choose_sides(self, now):
        for k, edge, state, value in self._edges():
            if abs(self.x[state] - value) < ON_EDGE:
                under, over = self._either_side(k, edge, self.x, self._rates(now, self.x)[1][k])
                was, side = self.sides[k][edge], (SLIDING if over < 0 else ABOVE) if under > 0 else BELOW
                self.sides[k][edge], self.x[state] = side, value + (-ASIDE, ASIDE, 0)[side]
                if side != was:
                    self.changes[k] += 1
                    self.met[
                        "slides" if side == SLIDING else "releases" if was == SLIDING else "crossings"
                    ] += 1

    def _events(self):
        """Functions that are positive while the sides hold."""
        events = []
        for k, edge, state, value in self._edges():
            if (side := self.sides[k][edge]) == SLIDING:

                def event(t, x, k=k, edge=edge):
                    under, over = self._either_side(k, edge, x, self._rates(t, x)[1][k])
                    return min(under, -over) + ON_EDGE
            else:

                def event(t, x, state=state, value=value, side=side):
                    return (x[state] - value) * (2 * side - 1)

            event.terminal, event.direction = True, -1
            events.append(event)
        return events
