"""The Temperature Control Lab, a board with two heaters that warm each other. In s, W and degC."""

from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit

HEAT_CAPACITY = 2.0  # J/K
AREA, SHARED_AREA = 1e-3, 2e-4  # m2
RADIATION = 0.9 * 5.67e-8  # W/(m2 K4)
KELVIN = 273.15


def tclab() -> Flowsheet:
    """Inputs Q1 and Q2, sensors T1 and T2. Each heater starts from its first reading, and tracks U, alpha and Ta."""
    plant = Flowsheet("s", name="tclab", dt=1.0)
    plant.add(_heater("heater1", 0.01), _heater("heater2", 0.0075))
    for k, other in ((1, 2), (2, 1)):
        name = f"heater{k}"
        plant.connect(f"{name}.surface", f"heater{other}.neighbour")
        plant.input(f"Q{k}", f"{name}.Q", aliases=[f"Heater {k}"], excitation=(0.0, 100.0))
        started = [f"{name}.{variable}" for variable in ("T", "Ts", "Ta")]
        plant.sensor(f"T{k}", f"{name}.Ts", 0.1, aliases=[f"Temperature {k}"], initialises=started)
        plant.track(f"{name}.U", f"{name}.alpha", f"{name}.Ta")
    return plant


def _heater(name: str, gain: float) -> Unit:
    unit = Unit(name)
    T = unit.state("T", 23.0, noise=0.1, initial_sd=1.0, unit="degC")
    Ts = unit.state("Ts", 23.0, noise=0.02, initial_sd=0.3, unit="degC")
    Q = unit.input("Q", 0.0, unit="%")
    U = unit.parameter("U", 10.0, sd=3.0, drift=0.003, bounds=(0, None), unit="W/m2/K")
    alpha = unit.parameter("alpha", gain, sd=0.3 * gain, drift=3e-6, bounds=(0, None), unit="W/%")
    Ta = unit.parameter("Ta", 23.0, sd=2.0, drift=0.005, unit="degC")
    tau = unit.parameter("tau", 20.0, bounds=(0, None), unit="s")
    neighbour = unit.inlet("neighbour", ["T"])
    gained = sum(
        area * (U * (other - T) + RADIATION * ((other + KELVIN) ** 4 - (T + KELVIN) ** 4))
        for area, other in ((AREA, Ta), (SHARED_AREA, neighbour.T))
    )
    unit.derivative(T, (gained + alpha * Q) / HEAT_CAPACITY)
    unit.derivative(Ts, (T - Ts) / tau)
    unit.outlet("surface", T=T)
    return unit
