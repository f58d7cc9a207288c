"""A plant as bytes, for workers on which the user's files and classes do not exist."""

import hashlib
from dataclasses import dataclass, field

from plantest.model.flowsheet import Flowsheet
from plantest.model.memo import Memo
from plantest.model.packing import packed, unpacked

_plants = Memo[Flowsheet](8)


@dataclass(frozen=True)
class PackedPlant:
    """A plant's equations and numbers. Its repr is a digest of them, the same in every process."""

    content: bytes = field(repr=False)
    digest: str

    @classmethod
    def of(cls, plant: Flowsheet, source: str = "") -> "PackedPlant":
        """Pack a plant. `source`, the text of its file, counts in the digest."""
        content = packed(plant)
        return cls(content, hashlib.sha256(content + source.encode()).hexdigest())

    def plant(self) -> Flowsheet:
        """A copy of the plant. A worker unpacks it once for all its runs."""
        return _plants.get(self.digest, lambda: unpacked(self.content)).copy()
