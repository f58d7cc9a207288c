"""The gas-lift rig of J. Matias and others (NTNU): three wells on one pump. In SI units, but for the tags."""

import math

import casadi as ca

from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit

LIQUID_DENSITY, VISCOSITY = 996.57, 8.53e-4  # kg/m3, Pa s
GAS_DENSITY_PER_PA = 0.029 / (8.314 * 296.0)
LENGTH, HEIGHT, DIAMETER = 4.0, 2.2, 0.02  # m
VOLUME = LENGTH * math.pi * DIAMETER**2 / 4
OUTLET_PRESSURE, GAUGE_ZERO = 1.01e5, 1.01325e5  # Pa
LITRES_PER_MINUTE = 60000.0  # in one m3/s

# Each well's theta_res, theta_top, valve current in A, and the sd of its pressure sensor in mbar.
WELLS = [(0.41535, 0.63034, 0.0168, 2.0), (0.16272, 0.67119, 0.0104, 1.3), (0.26436, 0.72152, 0.0136, 3.0)]


def gaslift() -> Flowsheet:
    """Wells `well1` to `well3`, each read by its liquid flow and top pressure. Tracks theta_res and theta_top."""
    plant = Flowsheet("s", name="gaslift", start="steady", dt=1.0)
    for k, (theta_res, theta_top, current, pressure_sd) in enumerate(WELLS, 1):
        name = f"well{k}"
        plant.add(_well(name, theta_res, theta_top, current))
        plant.input(f"FIC10{k + 3}", f"{name}.Qgl", excitation=(1.0, 4.0))
        plant.input(f"CV10{k}_A", f"{name}.valve_current")
        plant.sensor(f"FI10{k}", f"{name}.liquid_flow", 0.22)
        plant.sensor(f"PI10{k}", f"{name}.top_pressure", pressure_sd)
        plant.track(f"{name}.theta_res", f"{name}.theta_top")
    plant.input("PI104", [f"{name}.pump_pressure" for name in describe(plant).units])
    return plant


def _well(name: str, reservoir: float, top: float, current: float) -> Unit:
    unit = Unit(name)
    mg = unit.state("mg", 4.27e-4, noise=5e-6, initial_sd=2e-5, bounds=(1e-6, None), unit="kg")
    ml = unit.state(
        "ml", 0.95, noise=3e-3, initial_sd=0.02, bounds=(1e-3, 0.99 * VOLUME * LIQUID_DENSITY), unit="kg"
    )
    wl = unit.algebraic("wl", 0.13, unit="kg/s")
    wt = unit.algebraic("wt", 0.13, unit="kg/s")
    pbi = unit.algebraic("pbi", 1.19e5, bounds=(0, None), unit="Pa")
    prh = unit.algebraic("prh", 1.024e5, bounds=(0, None), unit="Pa")
    Qgl = unit.input("Qgl", 2.5, unit="L/min")
    v = (unit.input("valve_current", current, unit="A") - 0.004) / 0.016
    Ppump = GAUGE_ZERO + 1e5 * unit.input("pump_pressure", 0.28489, unit="barg")
    theta_res = unit.parameter("theta_res", reservoir, sd=0.1, drift=0.004, bounds=(0.01, None))
    theta_top = unit.parameter("theta_top", top, sd=0.2, drift=0.004, bounds=(0.01, None))

    rho_g, rho_mix = pbi * GAS_DENSITY_PER_PA, (mg + ml) / VOLUME
    friction = 128 * VISCOSITY * LENGTH * wl / (3.14 * DIAMETER**4 * rho_mix)
    # Flows are squared with their sign, so that each equation has one root whichever way the pressure falls.
    unit.equation((Ppump - pbi) * v**2, 1e9 * theta_res * wl * ca.fabs(wl) / LIQUID_DENSITY)
    unit.equation(prh - OUTLET_PRESSURE, 1e8 * theta_top * wt * ca.fabs(wt) / rho_mix)
    unit.equation(pbi, prh + 9.81 * HEIGHT * rho_mix + friction)
    unit.equation(mg, rho_g * (VOLUME - ml / LIQUID_DENSITY))
    unit.derivative(mg, Qgl * rho_g / LITRES_PER_MINUTE - wt * mg / (mg + ml))
    unit.derivative(ml, wl - wt * ml / (mg + ml))
    unit.output("liquid_flow", wl / LIQUID_DENSITY * LITRES_PER_MINUTE, unit="L/min")
    unit.output("top_pressure", (prh - GAUGE_ZERO) / 100, unit="mbarg")
    return unit
