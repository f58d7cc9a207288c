"""A binary distillation column with equal molar overflow, in kmol."""

from numbers import Integral

import numpy as np

from plantest.errors import InputError
from plantest.model.unit import Unit
from plantest.units._control import PI, design_flow, manipulated


def binary_column(
    name: str,
    *,
    trays: int,
    feed_tray: int,
    volatility: float,
    design_feed: float,
    boilup: PI | float,
    reflux: PI | float,
    tray_holdup: float,
    drum_holdup: float,
    hydraulic_time: float,
    holdup_noise: float = 0.03,
    fraction_noise: float = 0.001,
    time_unit: str = "h",
) -> Unit:
    """A column with the molar inlet `feed`, a saturated liquid, and the outlets `distillate` and `bottoms`.

    Tray 1 is the lowest. The reboiler is an equilibrium stage and the condenser is total; both drums stay
    at their hold-ups `MB` and `MD`. A `PI` holds `xB` with the `boilup` V, or `xD` with the `reflux` R;
    the latter needs a negative gain. Each tray holds `tray_holdup` at the design flows, and passes on more
    as it fills, with the time constant `hydraulic_time`. `time_unit` only labels the flows.
    """
    if not isinstance(trays, Integral):
        raise InputError(f"{name}: the number of trays must be a whole number, not {trays!r}.")
    if not isinstance(feed_tray, Integral) or not 1 <= feed_tray <= trays:
        raise InputError(f"{name}: the feed tray must be a whole number from 1 to {trays}, not {feed_tray}.")
    unit, flow_unit = Unit(name), f"kmol/{time_unit}"
    feed = unit.inlet("feed", ["flow", "x"])
    stages = ["B", *range(1, trays + 1), "D"]
    M, x = [], []
    for stage, guess in zip(stages, np.linspace(0.05, 0.95, len(stages)), strict=True):
        if stage in ("B", "D"):
            M.append(unit.state(f"M{stage}", drum_holdup, initial_sd=0.0, bounds=(0, None), unit="kmol"))
        else:
            bounds = (1e-3 * tray_holdup, None)
            M.append(
                unit.state(
                    f"M{stage}", tray_holdup, noise=holdup_noise, bounds=bounds, unit="kmol", group="M"
                )
            )
        x.append(
            unit.state(f"x{stage}", guess, noise=fraction_noise, bounds=(0, 1), unit="mol/mol", group="x")
        )
    V = manipulated(unit, "V", boilup, x[0], "IB", flow_unit)
    R = manipulated(unit, "R", reflux, x[-1], "ID", flow_unit)
    alpha = unit.parameter("alpha", volatility, bounds=(0, None))
    beta = unit.parameter("hydraulic_time", hydraulic_time, bounds=(0, None), unit=time_unit)
    M0 = unit.parameter("tray_holdup", tray_holdup, unit="kmol")
    F0 = unit.parameter("design_feed", design_feed, unit=flow_unit)
    R0 = unit.parameter("design_reflux", design_flow(reflux), unit=flow_unit)

    y = [alpha * xn / (1 + (alpha - 1) * xn) for xn in x[:-1]]
    L = {n: (R0 + F0 if n <= feed_tray else R0) + (M[n] - M0) / beta for n in range(1, trays + 1)}
    L[trays + 1] = R
    for n in range(1, trays + 1):
        F = feed.flow if n == feed_tray else 0.0
        unit.derivative(M[n], L[n + 1] - L[n] + F)
        unit.derivative(
            x[n], (L[n + 1] * (x[n + 1] - x[n]) + V * (y[n - 1] - y[n]) + F * (feed.x - x[n])) / M[n]
        )
    unit.derivative(x[0], (L[1] * (x[1] - x[0]) - V * (y[0] - x[0])) / M[0])
    unit.derivative(x[-1], V * (y[-1] - x[-1]) / M[-1])
    unit.derivative(M[0], 0.0)
    unit.derivative(M[-1], 0.0)
    unit.outlet("distillate", flow=unit.output("D", V - R, unit=flow_unit), x=x[-1])
    unit.outlet("bottoms", flow=unit.output("B", L[1] - V, unit=flow_unit), x=x[0])
    unit.profile("composition", [f"x{stage}" for stage in stages])
    return unit
