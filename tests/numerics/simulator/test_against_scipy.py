"""The simulator against SciPy on random plants, and that oracle against closed forms."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plantest as pt
from tests.numerics.simulator.family import KINDS, Case
from tests.numerics.simulator.oracle import Oracle
from tests.numerics.simulator.parts import Friction, Stages


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_a_random_plant_follows_the_oracle(seed):
    outcome = Case(seed).outcome()
    assert outcome.agrees, outcome


def test_a_sliding_pump_may_feed_a_mass_whose_speed_passes_through_zero():
    outcome = Case(255).outcome()
    assert outcome.kinds[-2:] == ("Trip", "Friction")
    assert outcome.agrees, outcome


@pytest.mark.parametrize("stiffness", [1e1, 1e5, 1e9])
@pytest.mark.parametrize("left", [0.02, 0.15])
def test_a_slide_that_ends_just_before_a_row_is_left(stiffness, left):
    unit, plant = pt.Unit("room"), pt.Flowsheet()
    T, probe, load = unit.state("T", 1.0), unit.state("probe", 0.0), unit.state("load", left)
    unit.derivative(T, ca.if_else(T < 1, 1, 0) - load)
    unit.derivative(probe, stiffness * (T - probe))
    unit.derivative(load, 1)
    plant.add(unit)
    truth = pt.simulate(plant, 1, 1, noise=False).truth
    assert truth["room.T"].iloc[-1] == pytest.approx(1 - left**2 / 2, abs=1e-6)


def test_the_oracle_loses_a_fixed_swing_to_friction_until_it_sticks():
    mass = Friction("mass", np.random.default_rng(0), 1.0)
    mass.spring, mass.grip, mass.start = 1.0025, 0.3, [2.0, 0.0]  # with its damping, half a swing takes pi
    (course,) = Oracle([mass], 0.0).course(np.pi * np.arange(6), np.zeros(6), False)
    turns, centre = [2.0], mass.grip / mass.spring
    for _ in range(5):
        x, about = turns[-1], np.sign(turns[-1]) * centre
        turns.append(x if abs(x) < centre else about - (x - about) * np.exp(-0.05 * np.pi))
    assert turns[-1] == turns[-2]
    assert_allclose(course[:, 0], turns, atol=1e-8)


def test_the_oracle_slides_and_lets_go():
    sump = Stages("sump", np.random.default_rng(0), 1.0)
    sump.edges, sump.pump, sump.start = [(0, 1.0)], 0.5, [0.0]
    (course,) = Oracle([sump], 0.0).course(np.array([0, 2, 8, 9.0]), np.array([0.4, 0.4, 1.0, 1.0]), False)
    assert_allclose(course[:, 0], [0, 4 - 4 * np.exp(-0.2), 1, 5 - 4 * np.exp(-0.1)], atol=1e-8)
