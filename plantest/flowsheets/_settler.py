"""BSM1's clarifier: ten layers without reactions, whose solids settle by Takács's law. In d, g and m."""

import casadi as ca

from plantest.flowsheets._asm1 import DISSOLVED, PARTICULATE, STREAM, Species, concentration, suspended_solids
from plantest.model.unit import Unit

LAYERS, FEED_LAYER = range(1, 11), 5  # counted from the top
TOP, BOTTOM = LAYERS[0], LAYERS[-1]
AREA, LAYER_HEIGHT = 1500.0, 0.4  # m2, m
TYPICAL_SOLIDS = (12.0, 18.0, 30.0, 70.0, 350.0, 350.0, 350.0, 350.0, 350.0, 6400.0)  # g/m3, by layer

v_0, v_max = 474.0, 250.0  # m/d: the settling velocity's scale, and its limit
r_h, r_p = 0.000576, 0.00286  # m3/g: how it falls in thick sludge, and in thin
f_ns = 0.00228  # the share of the feed's solids that never settles
X_t = 3000.0  # g/m3: above the feed, only a layer thicker than this holds back the one over it


def settler(name: str, underflow: float, noise: float) -> Unit:
    """`underflow`, in m3/d, is pumped from the bottom as `sludge`. The rest of `inlet` overflows as `effluent`.

    Each layer has the dissolved species and its total solids, such as `S_NH1` and `TSS1` at the top.
    The solids in both outlets are made up like those that enter at that moment.
    """
    unit = Unit(name)
    inlet = unit.inlet("inlet", STREAM)
    dissolved = {
        s: {j: concentration(unit, f"{s}{j}", species, noise, group=s) for j in LAYERS}
        for s, species in DISSOLVED.items()
    }
    X = {
        j: concentration(unit, f"TSS{j}", Species(typical), noise, group="TSS")
        for j, typical in zip(LAYERS, TYPICAL_SOLIDS, strict=True)
    }
    Q_under = unit.parameter("underflow", underflow, unit="m3/d")
    Q_over = inlet.flow - Q_under
    X_feed = suspended_solids(inlet)

    def carried_in(c: dict[int, ca.SX], feed: ca.SX, j: int) -> ca.SX:
        """What the water brings to layer j less what it takes, in g/(m2 d). It flows away from the feed."""
        if j < FEED_LAYER:
            return Q_over / AREA * (c[j + 1] - c[j])
        if j > FEED_LAYER:
            return Q_under / AREA * (c[j - 1] - c[j])
        return inlet.flow / AREA * (feed - c[j])

    J = _settling_fluxes(X, X_feed)
    for j in LAYERS:
        unit.derivative(X[j], (carried_in(X, X_feed, j) + J[j - 1] - J[j]) / LAYER_HEIGHT)
        for s, c in dissolved.items():
            unit.derivative(c[j], carried_in(c, inlet[s], j) / LAYER_HEIGHT)

    for outlet, flow, j in (("effluent", Q_over, TOP), ("sludge", Q_under, BOTTOM)):
        solids = {s: inlet[s] * X[j] / X_feed for s in PARTICULATE}
        unit.outlet(outlet, flow=flow, **{s: c[j] for s, c in dissolved.items()}, **solids)
    unit.profile("solids", [f"TSS{j}" for j in LAYERS])
    return unit


def _settling_fluxes(X: dict[int, ca.SX], X_feed: ca.SX) -> dict[int, ca.SX]:
    """The solids that sink from layer j to the next, in g/(m2 d). None cross the surface (j = 0) or the floor."""
    unhindered = {j: X[j] * _settling_velocity(X[j] - f_ns * X_feed) for j in LAYERS}
    J = {TOP - 1: ca.SX(0), BOTTOM: ca.SX(0)}
    for j in LAYERS[:-1]:
        hindered = ca.fmin(unhindered[j], unhindered[j + 1])
        J[j] = ca.if_else(X[j + 1] <= X_t, unhindered[j], hindered) if j < FEED_LAYER else hindered
    return J


def _settling_velocity(settleable: ca.SX) -> ca.SX:
    return ca.fmax(0, ca.fmin(v_max, v_0 * (ca.exp(-r_h * settleable) - ca.exp(-r_p * settleable))))
