import numpy as np
import pandas as pd
import pytest

import plantest as pt


def test_the_first_well_rests_at_the_rigs_published_point():
    published = {"mg": 4.26859e-4, "ml": 0.9486, "wl": 0.129728, "prh": 1.02406e5, "pbi": 1.18854e5}
    steady = pt.steady_state(pt.flowsheets.gaslift())
    assert {name: steady[f"well1.{name}"] for name in published} == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_theta_res_agrees_with_the_authors_filter(shared_data, method):
    authors = pd.read_csv(shared_data / "gaslift" / "HRTO_1_authors_ekf.csv")
    result = pt.estimate(
        pt.flowsheets.gaslift(), shared_data / "gaslift" / "HRTO_1_measured.csv", method=method
    )
    for k in (1, 2, 3):
        ours = result.mean[f"well{k}.theta_res"].to_numpy()[authors["time"]]
        assert np.median(np.abs(ours / authors[f"theta_res_{k}"] - 1)) < 0.12
        assert result.sd[f"well{k}.theta_top"].iloc[-1] < 0.05
