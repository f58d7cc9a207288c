import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.analysis.scores import scored_states
from plantest.flowsheets import purge, recycle, site, tclab
from tests.plants import STATIONARY_SD

# From a separate implementation of the plant's equations.
STEADY = {
    "reactor.cA": 4.837236,
    "reactor.cB": 1.342105,
    "reactor.cC": 2.676592,
    "reactor.cD": 1.289474,
    "reactor.Tc": 341.45987,
    "reactor.Fout": 19.0,
    "reactor.Fc": 45.19273,
    "column_ac.V": 216.9599,
    "column_ac.R": 124.1971,
    "column_ac.B": 50.0,
    "column_bd.V": 89.4285,
    "column_bd.R": 63.9076,
}
TRAYS = {"column_ac.x4": 0.3913, "column_ac.x8": 0.6118, "column_bd.x5": 0.1893, "column_bd.x10": 0.4861}


def test_the_recycle_plant_rests_where_it_should():
    steady = pt.steady_state(recycle())
    assert steady[list(STEADY)].to_dict() == pytest.approx(STEADY, rel=1e-6)
    assert steady[list(TRAYS)].to_dict() == pytest.approx(TRAYS, abs=5e-5)
    assert len(scored_states(recycle())) == 68


def test_the_recycle_plants_modes():
    modes = sorted(np.linalg.eigvals(pt.linearise(recycle()).A), key=lambda mode: (-mode.real, -mode.imag))
    assert len(modes) == 85
    assert modes[:5] == pytest.approx([0, 0, 0, 0, -0.0178 + 1.0962j], abs=5e-5)
    assert np.abs(modes).max() == pytest.approx(147, abs=0.5)


def test_the_recycle_plants_stationary_error_sds():
    at_rest = pt.simulate(recycle(), 0.02, noise=False, excite=False).data.iloc[0]
    data = pd.DataFrame({"time": np.arange(15_000) / 50, **at_rest})
    sd = pt.estimate(recycle(), data, screen=False).sd.iloc[-1]
    assert {name: sd[f"reactor.{name}"] for name in STATIONARY_SD} == pytest.approx(STATIONARY_SD, abs=6e-5)


def test_each_train_of_the_site_makes_as_much_product_as_the_plant_alone():
    steady = pt.steady_state(site(3))
    assert steady[[f"column_ac_{k}.B" for k in (1, 2, 3)]].tolist() == pytest.approx([50.0] * 3, rel=0.02)
    assert len({steady[f"reactor_{k}.Tc"].round(3) for k in (1, 2, 3)}) == 3


def test_the_purge_plant_loses_its_inert_as_fast_as_it_is_fed():
    steady = pt.steady_state(purge())
    lost = (
        0.2 * steady["flash.vapour_flow"] * steady["flash.yI"]
        + steady["flash.liquid_flow"] * steady["flash.xI"]
    )
    assert lost == pytest.approx(8.0 * 0.5)


@pytest.mark.parametrize("method", ["central", "distributed"])
@pytest.mark.parametrize(("file", "plain_ekf"), [("steps_1s.csv", 0.109), ("random_3s_a.csv", 0.112)])
def test_tclab_predicts_measured_data_as_well_as_a_plain_ekf(shared_data, file, plain_ekf, method):
    innovations = pt.estimate(tclab(), shared_data / "tclab" / file, method=method).innovations
    assert np.sqrt((innovations**2).to_numpy().mean()) <= 1.1 * plain_ekf
