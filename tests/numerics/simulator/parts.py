"""The parts of a random plant. Each is written twice: as a user would write its unit, and in plain NumPy.

The NumPy side has no units of measure, and its numbers are near 1. The unit's states are `offset + size * x`, and
its time is `tempo` times as long. A part's inflow enters its rates linearly, so that sliding has one meaning.
"""

import casadi as ca
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

import plantest as pt


class Part:
    """`edges` are the pairs of a state's index and a value at which a rate jumps.

    `rates` gives the states' rates and the outflow. `above` has a 0 or 1 for each edge, or a share while sliding.
    """

    edges = ()
    period = None
    stiff = False

    def __init__(self, name, random, tempo):
        self.name, self.tempo = name, tempo
        self.size = 10 ** random.uniform(-4, 4)
        self.offset = self.size * random.choice([0, 0, 30, -2])
        self.start = self.draw(random)

    def unit(self):
        unit = pt.Unit(self.name)
        held = [unit.state(f"x{k}", self.real(x)) for k, x in enumerate(self.start)]
        x = [(state - self.offset) / self.size for state in held]
        rates, outflow = self.written(unit, held, x, unit.inlet("inlet", ["flow"]).flow)
        for state, rate in zip(held, rates, strict=True):
            unit.derivative(state, rate * self.size / self.tempo)
        unit.outlet("outlet", flow=outflow)
        unit.outlet("gauge", value=x[0])
        return unit

    def add_to(self, plant):
        plant.add(self.unit())

    def real(self, x):
        return self.offset + self.size * x

    def solved(self, x):
        """The algebraic variables, by name."""
        return {}

    def seen(self, truth):
        """The simulator's states and algebraic variables, in the terms of the NumPy side."""
        states = truth[[f"{self.name}.x{k}" for k in range(len(self.start))]].to_numpy()
        others = truth[[f"{self.name}.{name}" for name in self.solved(self.start)]].to_numpy()
        return np.hstack([(states - self.offset) / self.size, others])


class Weir(Part):
    def draw(self, random):
        self.crest, self.width = random.uniform(0.3, 1.5), random.uniform(0.5, 4)
        self.power = random.choice([1.0, 1.5])
        return [random.uniform(0, 2)]

    def written(self, unit, held, x, inflow):
        over = self.width * ca.fmax(x[0] - self.crest, 0) ** self.power
        return [inflow - over - 0.3 * x[0]], over

    def rates(self, x, inflow, above):
        over = self.width * max(x[0] - self.crest, 0) ** self.power
        return [inflow - over - 0.3 * x[0]], over


class Equilibrium(Part):
    """A fast reaction, up to ten million times as fast as the flow through it."""

    stiff = True

    def draw(self, random):
        self.speed, self.ratio = 10 ** random.uniform(3, 7), random.uniform(0.2, 2)
        return list(random.uniform(0.2, 1.5, 2))

    def written(self, unit, held, x, inflow):
        reaction = unit.parameter("k", self.speed) * (x[0] + x[0] ** 3 - self.ratio * x[1])
        return [inflow - x[0] - reaction, reaction - x[1]], x[1]

    def rates(self, x, inflow, above):
        reaction = self.speed * (x[0] + x[0] ** 3 - self.ratio * x[1])
        return [inflow - x[0] - reaction, reaction - x[1]], x[1]


class Table(Part):
    """A tank whose outflow is looked up, by straight lines or by a cubic spline."""

    def draw(self, random):
        self.method = random.choice(["linear", "bspline"])
        self.grid = np.array([-9, -3, *np.linspace(0, 2.5, 6) + random.uniform(-0.15, 0.15, 6), 5, 12])
        self.flows = self.grid + random.uniform(-0.1, 0.1, 10)
        self.curve = make_interp_spline(self.grid, self.flows, k=1 if self.method == "linear" else 3)
        return [random.uniform(0, 2)]

    def written(self, unit, held, x, inflow):
        outflow = ca.interpolant("curve", str(self.method), [self.real(self.grid)], self.flows)(held[0])
        return [inflow - outflow], outflow

    def rates(self, x, inflow, above):
        outflow = float(self.curve(x[0]))
        return [inflow - outflow], outflow


class Valve(Part):
    """A tank whose outflow is implicit in its head."""

    def draw(self, random):
        self.square, self.linear = random.uniform(0.3, 3), random.uniform(0.05, 0.5)
        return [random.uniform(0, 2)]

    def written(self, unit, held, x, inflow):
        q = unit.algebraic("q", guess=0.5)
        unit.equation(x[0], self.square * q * ca.fabs(q) + self.linear * q)
        return [inflow - q], q

    def solved(self, x):
        return {"q": 2 * x[0] / (self.linear + np.sqrt(self.linear**2 + 4 * self.square * abs(x[0])))}

    def rates(self, x, inflow, above):
        q = self.solved(x)["q"]
        return [inflow - q], q


class Loop(Part):
    """Two algebraic variables that depend on each other."""

    def draw(self, random):
        self.gain = random.uniform(0.3, 2)
        return [random.uniform(0, 2)]

    def written(self, unit, held, x, inflow):
        p, q = unit.algebraic("p", guess=1.0), unit.algebraic("q", guess=0.3)
        unit.equation(p + q, x[0])
        unit.equation(ca.sinh(q), self.gain * p)
        return [inflow - q - 0.2 * p], q

    def solved(self, x):
        q = brentq(lambda q: np.sinh(q) - self.gain * (x[0] - q), -20, 20, xtol=1e-15)
        return {"p": x[0] - q, "q": q}

    def rates(self, x, inflow, above):
        p, q = self.solved(x).values()
        return [inflow - q - 0.2 * p], q


class Sampled(Part):
    """A tank under a discrete controller: a clamped integrator, or a relay with hysteresis."""

    def draw(self, random):
        self.period = random.choice([0.25, 1.0, random.uniform(0.2, 3)])
        self.target, self.relay = random.uniform(0.8, 1.8), random.random() < 0.5
        return [random.uniform(0, 2), 0.0]

    def add_to(self, plant):
        tank, controller = pt.Unit(self.name), pt.Unit(f"{self.name}_plc", period=self.period * self.tempo)
        level = tank.state("x0", self.real(self.start[0]))
        x, inflow = (level - self.offset) / self.size, tank.inlet("inlet", ["flow"]).flow
        tank.derivative(level, (inflow + tank.inlet("dose", ["flow"]).flow - x) * self.size / self.tempo)
        tank.outlet("outlet", flow=x)
        tank.outlet("gauge", value=x)
        tank.outlet("transmitter", value=x)
        dose, error = controller.state("dose", 0.0), self.target - controller.inlet("pv", ["value"]).value
        switched = ca.if_else(error > 0.1, 1, ca.if_else(error < -0.1, 0, dose))
        controller.update(dose, switched if self.relay else ca.fmin(ca.fmax(dose + 0.4 * error, 0), 1))
        controller.outlet("op", flow=dose)
        plant.add(tank, controller)
        plant.connect(f"{self.name}.transmitter", f"{self.name}_plc.pv")
        plant.connect(f"{self.name}_plc.op", f"{self.name}.dose")

    def rates(self, x, inflow, above):
        return [inflow + x[1] - x[0], 0.0], x[0]

    def updated(self, x):
        error = self.target - x[0]
        if self.relay:
            return [x[0], float(error > 0) if abs(error) > 0.1 else x[1]]
        return [x[0], np.clip(x[1] + 0.4 * error, 0, 1)]

    def seen(self, truth):
        level = (truth[f"{self.name}.x0"] - self.offset) / self.size
        return np.column_stack([level, truth[f"{self.name}_plc.dose"]])


class Trip(Part):
    """A pump that stops at a level. The tank may have no drain."""

    def draw(self, random):
        self.edges, self.drain = [(0, random.uniform(1, 2))], random.choice([0.0, random.uniform(0.1, 0.8)])
        self.style = random.integers(3)
        return [random.uniform(0, 2.2)]

    def written(self, unit, held, x, inflow):
        high = unit.parameter("high", self.real(self.edges[0][1]))
        running = [ca.if_else(held[0] < high, 1, 0), 1 - (held[0] >= high), (1 + ca.sign(high - held[0])) / 2]
        pumped = running[self.style] * (0.6 + 0.3 * ca.cos(x[0]))
        return [pumped - self.drain * inflow], pumped

    def rates(self, x, inflow, above):
        pumped = (1 - above[0]) * (0.6 + 0.3 * np.cos(x[0]))
        return [pumped - self.drain * inflow], pumped


class Thermostat(Part):
    """A room and its wall. The heater holds the set point while it can, and the inflow is a load."""

    def draw(self, random):
        self.edges, self.power = [(0, random.uniform(0.5, 1.5))], random.uniform(1, 5)
        self.wall = 10 ** random.choice([random.uniform(-1, 0.5), random.uniform(3, 5)], p=[0.8, 0.2])
        self.stiff = self.wall > 100
        return list(random.uniform(0, 2, 2))

    def written(self, unit, held, x, inflow):
        heat = ca.if_else(held[0] < self.real(self.edges[0][1]), self.power, 0)
        return [heat - inflow + x[1] - x[0], self.wall * (x[0] - 1.5 * x[1])], heat / 2

    def rates(self, x, inflow, above):
        heat = (1 - above[0]) * self.power
        return [heat - inflow + x[1] - x[0], self.wall * (x[0] - 1.5 * x[1])], heat / 2


class Friction(Part):
    """A mass on a spring that sticks and slips. It may start at rest."""

    edges = ((1, 0.0),)

    def draw(self, random):
        self.spring, self.grip = random.uniform(1, 6), random.uniform(0.05, 0.6)
        return [random.uniform(-1, 2), random.choice([0.0, random.uniform(-1, 1)])]

    def written(self, unit, held, x, inflow):
        return [x[1], inflow - self.spring * x[0] - 0.1 * x[1] - self.grip * ca.sign(x[1])], x[0] + 0.5

    def rates(self, x, inflow, above):
        return [x[1], inflow - self.spring * x[0] - 0.1 * x[1] - self.grip * (2 * above[0] - 1)], x[0] + 0.5


class Relay(Part):
    """A heater behind lags. With one it chatters ever faster, and with two it finds a cycle."""

    def draw(self, random):
        self.edges, self.power = [(0, random.uniform(0.8, 1.6))], random.uniform(1.5, 3)
        self.lags = random.uniform(0.4, 1.5, 2) if random.random() < 0.5 else random.uniform(1.5, 4, 1)
        return [random.uniform(0, 2), *np.zeros(len(self.lags))]

    def written(self, unit, held, x, inflow):
        ahead = [*x[2:], ca.if_else(held[0] > self.real(self.edges[0][1]), 0, self.power)]
        lagging = [(a - b) / lag for a, b, lag in zip(ahead, x[1:], self.lags, strict=True)]
        return [x[1] + 0.3 * inflow - x[0], *lagging], x[1]

    def rates(self, x, inflow, above):
        ahead = np.append(x[2:], (1 - above[0]) * self.power)
        return [x[1] + 0.3 * inflow - x[0], *(ahead - x[1:]) / self.lags], x[1]


class Stages(Part):
    """A sump with one more pump for each step of its level."""

    def draw(self, random):
        self.step, self.pump = random.uniform(0.2, 0.7), random.uniform(0.2, 0.6)
        self.edges = [(0, k * self.step) for k in range(1, 5)]
        return [random.uniform(0, 2)]

    def written(self, unit, held, x, inflow):
        pumped = self.pump * ca.fmin(ca.fmax(ca.floor(x[0] / self.step), 0), 4)
        return [inflow - pumped - 0.1 * x[0]], pumped

    def rates(self, x, inflow, above):
        pumped = self.pump * sum(above)
        return [inflow - pumped - 0.1 * x[0]], pumped


class Timer(Part):
    """A dose for a share of each cycle of a clock."""

    def draw(self, random):
        self.cycle, self.share = random.uniform(0.7, 4), random.uniform(0.03, 0.7)
        self.edges = [(1, (k + part) * self.cycle) for k in range(20) for part in (self.share, 1)]
        return [random.uniform(0, 2), 0.0]

    def written(self, unit, held, x, inflow):
        dose = ca.if_else(ca.fmod(x[1], self.cycle) < self.share * self.cycle, 2, 0)
        return [0.5 * inflow + dose - x[0], 1], x[0]

    def rates(self, x, inflow, above):
        return [0.5 * inflow + 2 * (1 - sum(above) % 2) - x[0], 1], x[0]


class Relief(Valve):
    """A relief that opens on the valve's flow, so that the switch looks at an algebraic variable."""

    def draw(self, random):
        start = super().draw(random)
        self.limit, self.relief = random.uniform(0.4, 1), random.uniform(0.2, 1.5)
        self.edges = [(0, self.square * self.limit**2 + self.linear * self.limit)]
        return start

    def written(self, unit, held, x, inflow):
        (rate,), q = super().written(unit, held, x, inflow)
        return [rate - ca.if_else(q > self.limit, self.relief, 0)], q

    def rates(self, x, inflow, above):
        (rate,), q = super().rates(x, inflow, above)
        return [rate - above[0] * self.relief], q


class Bypass(Valve):
    """A second valve opens at a level, so that an algebraic variable jumps."""

    def draw(self, random):
        self.edges, self.wider = [(0, random.uniform(0.5, 1.5))], random.uniform(1.3, 3)
        return super().draw(random)

    def written(self, unit, held, x, inflow):
        q, opening = unit.algebraic("q", guess=0.5), ca.if_else(x[0] > self.edges[0][1], self.wider, 1)
        unit.equation(x[0], self.square * (q / opening) * ca.fabs(q / opening) + self.linear * q / opening)
        return [inflow - q], q

    def solved(self, x):
        return {}  # while the level slides, the flow has no one value

    def rates(self, x, inflow, above):
        q = super().solved(x)["q"] * (1 + above[0] * (self.wider - 1))
        return [inflow - q], q


SMOOTH = (Weir, Equilibrium, Table, Valve, Loop, Sampled)
SWITCHING = (Trip, Thermostat, Friction, Relay, Stages, Timer, Relief, Bypass)
