"""What every stage of the reader shares: the source's name, the options, the notes and the limits."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from plantest.data.reader.options import ReadOptions
from plantest.errors import InputError, listed

MOST_BYTES = 2 * 10**9
MOST_COLUMNS = 200_000
MOST_CELLS = 400_000_000


@dataclass
class Context:
    """The reading of one source.

    `day_first` is the order that its dates turned out to have. `unfolded` says that its stamps were moved
    across a change of the clocks, so that they no longer match those of another file. Unless it is read
    `alone`, it may lack columns that the options name: `absent` has the error for each, should all lack it.
    """

    source: str
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    place: str = "line"
    day_first: bool | None = None
    unfolded: bool = False
    restated: set[str] = field(default_factory=set)  # the keys of --unit that have been used
    alone: bool = True
    absent: dict[tuple[str, str], InputError] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def absorb(self, part: "Context", tags: Iterable[str]) -> None:
        """Take over what the reading of some tags has found. Its counts are said to be theirs."""
        self.day_first, self.unfolded = part.day_first, self.unfolded or part.unfolded
        for text in part.notes:
            counts = text.startswith(("Set aside", "Dropped", "Merged", "Of the"))
            self.note(f"{listed(tags)}: {text}" if counts else text)

    def error(self, cause: str, line: int | None = None, kind: type[InputError] = InputError) -> InputError:
        place = "" if line is None else f", {self.place} {line}"
        return kind(f"{self.source}{place}: {cause}")

    def check_bytes(self, size: int) -> None:
        if size > MOST_BYTES:
            raise self.error(
                f"it holds {size / 1e9:.1f} GB, and the limit is {MOST_BYTES / 1e9:g} GB. "
                "Export fewer tags or a shorter time, and carry on with --resume."
            )

    def check_shape(self, rows: int, columns: int) -> None:
        if columns > MOST_COLUMNS:
            raise self.error(f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}.")
        if rows * columns > MOST_CELLS:
            raise self.error(
                f"its table has {rows * columns:,} cells, and the limit is {MOST_CELLS:,}. "
                "Export fewer tags or a shorter time, and carry on with --resume."
            )


def quoted(text: str) -> str:
    """A file's text, made short and printable for a message."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
