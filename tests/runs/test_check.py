import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, solve_discrete_are

import plantest as pt
from plantest.cli.main import main
from tests.plants import STATIONARY_SD, electrode, linear_plant, oscillator, tanks

DRUMS = ["column_ac.MB", "column_ac.MD", "column_bd.MB", "column_bd.MD"]


def plain(A, C, noise=0.1, sensor_sd=0.1):
    return linear_plant(A, np.zeros((len(A), 0)), C, [noise] * len(A), [sensor_sd] * len(C))


def verdicts(plant, dt=None, **options):
    return list(
        pt.check(plant, dt, about="unit.x0", candidates={"unit.x0": 1}, **options).variables["verdict"]
    )


def riccati_sd(plant, dt):
    system = pt.linearise(plant).discretise(dt)
    C, P = system.C, solve_discrete_are(system.A.T, system.C.T, system.Q, system.R)
    return np.sqrt(np.diag(P - P @ C.T @ np.linalg.solve(C @ P @ C.T + system.R, C @ P)))


def test_recycle_hides_its_drums_and_has_the_published_sds():
    found = pt.check(pt.flowsheets.recycle(), about="reactor.cA", candidates={"reactor.cB": 0.01})
    assert found.states("neither") == DRUMS
    for name, sd in STATIONARY_SD.items():
        assert found.variables.loc[f"reactor.{name}", "sd"] == pytest.approx(sd, abs=5.1e-5)
    assert found.variables.loc["column_ac.xB", "sd"] == 0
    assert found.parts["neither"].to_dict() == {"reactor": 0, "column_ac": 2, "column_bd": 2}


def test_the_jacket_temperature_is_the_sensor_for_u():
    tuning = pt.Tuning(track={"reactor.U": {"drift": 3.0}})
    offered = {"reactor.c?": 0.01, "column_ac.x4": 0.001, "reactor.Tc": 0.1}
    found = pt.check(pt.flowsheets.recycle(), about="reactor.U", tuning=tuning, candidates=offered)
    assert found.advice.index[0] == "reactor.Tc"
    assert found.advice.iloc[0][["sd_now", "sd_then"]].tolist() == pytest.approx([25, 7.7], rel=0.2)
    assert found.advice["gain"].filter(regex=r"\.[cx]").max() < 0.05


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("decades", [0, 8])
def test_planted_hidden_modes_are_found_whatever_the_units(seed, decades):
    """Twins that are read only by their sum hide their difference, although each has a path to the sensors."""
    random = np.random.default_rng(seed)
    seen = random.normal(size=(24, 24)) - np.diag(np.logspace(0.5, 3, 24))
    decaying, turning = [[-2.0, 1.0], [0.0, -2.0]], [[0.0, 1.0], [-3.0, 0.0]]
    A = block_diag(seen, decaying, decaying, turning, turning)
    A[:24, 24:] = np.hstack([np.tile(random.normal(size=(24, 2)), 2) for _ in range(2)])
    C = np.eye(len(A))[[0, 11, 23]]
    units = 10 ** random.uniform(-decades, decades, len(A))
    plant = plain(A * units[:, None] / units, C / units)
    assert verdicts(plant) == ["observable"] * 24 + ["detectable"] * 4 + ["neither"] * 4


@pytest.mark.parametrize(
    ("A", "C", "expected"),
    [
        ([[0, 1], [0, 0]], [[1, 0]], ["observable", "observable"]),
        ([[0, 1], [0, 0]], [[0, 1]], ["neither", "observable"]),
        ([[-1, 0], [1, -1]], [[1, 0]], ["observable", "detectable"]),
        ([[-1, 1], [1, -1]], [[1, -1]], ["neither", "neither"]),
        ([[-1, 1], [0, 0.5]], [], ["neither", "neither"]),
        ([[-1e5, 0], [0, -1e-5]], [[1, 0]], ["observable", "detectable"]),
    ],
)
def test_textbook_verdicts(A, C, expected):
    assert verdicts(plain(A, C)) == expected


def test_sds_and_advice_agree_with_scipys_riccati_solver():
    found = pt.check(oscillator(), 0.3, about="unit.x2", candidates={"unit.x*": 0.05})
    np.testing.assert_allclose(found.variables["sd"], riccati_sd(oscillator(), 0.3), rtol=1e-6)
    for name, row in found.advice.iterrows():
        plant = oscillator()
        plant.sensor("new", name, 0.05)
        assert row["sd_then"] == pytest.approx(riccati_sd(plant, 0.3)[2], rel=1e-6)
        assert row["gain"] == pytest.approx(1 - row["sd_then"] / row["sd_now"], abs=1e-6)
    assert found.advice.index[0] == "unit.x2"


def test_a_hidden_runaway_spoils_no_other_sd_and_its_sensor_comes_first():
    found = pt.check(plain([[-1, 0], [1, 2]], [[1, 0]]))
    assert found.variables["sd"].tolist() == pytest.approx([riccati_sd(plain([[-1]], [[1]]), 0.1)[0], np.inf])
    assert found.advice.index[0] == "unit.x1"


def test_without_noise_only_an_unstable_state_keeps_an_error():
    sd = pt.check(plain(np.diag([2.0, 0.0, -1.0]), np.eye(3), noise=0.0)).variables["sd"]
    assert sd.tolist() == pytest.approx([0.1 * np.sqrt(1 - np.exp(-0.4)), 0, 0])


def test_a_simulation_confirms_the_first_choice():
    plant = tanks(3)
    del plant._sensors["LT1"], plant._sensors["LT2"]
    best = pt.check(plant, about="tank1.level").advice.iloc[0]
    plant.sensor("new", best.name, best["sensor_sd"])
    run = pt.simulate(plant, 600, seed=1, excite=False)
    for data, column in ((run.data.assign(new=np.nan), "sd_now"), (run.data, "sd_then")):
        error = (pt.estimate(plant, data).mean - run.truth)["tank1.level"]
        assert np.sqrt((error**2).mean()) == pytest.approx(best[column], rel=0.15)


@pytest.mark.parametrize("dt", [np.pi, 3.14, 2 * np.pi])
def test_sampling_at_half_periods_is_warned_of(dt):
    with pytest.warns(pt.PlantestWarning, match="loses sight of unit.x1"):
        found = verdicts(plain([[0, 1], [-1, 0]], [[1, 0]]), dt)
    assert found == ["observable", "observable" if dt == 3.14 else "neither"]


@pytest.mark.parametrize(("dt", "C"), [(2.0, [[1, 0]]), (np.pi, np.eye(2))])
def test_harmless_sampling_is_not(dt, C):
    assert not pt.check(plain([[0, 1], [-1, 0]], C), dt).warnings


def test_a_discrete_time_unit_that_is_read_too_seldom():
    unit = pt.Unit("unit", period=1.0)
    x0, x1 = (unit.state(name, 0.0, noise=0.1) for name in ("x0", "x1"))
    unit.update(x0, x1)
    unit.update(x1, -x0)
    plant = pt.Flowsheet("s")
    plant.add(unit)
    plant.sensor("y", "unit.x0", 0.1)
    np.testing.assert_allclose(pt.check(plant).variables["sd"], riccati_sd(plant, 1.0), rtol=1e-6)
    with pytest.warns(pt.PlantestWarning, match="unit.x1"):
        assert verdicts(plant, 2.0) == ["observable", "neither"]
    with pytest.raises(pt.InputError, match="multiple of the period"):
        pt.check(plant, 1.5)


def test_an_algebraic_variable_gets_the_sd_that_the_filter_settles_at():
    plant = electrode(noise=1e-3)
    sd = pt.estimate(plant, pt.simulate(plant, 600, noise=False).data).sd.iloc[-1]
    np.testing.assert_allclose(pt.check(plant).variables["sd"], sd, rtol=0.25)


def test_motion_shows_a_gain_but_not_two_that_only_multiply():
    unit = pt.Unit("unit")
    x, gain = (
        unit.state("x", 0.0, noise=0.1),
        unit.parameter("a", 1.0, drift=0.01) * unit.parameter("b", 2.0, sd=0.01),
    )
    unit.derivative(x, gain * unit.input("u", 0.0) - x)
    plant = pt.Flowsheet("s", dt=0.1)
    plant.add(unit)
    plant.input("u", "unit.u", excitation=(-1, 1))
    plant.sensor("y", "unit.x", 0.1)
    settled = pt.estimate(plant, pt.simulate(plant, 200).data, track="unit.a").sd["unit.a"].loc[100:].mean()
    assert pt.check(plant, about="unit.a").variables.loc["unit.a", "sd"] == pytest.approx(settled, rel=0.2)
    assert pt.check(plant, track="unit.[ab]").states("neither") == ["unit.a", "unit.b"]
    plant.set("unit.u", 0.0)
    assert pt.check(plant, track="unit.a").states("neither") == ["unit.a"]


def test_a_part_that_leans_on_anothers_sensor_is_named():
    plant = tanks()
    del plant._sensors["LT1"], plant._inputs["FT"]
    found = pt.check(plant, track="tank0.flow")
    assert found.variables.loc["tank0.flow", ["verdict", "verdict_in_part"]].tolist() == [
        "observable",
        "neither",
    ]
    assert "Only sensors in other parts determine" in str(found)
    assert not pt.check(plant, track="tank0.flow", group="tank*").parts["neither"].any()


def test_a_large_plant_is_checked_by_parts():
    found = pt.check(pt.flowsheets.site(trains=4))
    assert len(found.states("neither")) == 4 * len(DRUMS)
    assert found.parts["states"].sum() == 4 * 85
    assert "part by part" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"about": "tank1.levle"}, "Did you mean tank1.level"),
        ({"dt": 0}, "dt must be above zero"),
        ({"candidates": {"tank1.level": -1}}, "zero or more"),
        ({"candidates": {"tank9.x": 1}}, "candidate sensor"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pt.InputError, match=message):
        pt.check(tanks(), **options)


def test_the_command_prints_and_writes(tmp_path, capsys, browse):
    words = [
        "check",
        "recycle",
        "--about",
        "reactor.cA",
        "--candidate",
        "reactor.c?=0.01",
        "--out",
        str(tmp_path),
    ]
    assert main(words) == 0
    assert DRUMS[0] in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "advice.csv")["sensor_on"][0] == "reactor.cA"
    assert pd.read_csv(tmp_path / "variables.csv").query("verdict == 'neither'")["name"].tolist() == DRUMS
    assert "Neither: 4" in browse(tmp_path / "report.html").inner_text("body")
    assert main([*words, "--candidate", "reactor.h=fine"]) == 2
