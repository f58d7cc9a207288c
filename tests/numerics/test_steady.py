"""Steady states from poor guesses."""

import pytest

import plantest as pt


def test_a_flash_behind_a_reactor_that_starts_without_any_species():
    reaction = pt.units.Reaction({"A": -1, "B": 1}, lambda c, T: c["A"])
    plant = pt.Flowsheet()
    plant.add(
        pt.units.feed("feed", flow=2.0, cA=4.0, cB=0.0, T=300.0),
        pt.units.cstr("tank", {"A": 0, "B": 0}, [reaction], area=2, level=1, temperature=300, outflow=2.0),
        pt.units.equilibrium_flash("flash", {"A": 2.0, "B": 0.5}),
    )
    plant.connect("feed.outlet", "tank.inlet")
    plant.connect("tank.outlet", "flash.inlet")
    steady = pt.steady_state(plant)
    assert steady[["tank.cA", "flash.vapour_fraction"]].tolist() == pytest.approx([2.0, 0.5])


def test_a_state_that_is_pushed_against_its_bound_does_not_stop_the_search():
    unit = pt.Unit("u")
    supply, stock = unit.state("supply", 0.0), unit.state("stock", 0.0, bounds=(0, None))
    unit.derivative(supply, 0.01 * (3 - supply))
    unit.derivative(stock, supply - 1 - stock)
    plant = pt.Flowsheet()
    plant.add(unit)
    assert pt.steady_state(plant).tolist() == pytest.approx([3.0, 2.0])


def test_a_state_that_runs_into_its_bound_for_good_has_no_steady_state():
    unit = pt.Unit("u")
    unit.derivative(unit.state("stock", 1.0, bounds=(0, None)), -1.0)
    plant = pt.Flowsheet()
    plant.add(unit)
    with pytest.raises(pt.InputError, match=r"u\.stock does not settle"):
        pt.steady_state(plant)
