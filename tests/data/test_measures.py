"""Units of measure are converted by their definitions, or refused with a way to say what is meant."""

import shlex

import pandas as pd
import pytest
from scipy import constants

from plantest.cli.main import main
from plantest.data.align import Wanted, select
from plantest.data.measures import UnitError, conversion, is_unit, names
from plantest.data.measures.conversions import _in_base_units
from plantest.data.measures.parsing import parsed
from plantest.data.reader import read_data
from plantest.errors import InputError

# Thompson and Taylor, Guide for the Use of the International System of Units (NIST SP 811), appendix B,
# gives seven digits. SciPy's constants and the SI prefixes give the rest.
POUND, FOOT, GALLON, BARREL, BTU = 0.4535924, 0.3048, 3.785412e-3, 0.1589873, 1055.056
FACTORS = {
    "Pa": {
        "psi; PSI; p.s.i.; lb/in2; lbf/in²; lbs/sq in; psid": 6894.757,
        "kg/cm2; KG/CM2; kgf/cm²; ksc; kg/cm^2; kg/sq cm": 98066.5,
        'inH2O; in H2O; inWC; in. w.c.; "WC; inches of water; in H₂O; IN_H2O; inwg': 249.0889,
        "mmH2O; mmWS; mm WC; mmCE; kg/m2": 9.80665,
        "mH2O; mWS; m w.c.": 9806.65,
        "cmH2O": 98.0665,
        "ftH2O": 2989.067,
        "inHg; in Hg": 3386.389,
        "mmHg; mm Hg": 133.3224,
        "cmHg": 1333.224,
        "Torr": constants.torr,
        "mTorr": constants.torr / 1000,
        "psf; lb/ft2": 47.88026,
        "ksi": 6.894757e6,
        "atm": 101325,
        "MPa; MPA; Mpa; N/mm2": 1e6,
        "bar; BAR": 1e5,
        "kPa; k Pa; kN/m²": 1e3,
        "mbar; Mbar; hPa; millibars": 100,
        "mPa": 1e-3,
    },
    "kg": {
        "t; mt; MT; te; tonnes; metric tons; Mg; 1000 kg; 10³ kg": 1000,
        "kt; kilotonne": 1e6,
        "short ton; short_ton; US tons": 907.1847,
        "long ton; long_tons; imperial ton": 1016.047,
        "lb; LBS; pounds": POUND,
        "klb; KLB": 1e3 * POUND,
        "MMlb": 1e6 * POUND,
        "oz": 2.834952e-2,
        "g; gm; grams": 1e-3,
        "µg; μg; ug; mcg": 1e-9,
    },
    "kg/h": {
        "mt/h; MT/HR; t/h; TPH; tonnes per hour": 1000,
        "tpd; t/j": 1000 / 24,
        "t/a; t/yr": 1000 / 8766,
        "pph; lb h-1; lb·h⁻¹": POUND,
        "kpph": 1e3 * POUND,
        "stph": 907.1847,
        "KG/S": 3600,
    },
    "m3/h": {
        "Ml/d; ML/D; ML/day; MLD; e3m3/d; dam3/d; 10^3 m3/d": 1000 / 24,
        "ml/min; mL/min; cc/min": 60e-6,
        "l/s; lps; L/SEC": 3.6,
        "M3/HR; m³/h; mÂ³/h; cmh; kL/h; cubic metres per hour; Am3/h": 1,
        "gpm; USGPM; gal/min": 60 * GALLON,
        "gph": GALLON,
        "gpd": GALLON / 24,
        "kgal/h": 1000 * GALLON,
        "MGD; MMgal/d": 1e6 * GALLON / 24,
        "igpm; imp gal/min": 60 * 4.54609e-3,
        "bph": BARREL,
        "bbl/d; BPD; barrels per day": BARREL / 24,
        "kbbl/d; kbpd": 1e3 * BARREL / 24,
        "MMbbl/d; MMBPD": 1e6 * BARREL / 24,
        "cfh; ft3/h; cu ft/hr": 2.831685e-2,
        "cfm; ACFM": 60 * 2.831685e-2,
        "cfs": 3600 * 2.831685e-2,
        "MMcf/d": 1e6 * 2.831685e-2 / 24,
    },
    "Nm3/h": {"NM3/HR; Nm³/h; m3(n)/h; normal m3/h": 1, "kNm3/h": 1000, "Nl/min; NLPM; nL/min": 0.06},
    "Sm3/h": {"std m3/h": 1, "kSm3/h": 1e3, "MMSm3/d": 1e6 / 24, "slpm": 0.06, "sccm": 60e-6},
    "scf/h": {"SCFH": 1, "scfm": 60, "scfd": 1 / 24, "kscfd": 1e3 / 24, "MMSCFD; MMscf/d": 1e6 / 24},
    "kW": {
        "MMBtu/h; MMBTU/HR; mmbtu/hr": 1e6 * BTU / 3.6e6,
        "kBtu/h": 1e3 * BTU / 3.6e6,
        "Btu/h; BTUH": 2.930711e-4,
        "Gcal/h": 1e9 * constants.calorie / 3.6e6,
        "Mcal/h": 1e6 * constants.calorie / 3.6e6,
        "kcal/h": 1e3 * constants.calorie / 3.6e6,
        "hp": 0.7456999,
        "tons": 3.516853,
        "MW; Mw; MWh/h; MJ/s": 1000,
        "GJ/h": 1000 / 3.6,
        "mW": 1e-6,
    },
    "J": {"kWh; KWH; kW-h": 3.6e6, "Wh": 3600, "GWh": 3.6e12, "mWh": 3.6},
    "N m": {"Nm; N·m; N-m": 1, "kNm": 1000, "ft-lb; lbf ft": 1.355818},
    "m": {'in; inches; "': 0.0254, "ft": FOOT, "yd": 0.9144, "mi": 1609.344, "MM; mm": 1e-3, "µm": 1e-6},
    "m/s": {"M/S; m s-1": 1, "km/h; KPH": 1 / 3.6, "mph": 0.44704, "fpm": 5.08e-3, "fps": FOOT},
    "mS/cm": {"µS/cm; uS/cm; US/CM; umho/cm": 1e-3, "MS/CM; ms/cm; dS/m": 1, "S/m": 10, "mS/m": 0.01},
    "mmol/L": {"mM; mol/m3; MMOL/L": 1, "µM": 1e-3, "M; kmol/m3; molar": 1000},
    "g/m3": {"mg/l; MG/L; mg L-1": 1, "µg/L": 1e-3, "kg/m³": 1000, "lb/ft3": 16018.46, "Mg/m3": 1e6},
    "g COD/m3": {"mg COD/L": 1, "kg COD/m3": 1000},
    "kmol/h": {"lbmol/hr; lb-mol/h": POUND, "kg-mol/h; kgmole/h": 1, "mol/s": 3.6},
    "-": {"%; wt%; % RH; mol %": 0.01, "‰; g/kg": 1e-3, "ppm; ppmv; mg/kg": 1e-6, "ppb; ppbv": 1e-9},
    "mol/mol": {"mol%; mole percent": 0.01, "mmol/mol": 1e-3},
    "Pa s": {"cP; CP; mPa.s; mPa·s; mPas; MPA.S": 1e-3},
    "m2/s": {"cSt; mm2/s": 1e-6},
    "rad/s": {"rpm; U/min; r/min; rev/min": 0.1047198, "°/s": 1.745329e-2},
    "W/m2/K": {
        "W/m2K; W/(m²·K); W/m2°C": 1,
        "Btu/hr-ft2-F; Btu/(h ft2 °F)": 5.678263,
        "kJ/(h m2 K)": 1 / 3.6,
    },
    "W/m/K": {"W/mK": 1},
    "J/kg/K": {"kJ/kgK; kJ/kg°C; kJ/kg K": 1000, "Btu/lb°F": 4186.8},
    "K/s": {"°C/min; deg C per min": 1 / 60, "°F/h": 1 / 1.8 / 3600},
    "K": {"Δ°F; delta degF": 1 / 1.8},
    "kW/(kg/s)": {"kW/(kg/h)": 3600},
    "ohm": {"kΩ": 1e3, "MΩ": 1e6, "mΩ": 1e-3},
    "ton/d": {"ton/h": 24},
    "Brix": {"Brix": 1},
}


@pytest.mark.parametrize("wanted", FACTORS)
def test_factors_are_the_published_ones(wanted):
    for spellings, factor in FACTORS[wanted].items():
        for stated in spellings.split("; "):
            change = conversion(stated, wanted)
            assert (change.scale, change.offset) == (pytest.approx(factor, rel=5e-7), 0), stated


@pytest.mark.parametrize(
    ("spellings", "wanted", "value", "expected"),
    [
        ("°F; degrees Fahrenheit; Deg. F; DEG_F; ℉; ° F; ºF; Â°F; F; degree_Fahrenheit", "degC", 212, 100),
        ("Deg C; degrees centigrade; Grad C; ℃; oC; degrees Celsius", "K", 0, 273.15),
        ("°R; degrees Rankine; degR", "°F", 491.67, 32),
        ("kelvin; degrees Kelvin; °K", "°C", 300, 26.85),
        ("barg; bar(g); bar gauge; barü", "bara", 1, 2.01325),
        ("kg/cm2g; kg/cm²(g); KG/CM2 G; kscg", "kPa abs", 2, 297.458),
        ("psia", "psig", 14.695949, 0),
    ],
)
def test_scales_with_a_zero_of_their_own(spellings, wanted, value, expected):
    for stated in spellings.split("; "):
        change = conversion(stated, wanted)
        assert change.scale * value + change.offset == pytest.approx(expected, abs=1e-6), stated


def test_every_name_in_the_tables_goes_through_pint():
    meanings = [*names.SEVERAL_AS_WRITTEN.values(), *names.SEVERAL_IN_ANY_CASE.values()]
    meanings += [context[2] for context in names.IN_CONTEXT]
    for text in [*names.ANY_CASE, *names.AS_WRITTEN, *names.USUALLY, *" ".join(meanings).split()]:
        assert conversion(f"1000 ({text})/s", f"({text})/min").scale == pytest.approx(60_000), text
        for factor in parsed(text).factors:
            assert factor.meanings or _in_base_units(factor.word)[0] > 0, text


@pytest.mark.parametrize(
    ("stated", "wanted", "factors"),
    [
        ("ton/h", "kg/h", [1000, 907.1847, 1016.047]),
        ("TONS PER DAY", "t/d", [1, 0.9071847, 1.016047]),
        ("Mlb/h", "lb/h", [1e3, 1e6]),
        ("Mbbl/d", "bbl/d", [1e3, 1e6]),
        ("MBTU/HR", "Btu/h", [1e3, 1e6]),
        ("MSCFD", "scf/d", [1e3, 1e6]),
        ("Mm³/d", "m3/d", [1e3, 1e6]),
        ("km3/h", "m3/h", [1e3, 1e9]),
        ("ML/H", "L/h", [1e6, 1e-3]),
        ("Mg/L", "g/L", [1e6, 1e-3]),
        ("Mt/h", "t/h", [1, 1e6]),
        ("mw", "W", [1e6, 1e-3]),
        ("MV", "V", [1e-3, 1e6]),
        ("ppt", "ppm", [1e3, 1e-6]),
        ("gr/h", "g/h", [1, 6.479891e-2]),
        ("mPaG", "Pa g", [1e6, 1e-3]),
    ],
)
def test_two_meanings_are_refused_and_each_can_be_said(stated, wanted, factors):
    with pytest.raises(UnitError, match="may mean") as refusal:
        conversion(stated, wanted)
    assert [conversion(choice, wanted).scale for choice in refusal.value.choices] == pytest.approx(factors)
    with pytest.raises(UnitError, match="may mean"):
        conversion(wanted, stated)


@pytest.mark.parametrize(
    ("stated", "wanted", "cause"),
    [
        ("kg/h", "kmol/h", "different things"),
        ("rpm", "Hz", "different things"),
        ("°", "%", "different things"),
        ("mg/L", "ppm", "different things"),
        ("Nm3/h", "m3/h", "temperature and pressure"),
        ("scfm", "Sm3/h", "temperature and pressure"),
        ("wt%", "mol%", "by mass is not a fraction by mole"),
        ("g/kg", "mmol/mol", "by mass is not a fraction by mole"),
        ("barg", "bar", "gauge or absolute"),
        ("psid", "barg", "differential pressure is not a gauge"),
        ("Torr", "mbarg", "absolute or gauge"),
        ("°F avg", "°C avg", "temperatures or their differences"),
        ("blips", "m", "'blips' is not a known unit"),
        ("mg N/L", "mg P/L", "'P' is not a known unit"),
        ("pt/h", "L/h", "not a known unit"),
        ("kilotons", "kg", "not a known unit"),
        ("decibel", "%", "not a known unit"),
        ("((m" * 400, "m", "not a known unit"),
    ],
    ids=lambda text: text[:12],
)
def test_unsafe_conversions_are_refused(stated, wanted, cause):
    with pytest.raises(UnitError, match=cause):
        conversion(stated, wanted)


def test_names_do_not_look_like_units():
    assert not any(
        map(is_unit, ["in", "HP", "N/A", "pH", "MV", "CP", "TI101", "Y/N", "Level", "ton", "T-C", "PAD"])
    )
    assert all(map(is_unit, ["mt/h", "ton/h", "µS/cm", "cP", "kg/cm2g", "degrees Fahrenheit", "MMBtu/h"]))


def chosen(heading, value, unit, mapped=False, aliases=(), given=None):
    table = read_data(pd.DataFrame({"time": [0.0, 1.0], heading: [value] * 2}), unit=given)
    return select(table, [Wanted("TT1", unit, aliases)], "h", {heading: "TT1"} if mapped else None)


@pytest.mark.parametrize(
    ("heading", "value", "unit", "expected"),
    [
        ("TT1°F", 212.0, "degC", 100),
        ("TT1degF", 212.0, "degC", 100),
        ("TT1_deg_F", 212.0, "degC", 100),
        ("TT1 degrees Fahrenheit", 212.0, "degC", 100),
        ("TT1.degF", 212.0, "degC", 100),
        ("TT1psig", 100.0, "barg", 6.894757),
        ("TT1t/h", 2.0, "kg/h", 2000),
        ("TT1_mt_h", 2.0, "kg/h", 2000),
        ("TT1%", 50.0, "-", 0.5),
    ],
)
@pytest.mark.parametrize("mapped", [False, True])
def test_a_unit_that_touches_the_tag_is_converted(heading, value, unit, expected, mapped):
    table = chosen(heading, value, unit, mapped)
    assert table.frame["TT1"].tolist() == pytest.approx([expected] * 2)
    assert any(note.startswith("TT1 is converted from") for note in table.notes)


@pytest.mark.parametrize(
    ("heading", "unit", "expected"),
    [
        ("Outlet (°F) mean", "degC", 100),
        ("°F outlet", "degC", 100),
        ("Outlet_degF_avg", "degC", 100),
        ("Outlet℉", "degC", 100),
        ("TT-1°F", "degC", 100),
        ("SteamKlb/h", "lb/h", 212_000),
        ("Steam_HP_t_h", "kg/h", 212_000),
        ("Flow_in_t_h", "kg/h", 212_000),
        ("T_in", "degC", 212),
        ("TT7B", "degC", 212),
        ("TT7C", "degC", 212),
        ("Outlet_min", "degC", 212),
    ],
)
def test_the_unit_of_a_mapped_column_is_found_anywhere(heading, unit, expected):
    assert chosen(heading, 212.0, unit, mapped=True).frame["TT1"].iloc[0] == pytest.approx(expected)


def test_an_alias_keeps_its_unit():
    assert chosen("Outlet_degF", 212.0, "degC", aliases=("Outlet_degF",)).frame["TT1"].iloc[
        0
    ] == pytest.approx(100)


@pytest.mark.parametrize(
    ("heading", "unit", "as_unit"),
    [("TempF", "degC", 10), ("Level_in", "m", 1.27), ("Steam_40bar", "kPa", 5000), ("TT7C", "K", 323.15)],
)
def test_what_may_be_a_unit_or_a_name_is_asked(heading, unit, as_unit):
    with pytest.raises(InputError, match="may be a unit or a part of the name") as refusal:
        chosen(heading, 50.0, unit, mapped=True)
    options = shlex.split(str(refusal.value).partition("Say which with")[2].rstrip("."))[1::3]
    answers = [chosen(heading, 50.0, unit, mapped=True, given=dict([each.split("=")])) for each in options]
    assert [answer.frame["TT1"].iloc[0] for answer in answers] == pytest.approx([as_unit, 50])


def test_a_note_gives_the_numbers_and_what_was_assumed():
    assert "TT1 is converted from gpm to L/min, taking US gallons: times 3.785412." in (
        chosen("TT1 (gpm)", 1.0, "L/min").notes
    )
    assert (
        "TT1 is converted from °F to degC: times 0.5555556, minus 17.77778."
        in chosen("TT1 (°F)", 1.0, "degC").notes
    )


def test_another_unit_of_the_same_size_is_noted_but_another_spelling_is_not():
    assert "from mM to mmol/L" in chosen("TT1 (mM)", 1.0, "mmol/L").notes[-1]
    assert "converted" not in " ".join(chosen("TT1 (KG/HR)", 1.0, "kg/h").notes)


def test_a_tag_in_two_units_needs_both_to_be_plain():
    rows = pd.DataFrame({"tag": "FT1", "time": [0.0, 1.0], "value": [500.0, 2.0], "unit": ["kg/h", "ton/h"]})
    with pytest.raises(InputError, match=r"--unit .ton/h=tonne/h"):
        read_data(rows)
    assert read_data(rows, unit={"ton/h": "tonne/h"}).frame["FT1"].tolist() == [500, 2000]
    files = [
        pd.DataFrame({"time": [0.0], "FT1 (kg/h)": 500.0}),
        pd.DataFrame({"time": [1.0], "FT1 (ton/h)": 2.0}),
    ]
    assert read_data(files, unit={"ton/h": "tonne/h"}).frame["FT1"].tolist() == [500, 2000]


@pytest.mark.parametrize(("unit", "cause"), [({"TT2": "K"}, "Did you mean TT1"), ("TT1=K", "takes a table")])
def test_a_stated_unit_that_fits_nothing_is_refused(unit, cause):
    with pytest.raises(InputError, match=cause):
        read_data(pd.DataFrame({"time": [0.0, 1.0], "TT1": 1.0}), unit=unit)


@pytest.mark.parametrize("heading", ["FT1 (ton/h)", "FT1_ton_h"])
def test_the_option_that_a_refusal_names_settles_it(heading, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "export.csv").write_text(f"time,{heading}\n0,2\n1,2\n")
    (tmp_path / "echo.py").write_text(
        "import plantest as pt\n"
        "unit, plant = pt.Unit('meter'), pt.Flowsheet()\n"
        "flow = unit.state('flow', 1.0, noise=1e3, initial_sd=1e6)\n"
        "unit.derivative(flow, 0 * flow)\n"
        "plant.add(unit)\n"
        "plant.sensor('FT1', 'meter.flow', sd=0, unit='kg/h')\n"
    )
    command = ["estimate", "echo.py", "export.csv", "--no-report"]
    assert main(command) == 2
    message = capsys.readouterr().err
    assert "ton/h may mean tonne/h or short_ton/h or long_ton/h" in message
    options = shlex.split(message.partition("as with")[2].rstrip(".\n").replace(" and ", " "))
    assert main([*command, *options]) == 0
    assert pd.read_csv("out/estimates.csv")["meter.flow"].tolist() == pytest.approx([2000, 2000])
