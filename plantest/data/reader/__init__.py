"""The one reader: any export of plant data in, a `Table` out."""

from plantest.data.reader.options import ReadOptions
from plantest.data.reader.pipeline import Source, read_data

__all__ = ["ReadOptions", "Source", "read_data"]
