"""Recycle plants in a row, for trying large plants."""

import math

from plantest import units
from plantest.errors import InputError
from plantest.flowsheets._recycle import add_train
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet

SHARE = 0.25  # of a train's B that joins the next; above 0.3, swings would grow along the row
DESIGN_DISTILLATE = 25.0  # kmol/h of B from column_bd


def site(trains: int = 3, jacket_sensor: bool = False) -> Flowsheet:
    """`trains` recycle plants of 85 states each, with names such as `reactor_2` and `TT101_2`.

    A quarter of each train's distilled B joins the next train. U and the rate constant differ by up to 3%.
    """
    if isinstance(trains, bool) or not isinstance(trains, int) or trains < 1:
        raise InputError(f"trains must be a whole number from 1 up, not {trains!r}.")
    plant = Flowsheet("h", name="site", start="steady", dt=0.02)
    for k in range(1, trains + 1):
        add_train(plant, f"_{k}", jacket_sensor, SHARE * DESIGN_DISTILLATE if k > 1 else 0.0)
        for name, swing in (("U", math.sin(k - 1)), ("k0", math.sin(2.3 * (k - 1)))):
            full = f"reactor_{k}.{name}"
            plant.set(full, describe(plant).variable(full).value * (1 + 0.03 * swing))
        if k > 1:
            plant.add(units.splitter(f"splitter_{k - 1}", units.molar("BD"), export=SHARE))
            plant.connect(f"column_bd_{k - 1}.distillate", f"splitter_{k - 1}.inlet")
            plant.connect(f"splitter_{k - 1}.export", f"mixer_{k}.imported")
    return plant
