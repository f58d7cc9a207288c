"""How plants spell units. Pint does the arithmetic, but reads "mt" as a millitonne and "ton" as a short one."""

import re

from plantest.data.measures.durations import TIME_UNITS

# What Pint lacks. A gas volume at a reference state is a thing of its own, since references differ.
DEFINITIONS = (
    "lbmol = 453.59237 mol",
    "normal_m3 = [normal_volume]",
    "standard_m3 = [standard_volume]",
    "standard_ft3 = [standard_volume_us]",
)


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {word: name for name, words in spellings.items() for word in words.split()}


# An expression for Pint, and its spellings, which match in any letter case.
PRESSURES = _by_spelling(
    {
        "Pa": "pa pascal pascals",
        "mPa": "millipascal",
        "hPa": "hpa",
        "kPa": "kpa",
        "MPa": "mpa",
        "bar": "bar bars",
        "mbar": "mbar millibar",
        "psi": "psi",
        "1000 * psi": "ksi kpsi",
        "lbf / foot**2": "psf",
        "kgf / cm**2": "ksc",
        "atm": "atm",
        "torr": "torr",
        "mtorr": "mtorr",
        "mmHg": "mmhg",
        "cmHg": "cmhg",
        "inHg": "inhg",
        "meter_H2O / 1000": "mmh2o",
        "meter_H2O / 100": "cmh2o",
        "meter_H2O": "mh2o",
        "0.0254 * meter_H2O": "inh2o",
        "0.3048 * meter_H2O": "fth2o",
    }
)
_OTHERS = {
    # Temperatures, as differences. ZEROS has the rest.
    "delta_degC": "degc oc c celsius centigrade",
    "delta_degF": "degf f fahrenheit",
    "degR": "degr rankine",
    "kelvin": "k degk kelvin",
    # Fractions and angles
    "1": "- 1 frac fraction dimensionless",
    "0.01": "% pct percent prozent",
    "0.001": "‰ permille",
    "1e-6": "ppm",
    "1e-9": "ppb",
    "1e-12": "pertrillion",
    "degree": "° deg",
    "radian": "rad",
    "revolution": "rev",
    "rpm": "rpm",
    "revolution / s": "rps",
    "Hz": "hz",
    "kHz": "khz",
    "year": "y yr",
    "week": "wk",
    # Mass and amount
    "microgram": "ug mcg",
    "mg": "mg",
    "g": "g gm",
    "kg": "kg kgs",
    "tonne": "t te mt tonne tonnes metricton",
    "1000 * tonne": "kt",
    "short_ton": "shortton uston",
    "long_ton": "longton ukton impton",
    "lb": "lb lbs lbm",
    "1000 * lb": "klb klbs",
    "1e6 * lb": "mmlb mmlbs",
    "ounce": "oz",
    "micromole": "umol",
    "mmol": "mmol",
    "mol": "mol mole moles gmol",
    "kmol": "kmol kmole kgmol kgmole",
    "lbmol": "lbmol lbmole",
    "mol / L": "molar",
    # Length, area and speed
    "micrometer": "um micron microns",
    "mm": "mm",
    "cm": "cm",
    "dm": "dm",
    "m": "m meter meters metre metres",
    "km": "km",
    "inch": 'in " inch inches',
    "foot": "ft feet",
    "yard": "yd",
    "mile": "mi",
    "hectare": "ha",
    "mile / hour": "mph",
    "m / s": "mps",
    "foot / s": "fps",
    "foot / min": "fpm",
    # Volume
    "microliter": "ul",
    "mL": "ml cc",
    "L": "l lt ltr liter liters litre litres",
    "hL": "hl",
    "m**3": "cbm kl am3",
    "1000 * m**3": "e3m3",
    "1e6 * m**3": "e6m3",
    "foot**3": "cf acf",
    "1000 * foot**3": "kcf",
    "1e6 * foot**3": "mmcf",
    "gallon": "gal gallon gallons usgal",
    "1000 * gallon": "kgal",
    "1e6 * gallon": "mmgal",
    "imperial_gallon": "igal impgal ukgal",
    "oil_barrel": "bbl bbls barrel barrels",
    "1000 * oil_barrel": "kbbl",
    "1e6 * oil_barrel": "mmbbl",
    "normal_m3 / 1000": "nl",
    "normal_m3": "nm3",
    "1000 * normal_m3": "knm3",
    "standard_m3 / 1000": "sl",
    "standard_m3": "sm3",
    "1000 * standard_m3": "ksm3",
    "1e6 * standard_m3": "mmsm3",
    "standard_ft3": "scf",
    "1000 * standard_ft3": "kscf",
    "1e6 * standard_ft3": "mmscf",
    # Flow
    "L / m**2 / hour": "lmh",
    "L / s": "lps",
    "L / min": "lpm",
    "L / hour": "lph",
    "m**3 / hour": "cmh",
    "megaliter / day": "mld",
    "gallon / min": "gpm usgpm",
    "gallon / hour": "gph",
    "gallon / day": "gpd",
    "1e6 * gallon / day": "mgd",
    "imperial_gallon / min": "igpm impgpm ukgpm",
    "oil_barrel / hour": "bph",
    "oil_barrel / day": "bpd bopd",
    "1000 * oil_barrel / day": "kbpd",
    "1e6 * oil_barrel / day": "mmbpd",
    "foot**3 / s": "cfs",
    "foot**3 / min": "cfm acfm",
    "foot**3 / hour": "cfh",
    "normal_m3 / 1000 / min": "nlpm",
    "standard_m3 / 1e6 / min": "sccm",
    "standard_m3 / 1000 / min": "slpm slm",
    "standard_ft3 / min": "scfm",
    "standard_ft3 / hour": "scfh",
    "standard_ft3 / day": "scfd",
    "1000 * standard_ft3 / day": "kscfd",
    "1e6 * standard_ft3 / day": "mmscfd",
    "tonne / hour": "tph mtph",
    "tonne / day": "tpd mtpd",
    "short_ton / hour": "stph",
    "lb / hour": "pph",
    "1000 * lb / hour": "kpph",
    # Force, energy and power
    "N": "n",
    "kN": "kn",
    "dyne": "dyn",
    "kip": "kip",
    "kgf": "kgf",
    "lbf": "lbf",
    "kN * m": "knm",
    "J": "j",
    "kJ": "kj",
    "GJ": "gj",
    "W * hour": "wh",
    "kW * hour": "kwh",
    "MW * hour": "mwh",
    "GW * hour": "gwh",
    "cal": "cal",
    "kcal": "kcal",
    "Mcal": "mcal",
    "Gcal": "gcal",
    "Btu": "btu",
    "1000 * Btu": "kbtu",
    "1e6 * Btu": "mmbtu",
    "Btu / hour": "btuh",
    "W": "w",
    "kW": "kw",
    "GW": "gw",
    "horsepower": "hp bhp",
    "refrigeration_ton": "refrigerationton",
    # Viscosity and electricity
    "Pa * s": "pas",
    "centipoise": "cp mpas",
    "centistokes": "cst",
    "V": "v volt volts",
    "kV": "kv",
    "mA": "ma",
    "A": "a amp amps",
    "kA": "ka",
    "A * hour": "ah",
    "VA": "va",
    "kVA": "kva",
    "MVA": "mva",
    "ohm": "ohm ohms",
    "kiloohm": "kohm",
    "microsiemens": "umho umhos",
    "millisiemens": "mmho mmhos",
}
ANY_CASE = PRESSURES | _by_spelling(_OTHERS) | TIME_UNITS
# Letter case tells milli from mega in these, so they match only as written.
AS_WRITTEN = _by_spelling(
    {
        "mW": "mW",
        "MW": "MW Mw",
        "mJ": "mJ",
        "MJ": "MJ Mj",
        "mW * hour": "mWh",
        "mV": "mV mv",
        "mPa": "mPa",
        "megaliter": "Ml",
        "millisiemens": "mS",
        "microsiemens": "uS",
        "mmol / L": "mM",
        "umol / L": "uM",
        "nmol / L": "nM",
        "stokes": "St",
        "becquerel": "Bq",
        "N * m": "Nm",
        "1e6 * m**3": "MMm3",
        "milliohm": "mohm mOhm",
        "megaohm": "Mohm MOhm",
    }
)
# Any other symbol must be one of these, with an SI prefix, in the right letter case.
PREFIXED = re.compile(r"(da|[numcdhkMGT])(m|g|s|A|K|N|J|W|Wh|V|S|L|l|Pa|Hz|mol|bar|ohm|Bq)")
# Of the names that Pint spells out, these differ between countries or trades.
REGIONAL = re.compile(r".*(?<!new)(ton|barrel|gallon|pint|quart|cup|bushel|hundredweight|month)")

# Words with several meanings. One is taken only if no other measures the same thing as the wanted unit.
_TONS = "tonne short_ton long_ton refrigeration_ton"
SEVERAL_AS_WRITTEN = {
    "M": "metre molar",
    "MM": "millimetre millimolar",
    "S": "second siemens",
    "MS": "millisecond millisiemens",
    "ms": "millisecond millisiemens",
    "US": "microsecond microsiemens",
    "us": "microsecond microsiemens",
    "MV": "millivolt megavolt",
    "ML": "megalitre millilitre",
    "MG": "milligram tonne MMgal",
    "Mg": "tonne milligram",
    "Mt": "tonne megatonne",
    "Mmol": "millimole megamole",
    "Mm3": "e3m3 e6m3",
    "MM3": "e3m3 e6m3 mm3",
    "nL": "NL nanolitre",
    "nm": "nanometre Nm",
    "NM": "nanometre Nm",
    "a": "ampere year",
    "j": "joule day",
}
SEVERAL_IN_ANY_CASE = {
    "ton": _TONS,
    "tons": _TONS,
    "mw": "MW mW",
    "mj": "MJ mJ",
    "mohm": "megaohm milliohm",
    "gr": "gram grain",
    "ppt": "permille pertrillion",
    "km3": "e3m3 kilometre3",
    "kph": "kpph km/h",
    # M is a thousand in American plants, and a million elsewhere.
    "mlbs": "klb MMlb",
    **{
        f"m{unit}": f"k{unit} MM{unit}"
        for unit in ("lb", "bbl", "bpd", "gal", "btu", "cf", "scf", "scfd", "sm3")
    },
}
# The rest of the unit can settle a word, or open it: the word, a pattern for the whole, and the meanings.
_AREA = r"/ ?(mm|cm|m|in|inch|ft)2"
IN_CONTEXT = (
    ("ML", r"ML ?/ ?(D|DAY)|.*[a-z].*", "megalitre"),
    ("MG", r"(?i)MG ?/ ?(L|LT|LTR|DL|ML|KG|G|[NS]?M3)\b.*", "milligram"),
    ("Mg", r"Mg ?/ ?(m3|ha|[hds]|hr|day|min|yr?|a)|Mg", "tonne"),
    ("(?i)mpa", r"(?i)mpa[ .*·_]+(s|sec)", "millipascal"),
    ("mK", r".*/.*mK\)?", "m·K"),
    ("(?i)kg", rf"(?i)kg ?{_AREA}", "kgf kilogram"),
    ("(?i)lbs?", rf"(?i)lbs? ?{_AREA}|(ft|in)\W?lbs?|lbs?\W(ft|in)", "lbf pound"),
)

# The reading of each scale at absolute zero.
ZEROS = {"delta_degC": -273.15, "delta_degF": -459.67, "kelvin": 0.0, "degR": 0.0}
# Words with a usual meaning and a rare one. The note on a conversion says which was taken.
USUALLY = _by_spelling(
    {
        "US gallons": "gal gallon gallons kgal mmgal gpm gph gpd mgd",
        "barrels of 42 US gallons": "bbl bbls barrel barrels kbbl mmbbl bph bpd bopd kbpd mmbpd",
        "metric tonnes": "mt tph tpd mtph mtpd",
        "a horsepower of 745.7 W": "hp bhp",
        "a year of 365.25 days": "y yr year years",
    }
)
# These are as often a tag or a part of one, as in T_in and HP_steam. Alone, they do not look like units.
_ALSO_NAMES = (
    'n y in " mi ha ah ka va kn km kt kl sl um ul gm gw wh wk yr yd mt hp cp cf cc cst cal pas psf ksc '
    "deg ° rad rev gr oz ton tons ppt mv mw mj nm fps slm acf bph pph mcf am3 molar pascal volt volts ohm "
    "mps dyn kip lmh st gallon gallons barrel barrels micron microns"
)
ALSO_NAMES = frozenset(_ALSO_NAMES.split())
# But not in this letter case.
SURE = frozenset(("MW", "mW", "MJ", "mJ", "mV", "Nm", "cP", "cSt", "kN", "kA", "km", "um", "Wh"))
