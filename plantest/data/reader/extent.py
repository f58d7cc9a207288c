"""The size of a workbook's sheets, found before they are loaded: a sheet takes memory for its whole extent."""

import io
import re
import zipfile
from xml.etree import ElementTree

import numpy as np

from plantest.data.reader.context import Context

_HARMLESS_CELLS = 5_000_000
_LEAST_FILLED = 0.002  # of the extent
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(?!</)')


def check_extent(raw: bytes, context: Context) -> None:
    """Apply the limits to an xlsx file, and name a stray cell that makes a small table a huge one."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        context.check_bytes(sum(part.file_size for part in archive.infolist()))
        wanted = context.options.sheet
        for sheet, part in _sheets(archive).items():
            if wanted is None or sheet.casefold() == wanted.casefold():
                _check_sheet(sheet, archive.read(part), context)


def _sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    """The part of the archive that holds each sheet."""
    book, links = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    parts = set(archive.namelist())
    if not {book, links} <= parts:
        return {}
    targets = {
        link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/")
        for link in ElementTree.fromstring(archive.read(links))
    }
    return {
        sheet.get("name", ""): targets[link]
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and targets.get(link) in parts
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def _check_sheet(sheet: str, xml: bytes, context: Context) -> None:
    last_row = re.match(rb'[^>]*?\br="(\d{1,9})"', xml[xml.rfind(b"<row ") :][:500])
    letters = 3 if re.search(rb' r="[A-Z]{3}', xml) else 2 if re.search(rb' r="[A-Z]{2}', xml) else 1
    most = int(last_row[1]) * _column_number(b"Z" * letters) if last_row else np.inf
    if most < max(_HARMLESS_CELLS, 40 * xml.count(b"</c>")):
        return
    cells = _FILLED_CELL.findall(xml)
    if not cells:
        return
    numbers = {name: _column_number(name) for name in {name for name, _ in cells}}
    rows, columns = np.array([(int(row), numbers[name]) for name, row in cells]).T
    extent = int(rows.max()) * int(columns.max())
    if extent > _HARMLESS_CELLS and len(cells) < _LEAST_FILLED * extent:
        far = b"".join(cells[np.argmax(rows / np.median(rows) * columns / np.median(columns))]).decode()
        raise context.error(
            f"cell {far} of sheet {sheet} lies far from the rest, and stretches the sheet to {extent:,} "
            "cells. Delete it, or choose another sheet with --sheet."
        )
    context.check_shape(int(rows.max()), int(columns.max()))
