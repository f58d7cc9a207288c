"""Seeded random flowsheets, and a score of the distributed filter against the centralised one on them.

Each variable is a number near 1 times its unit of measure, and is 1 at the steady state. The plants are
stable because flows depend on flows alone, and every other variable follows a mean of others with weights
that sum to at most 1 in size. Noise, steps and starts are then sized on the linearised plant, so that a
nonlinear plant stays where an EKF is consistent.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pandas as pd
from scipy.linalg import expm, solve_continuous_lyapunov

import plantest as pt

ROUNDING = 1e-8  # an sd below this, over the state's scale, means that the state is known exactly
FIRST_ROWS = 5  # left out of the comparison of single rows


@dataclass(frozen=True, eq=False)
class Case:
    """A plant and how to run it. By state, `scale` is its steady value and `start` its true first value."""

    seed: int
    plant: pt.Flowsheet
    rows: int
    sampling: float  # the interval over the typical residence time
    traits: tuple[str, ...]
    units: int
    scale: pd.Series = field(repr=False)
    start: pd.Series = field(repr=False)
    slow: dict[str, int] = field(repr=False)  # tag: rows from one reading to the next

    @property
    def description(self) -> str:
        size = f"{self.units} units, {len(self.scale)} states, {self.rows} rows"
        return f"{size} at {self.sampling:.2g} residence times: {', '.join(self.traits)}"

    def simulate(self) -> pt.Simulation:
        """The data and the truth, which starts from a draw of the filter's prior."""
        true, dt = self.plant.copy(), self.plant.dt
        for name, value in self.start.items():
            true.set(name, value)
        run = pt.simulate(true, (self.rows - 1) * dt, seed=self.seed, hold=self.rows // 8 * dt)
        for tag, every in self.slow.items():
            run.data.loc[np.arange(len(run.data)) % every != every // 2, tag] = np.nan
        return run


class Score(NamedTuple):
    """Ratios are distributed over centralised, and range over the states."""

    rmse: float
    worst_rmse: float
    lowest_variance: float  # claimed, as a mean over the rows
    highest_variance: float
    lowest_row_variance: float  # claimed, in a single row
    highest_row_variance: float
    log_likelihood: float  # distributed minus centralised, per reading
    worst_state: str  # by RMSE
    filters: int
    units: int
    notes: tuple[str, ...]
    ms_per_row: float


def against_central(case: Case, **settings: Any) -> Score:
    """Run both filters on the case. `settings` go to the distributed one, and `screen` to both."""
    run, states = case.simulate(), case.scale.index
    central = pt.estimate(case.plant, run.data, screen=settings.get("screen", True))
    result = pt.estimate(case.plant, run.data, **{"method": "distributed"} | settings)

    uncertain = central.sd[states] > ROUNDING * case.scale
    scored = states[uncertain.any()]
    errors = [(r.mean[scored] - run.truth[scored]).to_numpy() for r in (result, central)]
    rmse = np.sqrt((errors[0] ** 2).mean(axis=0) / (errors[1] ** 2).mean(axis=0))
    claimed, reference = (r.sd[scored].to_numpy() ** 2 for r in (result, central))
    variance = claimed.mean(axis=0) / reference.mean(axis=0)
    compared = uncertain[scored].to_numpy() & (np.arange(len(claimed)) >= FIRST_ROWS)[:, None]
    by_row = claimed[compared] / reference[compared]
    readings = central.innovations.notna().to_numpy().sum()
    return Score(
        *map(float, (rmse.mean(), rmse.max(), variance.min(), variance.max(), by_row.min(), by_row.max())),
        log_likelihood=float((result.log_likelihood - central.log_likelihood) / readings),
        worst_state=scored[rmse.argmax()],
        filters=len(getattr(result, "filters", ())),
        units=case.units,
        notes=tuple(result.notes),
        ms_per_row=1e3 * result.filter_seconds / len(run.data),
    )


def random_flowsheet(seed: int) -> Case:
    """The case of this seed, which is linear if the seed is even."""
    # The same plant is drawn twice: the first shows how far its variables move.
    sizes, direct = _sized(_Draw(seed, _Sizes()))
    draw = _Draw(seed, sizes)
    scale = pd.Series(draw.scale)
    start = scale * (1 + pd.Series(draw.start_sd) * draw.random.standard_normal(len(scale)).clip(-3, 3))
    traits = tuple(sorted(draw.traits | ({"input straight to sensor"} if direct else set())))
    units = len(draw.states) + draw.logged
    return Case(seed, draw.plant, draw.rows, draw.sampling, traits, units, scale, start, draw.slow)


@dataclass(frozen=True)
class _Sizes:
    """Factors on the noise, the steps and a vague start, and by tag the relative sd of a sensor's signal."""

    noise: float = 1.0
    step: float = 0.1
    start: float = 1.0
    signal: dict[str, float] = field(default_factory=dict)


def _sized(draft: "_Draw") -> tuple[_Sizes, bool]:
    """Sizes that each move a state by at most 10 to 20%, and whether an input passes straight to a sensor."""
    model, scale = pt.linearise(draft.plant), draft.scale | draft.tag_scale
    x, u, y = (np.array([scale[n] for n in names]) for names in (model.states, model.inputs, model.outputs))
    A, B, C = model.A * x / x[:, None], model.B * u / x[:, None], model.C * x / y[:, None]
    if np.linalg.eigvals(A).real.max() >= 0:
        raise RuntimeError(f"{draft.plant.name} is not stable.")
    duration = draft.rows * draft.plant.dt
    transitions = [expm(A * t) for t in np.geomspace(1e-3 * duration, duration, 8)]
    F = transitions[-1]
    P = solve_continuous_lyapunov(A, -np.diag([draft.noise[name] ** 2 for name in model.states]))
    P -= F @ P @ F.T  # what builds up during the run
    noise = 0.1 / np.sqrt(P.diagonal().max())
    step = 0.2 / max(1.0, np.abs(np.linalg.solve(A, B - F @ B)).sum(axis=1).max())
    start = 0.15 / max(1.0, *(np.linalg.norm(F, axis=1).max() for F in transitions))
    signal = dict(zip(model.outputs, noise * np.sqrt(np.abs((C @ P @ C.T).diagonal())), strict=True))
    return _Sizes(noise, step, start, signal), bool((np.abs(model.D * u / y[:, None]) > 1e-6).any())


@dataclass(frozen=True, eq=False)
class _Stream:
    source: int
    target: int
    measures: dict[str, float]  # variable: its unit of measure
    back: bool


class _Draw:
    """One seed's flowsheet. Units are numbered along the flow, and `states` has the number in each."""

    def __init__(self, seed: int, sizes: _Sizes) -> None:
        self.random, self.sizes, self.traits = np.random.default_rng(seed), sizes, set()
        self.linear = seed % 2 == 0
        self.traits.add("linear" if self.linear else "nonlinear")
        self.vague = self.choose("vague start", "tight start") == "vague start"
        self.odd = self.chance(0.5, "odd units")
        self.residence, self.sampling = self.spread(0.1, 100), self.spread(0.01, 10)
        self.rows = int(np.clip(40 / self.sampling, 200, 1500))
        dt = float(f"{self.sampling * self.residence:.3g}")
        self.plant = pt.Flowsheet("min", name=f"family {seed}", dt=dt)
        self.variables = ["c", *(v for v, p in (("flow", 0.85), ("T", 0.65), ("x", 0.55)) if self.chance(p))]
        self.streams: list[_Stream] = []
        self.scale, self.noise, self.start_sd, self.tag_scale, self.slow = {}, {}, {}, {}, {}
        self.readable: dict[int, dict[str, float]] = {}  # unit: variable: its unit of measure

        self.lay_out()
        self.logged = self.chance(0.6 if self.states[0] else 1.0, "stepping inputs")
        if self.logged:
            self.add_feed()
        for k in range(len(self.states)):
            self.add_unit(k)
        for n, stream in enumerate(self.streams):
            source = "feed" if stream.source < 0 else f"u{stream.source}"
            self.plant.connect(f"{source}.out{n}", f"u{stream.target}.in{n}")
            self.traits.add(f"stream of {len(stream.measures)}")
        self.add_sensors()

    def chance(self, probability: float, trait: str = "") -> bool:
        happens = bool(self.random.random() < probability)
        if happens and trait:
            self.traits.add(trait)
        return happens

    def pick(self, options: Any) -> Any:
        return list(options)[self.random.integers(len(options))]

    def choose(self, *traits: str) -> str:
        self.traits.add(trait := self.pick(traits))
        return trait

    def spread(self, low: float, high: float) -> float:
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def measure(self) -> float:
        return self.spread(1e-4, 1e5) if self.odd else 1.0

    def pair(self, count: int, apart: int) -> tuple[int, int]:
        first = int(self.random.integers(count - apart))
        return first, int(self.random.integers(first + apart, count))

    def join(self, source: int, target: int, back: bool = False, variables: tuple[str, ...] = ()) -> None:
        variables = variables or [v for v in self.variables if v == "c" or self.chance(0.6 if back else 0.9)]
        self.streams.append(_Stream(source, target, {v: self.measure() for v in variables}, back))

    def lay_out(self) -> None:
        """A main line, with a branch beside it, a dead end, and streams that run back along it."""
        random = self.random
        self.states = random.integers(1, self.pick([3, 6, 6]) + 1, random.integers(3, 13)).tolist()
        for _ in range(self.pick([0, 0, 1, 2, 3])):
            self.states.insert(random.integers(len(self.states) + 1), 0)
        plain = self.chance(0.12)
        if algebraic_loop := not plain and self.chance(0.3, "algebraic loop"):
            loop = int(random.integers(len(self.states)))
            self.states[loop:loop] = [0, 0]
        line = list(range(len(self.states)))
        kept = {loop, loop + 1} if algebraic_loop else set()

        if not plain and len(line) > 3 and self.chance(0.25, "dead end"):
            self.join(self.pick(line[:-2]), line.pop())
        if not plain and self.chance(0.5):
            split, rejoin = self.pair(len(line), 2)
            side = line[split + 1 : random.integers(split + 2, max(rejoin, split + 3))]
            if not kept & set(side):
                self.traits.add("branches")
                for source, target in pairwise([split, *side, rejoin]):
                    self.join(source, target)
                line = [k for k in line if k not in side]

        self.pressed: set[int] = set()  # units whose outflow the next one's level holds back
        if not plain and self.chance(0.55):
            first, last = self.pair(len(line), 1)
            by_level = "flow" in self.variables and self.chance(0.65)
            for up, down in pairwise(line[first : last + 1]):
                if by_level and self.states[up] > 1 and self.states[down] > 1:
                    self.traits.add("back-pressure")
                    self.pressed |= {up, down}
                    self.join(down, up, True, ("level",))
                elif self.states[up] and self.states[down]:
                    self.traits.add("counter-current")
                    self.join(down, up, True)
        for up, down in pairwise(line):
            self.join(up, down, variables=tuple(self.variables) if {up, down} <= self.pressed else ())
        if algebraic_loop:
            self.join(loop + 1, loop, True)

        self.strong = None  # the unit at which a strong recycle returns
        if not plain and self.chance(0.65):
            first, last = self.pair(len(line), max(1, len(line) // 2))
            self.join(line[last], line[first], True)
            self.traits.add("recycle")
            if last - first > 1 and self.chance(0.65, "nested recycles"):
                start, end = self.pair(last - first + 1, 1)
                self.join(line[first + end], line[first + start], True)
            # A branch that rejoins inside the loop from outside it would dilute the gain.
            bypassed = any(s.source < line[first] < s.target <= line[last] for s in self.streams)
            if not bypassed and self.chance(0.55, "strong recycle"):
                self.strong = line[first]
        if len(self.streams) == len(self.states) - 1 == len(line) - 1:
            self.traits.add("chain")

    def add_feed(self) -> None:
        self.join(-1, 0, variables=tuple(self.variables))
        measures, step = self.streams[-1].measures, self.sizes.step
        unit = pt.Unit("feed")
        unit.outlet(f"out{len(self.streams) - 1}", **{v: unit.parameter(v, m) for v, m in measures.items()})
        self.plant.add(unit)
        for v in ["c", *(v for v in self.variables[1:] if self.chance(0.6))]:
            m = self.tag_scale[f"feed_{v}"] = measures[v]
            self.plant.input(f"feed_{v}", f"feed.{v}", excitation=(m * (1 - step), m * (1 + step)))

    def add_unit(self, k: int) -> None:
        unit, self.readable[k] = pt.Unit(f"u{k}"), {}
        inlets = {}
        for n, stream in enumerate(self.streams):
            if stream.target == k:
                port = unit.inlet(f"in{n}", list(stream.measures))
                inlets[stream] = {v: port[v] / m for v, m in stream.measures.items()}
        levels = [values["level"] for values in inlets.values() if "level" in values]
        entering = self.mixed(k, {s: values for s, values in inlets.items() if "level" not in values})
        outlets = {n: stream for n, stream in enumerate(self.streams) if stream.source == k}
        if self.states[k]:
            leaving = self.vessel(unit, k, entering, levels)
            if k not in self.pressed and leaving.get("flow", 0) is entering.get("flow"):
                flows = [["flow" in s.measures for s in side] for side in (inlets, outlets.values())]
                self.traits |= {"flow straight through"} if all(map(any, flows)) else set()
        else:
            leaving = self.static(unit, k, entering)
            self.traits |= {name for name, n in (("mixer", inlets), ("splitter", outlets)) if len(n) > 1}
        for n, stream in outlets.items():
            unit.outlet(f"out{n}", **{v: m * leaving[v] for v, m in stream.measures.items()})
        product = self.pick([leaving[v] for v in self.variables if not leaving[v].is_constant()])
        outputs = {"blend": (entering["c"] + leaving["c"]) / 2, "product": product}
        for name, value in outputs.items():
            m = self.readable[k][f"u{k}.{name}"] = self.measure()
            unit.output(name, m * value)
        self.plant.add(unit)

    def mixed(self, k: int, inlets: dict[_Stream, dict[str, ca.SX]]) -> dict[str, Any]:
        """The weighted mean of a unit's inlets. What a stream does not carry counts as steady."""
        gain = self.pick([0.9, 0.95, 0.98]) if k == self.strong else self.random.uniform(0.15, 0.5)
        returned = gain if any(stream.back for stream in inlets) else 0.0
        parts = []
        for back, share in (False, 1 - returned), (True, returned):
            group = [values for stream, values in inlets.items() if stream.back == back] or [{}]
            weights = self.random.uniform(0.3, 1.0, len(group))
            parts += zip((share * weights / weights.sum()).tolist(), group, strict=True)
        if not self.linear and len(inlets) > 1:
            flow = sum(w * values.get("flow", 1.0) for w, values in parts)
            by_flow = [(w * values.get("flow", 1.0) / flow, values) for w, values in parts]
        else:
            by_flow = parts
        return {
            v: ca.SX(sum(w * values.get(v, 1.0) for w, values in (parts if v == "flow" else by_flow)))
            for v in self.variables
        }

    def conserved(self, variable: str) -> bool:
        """A strong recycle has its gain because c passes every unit undiminished."""
        return variable == "c" and self.strong is not None

    def root(self, value: ca.SX) -> ca.SX:
        return (1 + value) / 2 if self.linear else ca.sqrt(ca.fmax(value, 0.01))

    def state(self, unit: pt.Unit, k: int, name: str, residence: float) -> tuple[ca.SX, float]:
        full, scale = f"{unit.name}.{name}", self.measure()
        quiet = bool(self.noise) and self.chance(0.2, "noiseless states")
        self.noise[full] = 0.0 if quiet else self.sizes.noise * self.spread(0.01, 1) / residence**0.5
        vague = self.spread(0.3, 3) if self.linear else self.sizes.start * self.spread(0.5, 1)
        self.start_sd[full] = vague if self.vague else self.spread(1e-4, 3e-3)
        self.scale[full] = self.readable[k][full] = scale
        noise, sd = scale * self.noise[full], scale * self.start_sd[full]
        return unit.state(name, scale, noise=noise, initial_sd=sd), scale

    def vessel(self, unit: pt.Unit, k: int, entering: dict[str, Any], levels: list[ca.SX]) -> dict[str, Any]:
        """A level or a flow that passes straight through, and for the other variables stages that react."""
        residence = self.residence * self.spread(10**-0.5, 10**0.5)
        count, leaving, flow = self.states[k], dict(entering), entering.get("flow", 1.0)
        if k in self.pressed or (count > 1 and "flow" in entering and self.chance(0.5)):
            symbol, scale = self.state(unit, k, "level", residence)
            level, count = symbol / scale, count - 1
            leaving["flow"] = self.root(level + sum(0.5 * (level - below) for below in levels))
            leaving["level"] = level
            unit.derivative(symbol, 2 * scale * (flow - leaving["flow"]) / residence)
            self.traits |= set() if self.linear else {"square-root outflow"}

        carried = [v for v in self.variables if v != "flow"]
        held = [carried[i % len(carried)] for i in range(count)]
        stages = [self.state(unit, k, f"{v}{i // len(carried)}", residence) for i, v in enumerate(held)]
        values = [symbol / scale for symbol, scale in stages]
        for v, x, (symbol, scale) in zip(held, values, stages, strict=True):
            other, made = self.pick(values), self.chance(0.5)
            reaction, dilution = self.random.uniform(0.05, 0.4), self.random.uniform(-0.3, 0.3)
            if self.conserved(v):
                reaction, dilution = 0.0, 0.1 * dilution
            supply = (1 - reaction) * leaving[v] + reaction + dilution - x
            if self.linear:
                rate = supply + dilution * (flow - 2) + reaction * (other - 1 if made else 2 - x - other)
            else:
                rate = flow * supply - dilution + reaction * ((other**2 - 1) / 2 if made else 1 - x * other)
                self.traits |= {"second-order reaction"} if reaction else set()
                self.traits |= set() if ca.SX(flow).is_constant() else {"flow times concentration"}
            unit.derivative(symbol, scale * rate / residence)
            leaving[v] = x
        for v in carried[count:]:  # these have no state here, so the outlet has more variables than causes
            leaving[v] = self.pick([entering[v], values[-1], (entering[v] + values[-1]) / 2])
        return leaving

    def static(self, unit: pt.Unit, k: int, entering: dict[str, Any]) -> dict[str, Any]:
        """A unit without states: it passes each variable on, or maps it explicitly or by an equation."""
        self.traits.add("stateless units")
        leaving, kind = dict(entering), self.pick(["passes", "explicit", "implicit"])
        implicit = {self.pick(self.variables) for _ in range(2)} if kind == "implicit" else set()
        for v in self.variables:
            if v in implicit:
                self.traits.add("algebraic variables")
                scale = self.measure()
                z = leaving[v] = unit.algebraic(v, scale) / scale
                curved = not (self.linear or self.conserved(v))
                unit.equation((3 * z + z**3) / 4 if curved else z, entering[v])
            elif kind == "explicit" and v != "flow" and not self.conserved(v):
                other = entering[self.pick(self.variables)]
                leaving[v] = (entering[v] + other) / 2 if self.linear else self.root(entering[v] * other)
                self.traits |= set() if self.linear else {"static nonlinear map"}
        return leaving

    def add_sensors(self) -> None:
        place = self.choose("sensors upstream", "sensors downstream", "sensors scattered")
        units, few = list(self.readable), max(1, len(self.states) // 3)
        units = {"sensors upstream": units[:few], "sensors downstream": units[-few:]}.get(place, units)
        names = {n: k for k in units for n in self.readable[k]}
        read = [
            self.pick(self.readable[self.pick(units)]) for _ in range(self.random.integers(len(units)) + 2)
        ]
        read += [f"u{k}.product" for k in units if not self.states[k] and self.chance(0.5)]
        if self.logged and 0 in units and self.chance(0.5):
            read.append("u0.blend")
        noisy = [name for name in names if self.noise.get(name)]
        read.insert(0, self.pick(noisy or names))
        exact, slow = self.chance(0.3), self.chance(0.4)
        for n, name in enumerate(dict.fromkeys(read)):
            tag = f"S{n}"
            scale = self.tag_scale[tag] = self.readable[names[name]][name]
            floor = 1e-4 if self.linear or name in self.scale else 3e-3  # above the error of linearising
            sd = max(self.sizes.signal.get(tag, 1.0) * self.spread(0.05, 1), floor)
            if exact and name in noisy and self.chance(0.5 if n else 1.0, "exact sensors"):
                sd = 0.0
            if slow and n and self.chance(0.6, "slow sensors"):
                self.slow[tag] = int(self.random.integers(5, 31))
            if not self.states[names[name]]:
                self.traits.add("sensor on stateless unit")
            self.plant.sensor(tag, name, scale * sd)
