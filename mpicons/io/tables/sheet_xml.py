"""What openpyxl's values hide: formulas without a result, and digits that a float has lost."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from mpicons.io.tables.cells import Stale, Stored, Uncalculated
from mpicons.io.tables.numbers import is_number
from mpicons.io.tables.precision import has_long_numbers

_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[\s/>]")
_OUT_OF_DATE = re.compile(
    rb"<(?:\w{1,20}:)?(?:calcPr|sheetCalcPr)\s[^<>]{0,400}?"
    rb"""(?:fullCalcOnLoad=["'](?:1|true)|(?:calcOnSave|calcCompleted)=["'](?:0|false))"""
)


def is_out_of_date(xml: bytes) -> bool:
    """Does this part of a workbook say that the saved results of formulas cannot be relied on?"""
    return b"alcPr" in xml and _OUT_OF_DATE.search(xml) is not None


def special_cells(xml: bytes, out_of_date: bool) -> dict[int, dict[int, str]]:
    """By row from 1 and column from 0, the cells of a sheet that their values misrepresent."""
    found: dict[int, dict[int, str]] = {}
    if _FORMULA.search(xml) or has_long_numbers(xml):
        for line, column, cell in _cells(xml):
            if (text := _special(cell, out_of_date)) is not None:
                found.setdefault(line, {})[column] = text
    return found


def _cells(xml: bytes) -> Iterator[tuple[int, int, Element]]:
    from openpyxl.utils.cell import coordinate_to_tuple

    line = 0
    for _, row in iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        line = int(float(row.get("r", line + 1)))
        column = 0
        for cell in row:
            place = cell.get("r")
            column = coordinate_to_tuple(place)[1] if place else column + 1
            yield line, column - 1, cell
        row.clear()


def _special(cell: Element, out_of_date: bool) -> str | None:
    namespace = cell.tag.removesuffix("c")
    saved = (cell.findtext(namespace + "v") or "").strip()
    numeric = cell.get("t", "n") == "n"
    if cell.find(namespace + "f") is not None:
        if (numeric and not saved) or (out_of_date and not saved.strip("0.")):
            return Uncalculated("0")
        if numeric and out_of_date:
            return Stale(saved)
    return Stored(saved) if numeric and len(saved) > 15 and is_number(saved) else None
