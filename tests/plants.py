"""Small plants whose answers are known."""

import casadi as ca
import numpy as np

import plantest as pt

# Where a filter settles on the recycle plant's reactor, from a separate implementation.
STATIONARY_SD = {
    "h": 0.0123,
    "cA": 0.0083,
    "cB": 0.0059,
    "cC": 0.0093,
    "cD": 0.0074,
    "T": 0.0839,
    "Tc": 0.0732,
}


def linear_plant(A, B, C, noise, sensor_sd, initial=None, initial_sd=1.0):
    """dx/dt = A x + B u with y = C x, as one unit: states `unit.x0`..., inputs `u0`..., sensors `y0`..."""
    A, B, C = (np.array(matrix, dtype=float) for matrix in (A, B, C))
    unit = pt.Unit("unit")
    initial = np.zeros(len(A)) if initial is None else initial
    x = [unit.state(f"x{i}", initial[i], noise=noise[i], initial_sd=initial_sd) for i in range(len(A))]
    u = [unit.input(f"u{j}", 0.0) for j in range(B.shape[1])]
    for i, state in enumerate(x):
        unit.derivative(state, sum(a * v for a, v in zip([*A[i], *B[i]], x + u, strict=True)))
    plant = pt.Flowsheet("s", name="linear", dt=0.1)
    plant.add(unit)
    for j in range(len(u)):
        plant.input(f"u{j}", f"unit.u{j}", excitation=(-1, 1))
    for j, row in enumerate(C):
        plant.sensor(f"y{j}", sum(c * v for c, v in zip(row, x, strict=True)), sensor_sd[j])
    return plant


def oscillator():
    """A damped linear plant with three states, one input and two sensors."""
    A = [[-0.5, 1.0, 0.0], [-2.0, -0.4, 0.5], [0.0, 0.0, -1.0]]
    return linear_plant(A, [[0.0], [0.3], [1.0]], [[1, 0, 0], [0, 1, 0.5]], [0.1, 0.2, 0.3], [0.1, 0.2])


def lag(name, time, noise, gain=1.0, inlets=1, initial_sd=0.1):
    """A linear lag `x` of the sum of its inlets `in0`..., with the outlets `out0` and `out1`."""
    unit = pt.Unit(name)
    x = unit.state("x", 0.0, noise=noise, initial_sd=initial_sd)
    unit.derivative(x, (gain * sum(unit.inlet(f"in{k}", ["x"]).x for k in range(inlets)) - x) / time)
    unit.outlet("out0", x=x)
    unit.outlet("out1", x=x)
    return unit


def tank(name, area=1.0):
    unit = pt.Unit(name)
    level = unit.state("level", 1.0, noise=0.02, bounds=(0, None), unit="m")
    outflow = unit.parameter("valve", 0.5) * ca.sqrt(level)
    unit.derivative(level, (unit.inlet("inlet", ["flow"]).flow - outflow) / area)
    unit.outlet("outlet", flow=outflow)
    return unit


def tanks(count=2):
    """Tanks `tank1`... in a row, with the input FT and a level sensor `LT1`... on each."""
    plant = pt.Flowsheet("h", name="tanks", dt=0.1)
    plant.add(pt.units.feed("tank0", flow=0.5), *(tank(f"tank{k + 1}") for k in range(count)))
    plant.input("FT", "tank0.flow", excitation=(0.3, 0.7))
    for k in range(count):
        plant.connect(f"tank{k}.outlet", f"tank{k + 1}.inlet")
        plant.sensor(f"LT{k + 1}", f"tank{k + 1}.level", 0.02)
    return plant


def electrode(y1=0.35024, initial_sd=0.0, noise=0.0):
    """The nickel hydroxide electrode of Mandela and others, read only by its algebraic variable."""
    unit, f = pt.Unit("electrode"), 96487 / (8.314 * 298.15)
    x = unit.state("y1", y1, noise=noise, initial_sd=initial_sd, bounds=(0, 1))
    z = unit.algebraic("y2", 0.4, unit="V")
    j1 = 2e-4 * ((1 - x) * ca.exp(f * (z - 0.42) / 2) - x * ca.exp(-f * (z - 0.42) / 2))
    unit.derivative(x, j1 / 96487 * 92.7 / (3.4 * 1e-5))
    unit.equation(j1 + 2e-8 * ca.sinh(f * (z - 0.303)), 1e-5)
    plant = pt.Flowsheet("s", name="electrode", dt=15.0)
    plant.add(unit)
    plant.sensor("E", "electrode.y2", 0.01)
    return plant


def batch_reactor(initial=(3.0, 1.0), initial_sd=0.0, bounds=(0, None)):
    """2A -> B, read by its total pressure (Haseltine and Rawlings)."""
    unit = pt.Unit("batch")
    PA, PB = (
        unit.state(name, value, noise=1e-5**0.5, initial_sd=initial_sd, bounds=bounds)
        for name, value in zip(("PA", "PB"), initial, strict=True)
    )
    unit.derivative(PA, -0.32 * PA**2)
    unit.derivative(PB, 0.16 * PA**2)
    plant = pt.Flowsheet("s", name="batch", dt=0.1)
    plant.add(unit)
    plant.sensor("P", PA + PB, 0.1)
    return plant


def column_a():
    """Skogestad's column A, with its boil-up and reflux as parameters."""
    plant = pt.Flowsheet("min", name="column A", start="steady", dt=1.0)
    column = pt.units.binary_column(
        "column",
        trays=39,
        feed_tray=20,
        volatility=1.5,
        design_feed=1.0,
        boilup=3.20629,
        reflux=2.70629,
        tray_holdup=0.5,
        drum_holdup=0.5,
        hydraulic_time=0.063,
        time_unit="min",
    )
    plant.add(pt.units.feed("feed", flow=1.0, x=0.5), column)
    plant.connect("feed.outlet", "column.feed")
    return plant


def analysed_tanks(delay=0.25):
    """Two tanks with an interpolated input, a late analyser AT, and a sensor LT0 that initialises the first."""
    plant = tanks()
    plant.input("ZT", "tank2.valve", interpolate=True, excitation=(0.45, 0.55))
    plant.sensor("AT", "tank2.level", 0.005, delay=delay)
    plant.sensor("LT0", "tank1.level", 0.03, initialises=["tank1.level"])
    return plant


def untidy_record(plant, rows, seed=0):
    """Simulated data with a tenth of the values missing, some spikes, and a gap of 12 rows in the middle."""
    data, random = pt.simulate(plant, (rows + 11) * plant.dt, seed=seed).data, np.random.default_rng(seed)
    sensors = list(plant._sensors)
    data[sensors] += 3.0 * (random.random((len(data), len(sensors))) < 0.02)
    data.iloc[1:] = data.iloc[1:].mask(random.random(data.iloc[1:].shape) < 0.1)
    return data.drop(data.index[rows // 2 : rows // 2 + 12])


def valved(period=None):
    """Two vessels, between which the flow has no value while DP is negative."""
    plant, upper, lower = pt.Flowsheet(dt=0.1), *(pt.Unit(name, period=period) for name in ("upper", "lower"))
    high, low = (unit.state("level", 1.0, noise=0.05) for unit in (upper, lower))
    flow = upper.parameter("valve", 1.0) * ca.sqrt(upper.input("dp", 1.0)) * high
    upper.outlet("outlet", flow=flow)
    for unit, level, rate in (
        (upper, high, 1 - flow),
        (lower, low, lower.inlet("inlet", ["flow"]).flow - low**2),
    ):
        unit.update(level, level + period * rate) if period else unit.derivative(level, rate)
    plant.add(upper, lower)
    plant.connect("upper.outlet", "lower.inlet")
    plant.input("DP", "upper.dp", excitation=(0.8, 1.2))
    plant.sensor("LT1", "upper.level", 0.05)
    plant.sensor("LT2", "lower.level", 0.05)
    return plant
