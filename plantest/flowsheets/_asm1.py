"""Activated Sludge Model no. 1 (ASM1) with BSM1's constants for 15 °C, and a tank that runs it. In d, g and m3.

Organic matter is counted as oxygen demand (COD), nitrogen compounds as N, and alkalinity in mol.
"""

from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

from plantest.model.ports import Port
from plantest.model.unit import Unit


class Species(NamedTuple):
    """`typical` is where the search for the steady state begins, and the scale of the process noise."""

    typical: float
    unit: str = "g/m3"


DISSOLVED = {
    "S_I": Species(30.0),  # inert organic matter
    "S_S": Species(1.5),  # readily degradable substrate
    "S_O": Species(1.0),  # oxygen
    "S_NO": Species(8.0),  # nitrate and nitrite
    "S_NH": Species(5.0),  # ammonium
    "S_ND": Species(0.8),  # organic nitrogen
    "S_ALK": Species(4.5, "mol/m3"),  # alkalinity
}
PARTICULATE = {
    "X_I": Species(1100.0),  # inert organic matter
    "X_S": Species(60.0),  # slowly degradable substrate
    "X_BH": Species(2500.0),  # heterotrophs
    "X_BA": Species(150.0),  # autotrophs, which nitrify
    "X_P": Species(450.0),  # inert remains of biomass
    "X_ND": Species(4.0),  # the organic nitrogen in X_S
}
SPECIES = DISSOLVED | PARTICULATE
STREAM = ("flow", *SPECIES)

K_S, K_OH, K_NO, K_NH, K_OA = 10.0, 0.2, 0.5, 1.0, 0.4  # g/m3, half-saturation
K_X = 0.1  # g of X_S per g of X_BH, half-saturation of hydrolysis
b_H, b_A, k_h = 0.3, 0.05, 3.0  # 1/d: decay of heterotrophs and of autotrophs, and hydrolysis
k_a = 0.05  # m3/(g d), ammonification
eta_g, eta_h = 0.8, 0.8  # the pace of growth and of hydrolysis on nitrate, over that on oxygen
Y_H, Y_A = 0.67, 0.24  # g of biomass per g of substrate, and per g of N nitrified
f_P = 0.08  # the share of decayed biomass that is inert
i_XB, i_XP = 0.08, 0.06  # g of N per g of biomass, and per g of its remains
OXYGEN_SATURATION = 8.0  # g/m3


def reactor(name: str, volume: float, aeration: float, noise: float) -> Unit:
    """A stirred tank of constant `volume` in m3, whose oxygen transfer coefficient is `aeration` in 1/d."""
    unit = Unit(name)
    inlet = unit.inlet("inlet", STREAM)
    c = {s: concentration(unit, s, species, noise) for s, species in SPECIES.items()}
    V = unit.parameter("volume", volume, unit="m3")
    KLa = unit.parameter("KLa", aeration, unit="1/d")
    mu_H = unit.parameter("mu_H", 4.0, unit="1/d")
    mu_A = unit.parameter("mu_A", 0.5, unit="1/d")

    made = conversion_rates(c, mu_H, mu_A)
    transferred = {"S_O": KLa * (OXYGEN_SATURATION - c["S_O"])}
    for s in SPECIES:
        unit.derivative(c[s], inlet.flow / V * (inlet[s] - c[s]) + made[s] + transferred.get(s, 0))
    unit.output("TSS", suspended_solids(c), unit="g/m3")
    unit.outlet("outlet", flow=inlet.flow, **c)
    return unit


def conversion_rates(c: Mapping[str, ca.SX], mu_H: ca.SX, mu_A: ca.SX) -> dict[str, ca.SX]:
    """What ASM1's eight processes make of each species per m3 and day. `mu_*` are the highest growth rates."""
    S_S, S_O, S_NO, S_NH, S_ND = (c[s] for s in ("S_S", "S_O", "S_NO", "S_NH", "S_ND"))
    X_S, X_BH, X_BA, X_ND = (c[s] for s in ("X_S", "X_BH", "X_BA", "X_ND"))
    on_oxygen = S_O / (K_OH + S_O)
    on_nitrate = K_OH / (K_OH + S_O) * S_NO / (K_NO + S_NO)

    r1 = mu_H * S_S / (K_S + S_S) * on_oxygen * X_BH  # aerobic growth of heterotrophs
    r2 = mu_H * S_S / (K_S + S_S) * eta_g * on_nitrate * X_BH  # anoxic growth of heterotrophs
    r3 = mu_A * S_NH / (K_NH + S_NH) * S_O / (K_OA + S_O) * X_BA  # growth of autotrophs
    r4 = b_H * X_BH  # decay of heterotrophs
    r5 = b_A * X_BA  # decay of autotrophs
    r6 = k_a * S_ND * X_BH  # ammonification
    # The usual form has X_S / X_BH and X_ND / X_S. Multiplied out, it stays finite when one of them is zero.
    hydrolysis = k_h * (on_oxygen + eta_h * on_nitrate) * X_BH / (K_X * X_BH + X_S)  # 1/d
    r7 = hydrolysis * X_S
    r8 = hydrolysis * X_ND

    # Making 1 g of N into nitrate takes 4.57 g of oxygen, and making that into N2 gives 2.86 g back.
    made = {
        "S_I": ca.SX(0),
        "S_S": r7 - (r1 + r2) / Y_H,
        "S_O": -(1 - Y_H) / Y_H * r1 - (4.57 - Y_A) / Y_A * r3,
        "S_NO": r3 / Y_A - (1 - Y_H) / (2.86 * Y_H) * r2,
        "S_NH": r6 - i_XB * (r1 + r2 + r3) - r3 / Y_A,
        "S_ND": r8 - r6,
        "X_I": ca.SX(0),
        "X_S": (1 - f_P) * (r4 + r5) - r7,
        "X_BH": r1 + r2 - r4,
        "X_BA": r3 - r5,
        "X_P": f_P * (r4 + r5),
        "X_ND": (i_XB - f_P * i_XP) * (r4 + r5) - r8,
    }
    return made | {"S_ALK": (made["S_NH"] - made["S_NO"]) / 14}  # the balance of charge, at 14 g of N per mol


def suspended_solids(c: Mapping[str, ca.SX] | Port) -> ca.SX:
    """In g/m3, at 0.75 g per g of particulate COD."""
    return 0.75 * (c["X_I"] + c["X_S"] + c["X_BH"] + c["X_BA"] + c["X_P"])


def concentration(unit: Unit, name: str, species: Species, noise: float, group: str = "") -> ca.SX:
    """Declare a state whose noise, per square root of a day, is the share `noise` of its typical value."""
    return unit.state(
        name, species.typical, noise=noise * species.typical, bounds=(0, None), unit=species.unit, group=group
    )
