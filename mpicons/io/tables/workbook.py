"""The cells of an .xlsx sheet, as the text that a CSV file would hold."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

from mpicons.errors import InputError
from mpicons.graph.limits import require_memory
from mpicons.io.tables.dialect import Row
from mpicons.io.tables.names import matching
from mpicons.io.tables.numbers import is_text
from mpicons.io.tables.source import Source, listed, shown

_MOST_ROWS = 2**20  # of a sheet
_BYTES_PER_XML_BYTE = 20


def read_sheet(source: Source, hints: Sequence[str]) -> list[Row]:
    """The filled rows of the one visible sheet that holds the named columns, or any table."""
    try:
        _check_archive(source)
        sheets = _load(source)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl have many kinds
        raise source.error(
            f"the workbook is damaged ({shown(error)}). Save it again as .xlsx or CSV."
        ) from None
    if not sheets:
        raise source.error("every sheet is empty. Save the workbook again with its data.")
    names = [hint for hint in hints if is_text(hint)]

    def merit(rows: list[Row]) -> tuple[int, bool]:
        named = sum(any(matching(cells, name) for _, cells in rows[:30]) for name in names)
        wide = sum(sum(map(bool, cells)) > 1 for _, cells in rows) > 1
        return named, wide or sum(not any(map(is_text, cells)) for _, cells in rows) > 1

    merits = {title: merit(rows) for title, rows in sheets.items()}
    best = [title for title in sheets if merits[title] == max(merits.values())]
    if len(best) > 1 and merits[best[0]][0]:
        raise source.error(
            f"the sheets {listed(best)} all have the columns named. "
            "Save the one to read as a file of its own."
        )
    if len(sheets) > 1:
        source.notes.append(f"read the sheet {shown(best[0])}, out of {listed(list(sheets))}")
    return sheets[best[0]]


def _check_archive(source: Source) -> None:
    with zipfile.ZipFile(io.BytesIO(source.raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        require_memory(f"Reading {source.name}", _BYTES_PER_XML_BYTE * size, "Save it as CSV.")
        for member in archive.namelist():
            if b"<!ENTITY" in archive.read(member).replace(b"\0", b""):
                raise source.error(
                    "the workbook declares XML entities, which could exhaust memory. "
                    "Save it again as .xlsx or CSV."
                )


def _load(source: Source) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = load_workbook(io.BytesIO(source.raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = []
            for line, row in zip(range(1, _MOST_ROWS + 1), sheet.iter_rows(values_only=True)):
                cells = [_text(cell) for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    rows.append((line, cells))
            if rows:
                width = max(len(cells) for _, cells in rows)
                require_memory(f"Reading {source.name}", 24 * width * len(rows), "Save it as CSV.")
                sheets[sheet.title] = [(n, row + [""] * (width - len(row))) for n, row in rows]
        book.close()
    return sheets


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()
