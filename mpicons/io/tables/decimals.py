"""A column's cells as numbers, once it is settled what `1,250` and `1.250` mean."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpicons.arrays import Floats
from mpicons.errors import InputError
from mpicons.io.tables.cells import Stored
from mpicons.io.tables.dialect import Row
from mpicons.io.tables.numbers import decimal_marks, proven_marks, to_float
from mpicons.io.tables.source import shown

_AS_NAN = dict.fromkeys(["", "NA", "null", "NULL", "None", "-"], "nan")  # a short cut


@dataclass(frozen=True)
class Decimals:
    """What a table shows of its decimal marks. A workbook's true numbers show nothing."""

    told: str | None
    """The mark that --decimal gave."""
    separator: str | None
    sample: Sequence[Row]
    all_cells: Callable[[], list[str]]
    remarks: dict[str, None]
    describe: Callable[[int], str]
    error: Callable[[str, int], InputError]

    @cached_property
    def points_in_doubt(self) -> bool:
        """Where semicolons separate cells, points often group thousands."""
        cells = (cell for _, row in self.sample for cell in row)
        semicolons = self.separator == ";"
        return self.told == "," or (semicolons and "." not in proven_marks(cells))

    def numbers(self, column: int, cells: list[str]) -> Floats:
        """NaN where a cell holds no number."""
        if self.separator is not None:
            return self._typed_numbers(column, cells)
        typed = ["0" if isinstance(cell, Stored) else cell for cell in cells]
        numbers = self._typed_numbers(column, typed)
        stored = [row for row, cell in enumerate(cells) if isinstance(cell, Stored)]
        numbers[stored] = [float(cells[row]) for row in stored]
        return numbers

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the cells of the table, of any column, prove."""
        return proven_marks(self.all_cells())

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in cell for cell in self.all_cells())

    def _typed_numbers(self, column: int, cells: list[str]) -> Floats:
        joined = "".join(cells)
        decimal_points = (
            (self.separator in (",", None) and self.told != ",")
            or "." not in joined
            or not (self.points_in_doubt or self._has_commas)
        )
        if decimal_points and joined.isascii() and "_" not in joined:
            with suppress(ValueError):
                return np.fromiter(map(float, map(_AS_NAN.get, cells, cells)), float, len(cells))
        mark = self._mark(column, cells)
        if mark == "," and "," in joined:
            self.remarks["read commas as decimal marks"] = None
        return np.fromiter((to_float(cell, mark) for cell in cells), float, len(cells))

    def _mark(self, column: int, cells: list[str]) -> str:
        """How to read `1,234` and `1.234`: as the column shows, or else as the table does."""
        separator = self.separator
        marks = proven_marks(cells)
        if len(marks) == 1:
            return marks.pop()
        open_rows = [
            row
            for row, cell in enumerate(cells)
            if ("," in cell or "." in cell) and len(decimal_marks(cell)) == 2
        ]
        if not open_rows:
            return "."
        if self.told:
            return self.told
        commas = any("," in cells[row] for row in open_rows)
        if not marks:
            if not commas and separator in (",", None):
                return "."
            if len(self._marks) == 1 and separator is not None:
                return next(iter(self._marks))
            if not self._marks and commas == (separator == ";"):
                return "," if commas else "."
            if not self._marks and not commas and len(open_rows) == len(cells):
                self.remarks["read points as decimal marks"] = None
                return "."
        cell = cells[open_rows[0]]
        small, large = sorted((to_float(cell, mark) for mark in ".,"), key=math.fabs)
        retype = "" if separator else " Save it as a number, not as text."
        raise self.error(
            f"{shown(cell)} in {self.describe(column)} could be {small:g} or {large:g}.{retype} "
            f"{'Or say' if retype else 'Say'} which with --decimal point or --decimal comma.",
            open_rows[0],
        )
