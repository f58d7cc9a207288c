"""The units that the user states with --unit, in place of what a file says or leaves out."""

from dataclasses import replace

from plantest.data.reader.context import Context
from plantest.data.table import Table
from plantest.errors import InputError, listed, suggest


def restated(tables: list[Table], contexts: list[Context]) -> list[Table]:
    """The tables with the given units, each keyed by a column or by a unit as the file spells it."""
    if not (given := contexts[0].options.unit):
        return tables
    used, results = {key for context in contexts for key in context.restated}, []
    for table in tables:
        units, notes = dict(table.units), []
        for column in table.frame.columns:
            stated = units.get(column, "")
            if key := next((k for k in (column, table.headings.get(column), stated) if k in given), None):
                used |= {key, stated}
                units[column] = given[key]
                notes.append(f"{column} is taken to be in {given[key]}{f', not {stated}' if stated else ''}.")
        results.append(replace(table, units=units, notes=(*table.notes, *notes)))
    for key in given.keys() - used:
        known = [name for table in tables for name in (*table.frame.columns, *table.units.values())]
        raise InputError(
            f"--unit {key}={given[key]}: {listed([table.source for table in tables], 3)} has no such column "
            f"or unit.{suggest(key, known)}"
        )
    return results
