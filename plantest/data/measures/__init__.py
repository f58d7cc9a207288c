"""Units of measure as plants write them, and conversions between them."""

from plantest.data.measures.conversions import Conversion, UnitError, conversion, is_alike
from plantest.data.measures.durations import seconds_per, time_unit_named
from plantest.data.measures.parsing import is_unit

__all__ = ["Conversion", "UnitError", "conversion", "is_alike", "is_unit", "seconds_per", "time_unit_named"]
