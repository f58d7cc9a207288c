"""The columns that the options name."""

from collections.abc import Sequence
from dataclasses import dataclass

from plantest.data.reader.cells import key
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.errors import suggest


@dataclass(frozen=True)
class Chosen:
    times: list[int]
    keys: list[int]
    qualities: list[int]
    values: list[int]
    ignored: list[int]

    @property
    def columns(self) -> set[int]:
        return {*self.times, *self.keys, *self.qualities, *self.values, *self.ignored}


def chosen_columns(layout: Layout, context: Context) -> Chosen:
    """Among several files, one may lack a column, but not its time. `context.absent` then says which."""
    given: dict[int, str] = {}
    found = []
    for kind in ("time", "key", "quality", "value", "ignore"):
        flag, wanted = f"--{kind}-column", getattr(context.options, f"{kind}_column")
        columns = _named(layout, flag, wanted, context)
        for column in columns:
            if given.setdefault(column, flag) != flag:
                raise context.error(f"{layout.label(column)} is named by both {given[column]} and {flag}.")
        found.append(columns)
    return Chosen(*found)


def _named(layout: Layout, flag: str, wanted: str | Sequence[str] | None, context: Context) -> list[int]:
    columns = []
    for text in [wanted] if isinstance(wanted, str) else wanted or ():
        for name in [text] if _matching(layout, text) else map(str.strip, text.split(",")):
            matching = _matching(layout, name)
            if not matching:
                labels = [layout.label(column) for column in range(min(layout.width, 2000))]
                error = context.error(f"{flag}: there is no column {name}.{suggest(name, labels)}")
                if context.alone or flag == "--time-column":
                    raise error
                context.absent[flag, name] = error
            columns += matching[:1] if flag == "--time-column" else matching
    return list(dict.fromkeys(columns))


def _matching(layout: Layout, name: str) -> list[int]:
    """The columns with this heading; else with one like it; else "column 3"."""
    columns = range(layout.width)
    return (
        [column for column in columns if layout.label(column) == name]
        or [column for column in columns if key(layout.label(column)) == key(name)]
        or [column for column in columns if f"column{column + 1}" == key(name)]
    )
