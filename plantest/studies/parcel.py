"""A plant as bytes, for workers on which the user's files and classes do not exist."""

import hashlib
from dataclasses import dataclass, field

from plantest.model.flowsheet import Flowsheet
from plantest.model.packing import packed, unpacked


@dataclass(frozen=True)
class Parcel:
    """A plant's equations and numbers. Its repr is a digest of them, the same in every process."""

    content: bytes = field(repr=False)
    digest: str

    @classmethod
    def of(cls, plant: Flowsheet, source: str = "") -> "Parcel":
        """Pack a plant. `source`, the text of its file, counts in the digest."""
        content = packed(plant)
        return cls(content, hashlib.sha256(content + source.encode()).hexdigest())

    def plant(self) -> Flowsheet:
        """A fresh copy of the plant."""
        return unpacked(self.content)
