"""A faulty model is named before any numerics."""

import math

import casadi as ca
import pytest

import plantest as pt
from plantest.engine.plants import load_plant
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
        lost = math.exp(x)
    except (RuntimeError, TypeError):
        pytest.skip("this CasADi refuses it by itself")
    with pytest.raises(pt.InputError, match=r"u\.y is not a number.*`math`"):
        unit.output("y", lost)
    unit.derivative(x, x * lost)
    assert "derivative of u.x is not a finite number" in fault_of(alone(unit))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda plant: plant.track(plant["tank1.valve"]), "not the symbol tank1.valve"),
        (lambda plant: plant.set(plant["tank1.valve"], 1), "not the symbol tank1.valve"),
        (lambda plant: plant.input("X", plant["tank1.valve"]), "not the symbol tank1.valve"),
        (lambda plant: plant.group(["tank1", "tank2"]), "Expected a name"),
        (lambda plant: plant.input("X", "tank1.valve", excitation=0.3), "must be a pair"),
        (lambda plant: pt.simulate(plant, 1, 1, changes=[("tank1.valve", 1)]), "must be a dict"),
        (lambda plant: pt.simulate(plant, 1, 1, changes={"tank1.valve": {"1": 1, 2: 1}}), "time of a step"),
        (lambda plant: pt.units.mixer("m", ["flow"], 3), "Expected a name"),
    ],
)
def test_an_argument_of_the_wrong_kind(call, cause):
    with pytest.raises(pt.InputError, match=cause):
        call(tanks())


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        (2.0, r"Reaction 1 of r must be a function of \(c, T, k\)"),
        (lambda c, T: c["A"], r"Reaction 1 of r must be a function of \(c, T, k\)"),
        (lambda c, T, k: k * c["cA"], "Reaction 1 of r: there is no species 'cA'"),
    ],
)
def test_a_faulty_rate_law(rate, cause):
    reaction = pt.units.Reaction({"A": -1}, rate, parameters={"k": 1})
    with pytest.raises(pt.InputError, match=cause):
        pt.units.cstr("r", {"A": 1}, [reaction], area=1, level=1, temperature=300, outflow=1)


def test_a_root_on_the_wrong_branch_is_not_passed_over():
    unit, x = decaying()
    z = unit.algebraic("z", -1.0)
    unit.equation(z**2, 1 + x**2)
    unit.output("pz", ca.log10(z))
    with pytest.warns(pt.PlantestWarning, match=r"u\.pz is not a finite number at the start.*bounds"):
        pt.steady_state(alone(unit))


def test_a_simulation_names_the_first_reading_that_is_no_number():
    unit, x = decaying()
    plant = alone(unit)
    plant.sensor("AT", ca.log(x - 0.5), 0.1)
    with pytest.warns(pt.PlantestWarning, match=r"AT is not a finite number at time 0\.7"):
        pt.simulate(plant, 1, 0.1)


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


def test_pythons_if_on_a_symbol_in_a_plants_file(tmp_path):
    file = tmp_path / "plant.py"
    file.write_text("import plantest as pt\nlevel = pt.Unit('u').state('level', 1)\nflow = max(level, 0)\n")
    with pytest.raises(pt.InputError, match=r"line 3: .*Use ca\.if_else"):
        load_plant(str(file))
