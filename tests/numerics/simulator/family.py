"""Seeded random plants, each a chain of parts with a recycle, and how far the simulator is from the oracle."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

import plantest as pt
from tests.numerics.simulator.oracle import Oracle
from tests.numerics.simulator.parts import SMOOTH, SWITCHING

KINDS = SMOOTH + SWITCHING
DURATION = 12.0
TOLERANCE = 1e-5  # in variables that move by about 1
# A relay that changes this often is chattering, and its phase magnifies any error some hundred thousand times.
CHATTER, CHATTER_TOLERANCE = 50, 1e-3


class Outcome(NamedTuple):
    error: float
    where: str
    kinds: tuple[str, ...]
    met: Counter
    chatters: bool

    @property
    def agrees(self):
        return self.error < (CHATTER_TOLERANCE if self.chatters else TOLERANCE)


class Case:
    """The seed picks the kind of one part in turn, and up to three others at random."""

    def __init__(self, seed, kinds=None):
        random = np.random.default_rng(seed)
        if kinds is None:
            lead = KINDS[seed % len(KINDS)]
            others = SMOOTH if lead in SMOOTH and random.random() < 0.4 else KINDS
            kinds = random.permutation([lead, *random.choice(others, random.integers(4))])
        self.tempo = 10 ** random.uniform(-2, 3)
        self.parts = [kind(f"{kind.__name__.lower()}{k}", random, self.tempo) for k, kind in enumerate(kinds)]
        self.recycle, self.ramped = random.choice([0.0, 0.3, -0.3]), bool(random.random() < 0.3)
        dt = random.choice([0.25, 1.0, 4.0, random.uniform(0.1, 3)])
        self.times = dt * np.arange(int(DURATION / dt) + 1)
        self.feeds = random.uniform(0.1, 2, len(self.times))[(self.times // 2).astype(int) % len(self.times)]

    def plant(self):
        plant, mixer = pt.Flowsheet(dt=self.times[1] * self.tempo), pt.Unit("mixer")
        returned = self.recycle * ca.tanh(mixer.inlet("back", ["value"]).value)
        mixer.outlet("outlet", flow=mixer.input("feed", self.feeds[0]) + returned)
        plant.add(mixer)
        for part in self.parts:
            part.add_to(plant)
        for source, target in pairwise(["mixer", *(part.name for part in self.parts)]):
            plant.connect(f"{source}.outlet", f"{target}.inlet")
        plant.connect(f"{self.parts[-1].name}.gauge", "mixer.back")
        plant.input("FEED", "mixer.feed", interpolate=self.ramped)
        return plant

    def simulated(self):
        steps = dict(zip(self.times * self.tempo, self.feeds, strict=True))
        run = pt.simulate(self.plant(), self.times[-1] * self.tempo, noise=False, changes={"FEED": steps})
        return [part.seen(run.truth) for part in self.parts]

    def outcome(self):
        oracle = Oracle(self.parts, self.recycle)
        true = oracle.course(self.times, self.feeds, self.ramped)
        errors = [np.abs(ours - theirs).max() for ours, theirs in zip(self.simulated(), true, strict=True)]
        kinds = tuple(type(part).__name__ for part in self.parts)
        chatters = max(oracle.changes.values(), default=0) >= CHATTER
        return Outcome(float(np.max(errors)), self.parts[np.argmax(errors)].name, kinds, oracle.met, chatters)
