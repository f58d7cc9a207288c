import numpy as np
import pytest

import plantest as pt
from plantest import units
from tests.plants import column_a


def fed(unit, inlet="inlet", **values):
    plant = pt.Flowsheet(dt=0.1)
    plant.add(units.feed("feed", **values), unit)
    plant.connect("feed.outlet", f"{unit.name}.{inlet}")
    return plant


def test_the_column_reproduces_skogestads_column_a():
    steady = pt.steady_state(column_a())
    fractions = steady[[f"column.x{stage}" for stage in ("B", 10, 20, 30, "D")]]
    assert fractions.tolist() == pytest.approx([0.01, 0.151544, 0.498725, 0.846866, 0.99], abs=2e-6)
    modes = np.linalg.eigvals(pt.linearise(column_a()).A).real
    assert modes[modes < -1e-9].max() == pytest.approx(-5.156e-3, rel=2e-4)


def test_reactions_in_series_meet_their_closed_form_and_the_adiabatic_rise():
    reactions = [
        units.Reaction({"A": -1, "B": 1}, lambda c, T, k1: k1 * c["A"], heat=8400.0, parameters={"k1": 3.0}),
        units.Reaction({"B": -1, "C": 2}, lambda c, T: 0.5 * c["B"]),
    ]
    level = units.PI(setpoint=1.0, bias=1.0, gain=2.0, reset_time=1.0)
    reactor = units.cstr(
        "r", dict.fromkeys("ABC", 1.0), reactions, area=4.0, level=1.0, temperature=300, outflow=level
    )
    steady = pt.steady_state(fed(reactor, flow=2.0, cA=7.0, cB=0.0, cC=0.0, T=300.0))
    # The residence time is 2: cA = 7/(1 + 6), cB = 6 cA/(1 + 1), and 6 kmol/m3 release 2 K each.
    assert steady[["r.cA", "r.cB", "r.cC", "r.T", "r.Fout"]].tolist() == pytest.approx([1, 3, 6, 312, 2])


def test_a_logged_outflow_drains_the_reactor():
    reactor = units.cstr("r", {"A": 1.0}, [], area=2.0, level=3.0, temperature=300, outflow=1.0)
    plant = fed(reactor, flow=1.0, cA=1.0, T=300.0)
    plant.input("FT", "r.Fout")
    level = pt.simulate(plant, 2.0, noise=False, changes={"FT": {1.0: 2.0}}).truth["r.h"]
    assert level[[1.0, 2.0]].tolist() == pytest.approx([3.0, 2.5])


@pytest.mark.parametrize(("z", "fraction"), [(0.5, 0.5), (0.4, 0.2), (0.2, 0.0), (0.9, 1.0)])
def test_a_binary_flash_follows_the_lever_rule(z, fraction):
    """With K = 2 and 1/2, x = 1/3 and y = 2/3; outside them there is one phase."""
    flash = units.equilibrium_flash("f", {"A": 2.0, "B": lambda T, P: 1 / P}, pressure=2.0, inlet="molar")
    plant = fed(flash, flow=10.0, x=z)
    plant.sensor("x", "f.liquid.x", 0)
    plant.sensor("y", "f.vapour.x", 0)
    run = pt.simulate(plant, 0.1)
    assert run.truth["f.vapour_flow"].iloc[-1] == pytest.approx(10 * fraction, abs=1e-6)
    assert fraction * run.data["y"].iloc[-1] + (1 - fraction) * run.data["x"].iloc[-1] == pytest.approx(z)


def test_mixer_and_splitter_conserve_flow_and_solute():
    plant = fed(units.mixer("m", ["flow", "cA"]), "inlet1", flow=1.0, cA=8.0)
    plant.add(units.feed("other", flow=3.0, cA=4.0), units.splitter("s", ["flow", "cA"], purge=0.25))
    plant.connect("other.outlet", "m.inlet2")
    plant.connect("m.outlet", "s.inlet")
    for name in ("s.purge.flow", "s.rest.flow", "s.rest.cA"):
        plant.sensor(name, name, 0)
    assert pt.simulate(plant, 0.1).data.iloc[-1].tolist() == pytest.approx([1.0, 3.0, 5.0])
