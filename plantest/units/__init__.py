"""The unit library. Each function returns a `plantest.Unit`, ready to be added to a flowsheet."""

from plantest.units._column import binary_column
from plantest.units._control import PI
from plantest.units._cstr import Jacket, Reaction, cstr
from plantest.units._equilibrium_flash import equilibrium_flash
from plantest.units._feed import feed
from plantest.units._mixer import Recycle, mixer
from plantest.units._sharp_flash import sharp_flash
from plantest.units._splitter import splitter
from plantest.units._streams import molar, solution

__all__ = [
    "PI",
    "Jacket",
    "Reaction",
    "Recycle",
    "binary_column",
    "cstr",
    "equilibrium_flash",
    "feed",
    "mixer",
    "molar",
    "sharp_flash",
    "solution",
    "splitter",
]
