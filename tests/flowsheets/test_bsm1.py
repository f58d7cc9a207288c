import numpy as np
import pandas as pd
import pytest

import plantest as pt
from plantest.cli.main import main
from plantest.flowsheets import bsm1

# The open-loop steady state in Alex and others (2008).
PUBLISHED = {
    "reactor5.S_NH": 1.7333,
    "reactor5.S_NO": 10.4152,
    "reactor5.S_O": 0.49094,
    "reactor5.X_BH": 2559.34,
    "clarifier.TSS1": 12.4969,
    "clarifier.TSS10": 6393.98,
}
COD = dict.fromkeys(["S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P"], 1.0)
REDUCED_NITROGEN = {"S_NH": 1.0, "S_ND": 1.0, "X_ND": 1.0, "X_BH": 0.08, "X_BA": 0.08, "X_P": 0.06}


@pytest.mark.parametrize(
    ("influent", "states", "inputs"), [("known", 145, 9), ("wandering", 153, 1), ("constant", 145, 1)]
)
def test_it_rests_at_the_published_steady_state(influent, states, inputs):
    plant = bsm1(influent)
    assert f"{states} states, {inputs} inputs, 12 sensors" in repr(plant)
    assert pt.steady_state(plant)[list(PUBLISHED)].to_dict() == pytest.approx(PUBLISHED, rel=2e-5)


def test_what_the_reactions_conserve_leaves_as_fast_as_it_enters():
    """At another load than the published one. Oxygen demand counts from N2, so the gas takes none away."""
    plant, species = bsm1("constant"), sorted({*COD, *REDUCED_NITROGEN, "S_O", "S_NO", "S_ALK"})
    plant.set("influent.flow", 21000.0)
    plant.set("influent.S_NH", 25.0)
    streams = ["influent.outlet", "clarifier.effluent", "wastage.pumped"]
    for name in (f"{stream}.{variable}" for stream in streams for variable in ["flow", *species]):
        plant.sensor(name, name, 0)
    run = pt.simulate(plant, plant.dt, noise=False, excite=False)
    read, state = run.data.iloc[0], run.truth.iloc[0]
    fed, effluent, wasted = (
        pd.Series({s: read[f"{stream}.flow"] * read[f"{stream}.{s}"] for s in species}) for stream in streams
    )
    left = effluent + wasted

    def demand(load):
        nitrogen = sum(share * load[s] for s, share in REDUCED_NITROGEN.items())
        return load[list(COD)].sum() + (4.57 - 2.86) * nitrogen - 2.86 * load["S_NO"] - load["S_O"]

    def charge(load):
        return (load["S_NH"] - load["S_NO"]) / 14 - load["S_ALK"]

    aeration = sum(1333 * KLa * (8 - state[f"reactor{k}.S_O"]) for k, KLa in {3: 240, 4: 240, 5: 84}.items())
    assert read["clarifier.effluent.flow"] + read["wastage.pumped.flow"] == pytest.approx(21000.0)
    assert left[["S_I", "X_I"]].tolist() == pytest.approx(fed[["S_I", "X_I"]].tolist())
    assert demand(fed) - demand(left) == pytest.approx(aeration)
    assert charge(fed) == pytest.approx(charge(left))


def test_it_follows_another_simulator_through_a_dry_day(shared_data):
    """The run is of bsm2-python (FAU-EVT). The ammonium in its last tank swings severalfold."""
    data, truth = (
        pd.read_csv(shared_data / "bsm1" / file, index_col="time", nrows=97)
        for file in ("dry_data.csv", "dry_truth.csv.gz")
    )
    logged = {tag: dict(zip(np.arange(97) / 96, data[tag], strict=True)) for tag in data.filter(like="_in")}
    ours = pt.simulate(bsm1(), 1.0, noise=False, changes=logged)
    truth = truth.drop(columns=truth.filter(like="influent.").columns)
    assert truth.shape == (97, 150)
    assert (np.abs(ours.truth[truth.columns].to_numpy() - truth).max() < 0.015 * truth.max()).all()
    readings = data.drop(columns=list(logged))
    misfit = (readings - ours.data[readings.columns].to_numpy()) ** 2
    variance = np.diag(pt.linearise(bsm1()).R)
    assert misfit.mean().to_numpy() / variance == pytest.approx(1, abs=0.6)  # four sds of a mean of 97


def test_a_wandering_influent_has_its_stated_spread():
    linear = pt.linearise(bsm1("wandering"))
    k = list(linear.states).index("influent.S_NH")
    assert linear.A[k, k] == pytest.approx(-24 / 6)
    assert np.sqrt(linear.Q[k, k] / (-2 * linear.A[k, k])) == pytest.approx(7.0)


def test_the_command_line_knows_it_and_its_arguments(tmp_path):
    command = "simulate bsm1 --set influent=wandering --set noise=0 --duration 0.125 --out"
    assert main([*command.split(), str(tmp_path)]) == 0
    assert list(pd.read_csv(tmp_path / "data.csv").filter(like="_in")) == ["Q_in"]
    assert pd.read_csv(tmp_path / "truth.csv")["influent.S_NH"].std() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"influent": "logged"}, "influent must be 'known', 'wandering' or 'constant', not 'logged'"),
        ({"noise": -0.1}, "noise must be zero or more, not -0.1"),
        ({"noise": "low"}, "noise must be a finite number, not 'low'"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(pt.InputError, match=message):
        bsm1(**arguments)
