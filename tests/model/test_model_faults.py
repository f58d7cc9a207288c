"""A faulty model is named before any numerics."""

import math

import casadi as ca
import pytest

import plantest as pt
from tests.plants import tank, tanks


def alone(unit):
    plant = pt.Flowsheet()
    plant.add(unit)
    return plant


def decaying():
    unit = pt.Unit("u")
    x = unit.state("x", 1.0)
    unit.derivative(x, -x)
    return unit, x


def fault_of(plant):
    with pytest.raises(pt.InputError) as caught:
        pt.steady_state(plant)
    return str(caught.value)


def test_an_unconnected_inlet_is_offered_the_free_outlets():
    plant = tanks(1)
    plant.add(tank("extra"))
    assert "extra.inlet is not connected. Free outlets with the same variables: tank1.outlet" in fault_of(
        plant
    )


def test_mismatched_ports_are_refused():
    plant = alone(pt.units.feed("feed", flow=1, T=300))
    plant.add(tank("tank"))
    with pytest.raises(pt.InputError, match=r"feed.outlet cannot feed tank.inlet: it carries flow, T"):
        plant.connect("feed.outlet", "tank.inlet")


def test_a_missing_derivative():
    unit, _ = decaying()
    unit.state("y", 1.0)
    assert fault_of(alone(unit)) == "u.y has no derivative."


def test_an_undeclared_symbol():
    unit = pt.Unit("u")
    unit.derivative(unit.state("x", 1.0), ca.SX.sym("stray"))
    assert "u uses the symbol stray" in fault_of(alone(unit))


def test_too_few_and_too_many_equations():
    unit, x = decaying()
    z = unit.algebraic("z", 1.0)
    assert "too few equations: 0 for 1 algebraic variables (u.z)" in fault_of(alone(unit))
    unit.equation(z, x)
    unit.equation(z, 2 * x)
    assert "too many equations" in fault_of(alone(unit))


def test_a_higher_index():
    unit = pt.Unit("u")
    x, force = unit.state("x", 1.0), unit.algebraic("force", 0.0)
    unit.derivative(x, force)
    unit.equation(x, 1.0)
    assert "index higher than 1: no equation determines u.force" in fault_of(alone(unit))


def test_the_math_module_on_a_symbol_is_not_taken_for_a_number():
    unit = pt.Unit("u")
    x = unit.state("x", 1.0)
    try:
        unit.derivative(x, -math.exp(x))
    except (RuntimeError, TypeError):
        pytest.skip("this CasADi refuses it by itself")
    assert "derivative of u.x is not a finite number" in fault_of(alone(unit))


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda plant: plant.sensor("X", "tank1.levl", 0.1), "tank1.level"),
        (lambda plant: plant.track("tank1.valv"), "tank1.valve"),
        (lambda plant: plant.set("tank2.valv", 1), "tank2.valve"),
        (lambda plant: plant.connect("tank2.outlt", "tank1.inlet"), "tank2.outlet"),
        (lambda plant: plant.group("tnk1"), "tank1"),
    ],
)
def test_a_misspelt_name_gets_a_suggestion(call, meant):
    with pytest.raises(pt.InputError, match=f"Did you mean {meant}"):
        call(tanks())


def test_an_algebraic_loop_of_streams_is_solved():
    """A feed of 2, and three quarters sent round again, make a flow of 8."""
    plant = alone(pt.units.feed("feed", flow=2.0))
    plant.add(pt.units.mixer("mix", ["flow"]), pt.units.splitter("split", ["flow"], back=0.75), tank("tank"))
    plant.connect("feed.outlet", "mix.inlet1")
    plant.connect("mix.outlet", "split.inlet")
    plant.connect("split.back", "mix.inlet2")
    plant.connect("split.rest", "tank.inlet")
    steady = pt.steady_state(plant)
    assert steady["split.inlet.flow"] == pytest.approx(8.0)
    assert steady["tank.level"] == pytest.approx((2.0 / 0.5) ** 2)
