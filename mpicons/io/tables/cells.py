"""What a workbook knows of a cell besides its text."""

from collections.abc import Sequence

from mpicons.io.tables.source import Source

RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it first."


class Stored(str):
    """A cell that holds a number as a number, so that its point is a decimal point."""


class Stale(Stored):
    """A formula's result, in a workbook which says that its results need calculating again."""


class Uncalculated(Stored):
    """A formula with no result, or with the 0 that a program writes in place of one."""


def require_calculated(source: Source, cells: Sequence[str], lines: Sequence[int]) -> None:
    for cell, line in zip(cells, lines):
        if isinstance(cell, Uncalculated):
            raise source.error(f"a formula here was never calculated. {RECALCULATE}", line)
