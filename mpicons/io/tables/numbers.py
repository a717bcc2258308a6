"""Numbers as they are typed: decimal points or commas, and groups of thousands."""

import math
import re
from collections.abc import Iterable

from mpicons.io.tables.gaps import GAP_WORDS

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_GAPS = " '’\u00a0\u202f\u2009"


def _written_with(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{3}})+)"
    return re.compile(rf"[+\-−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}")


_PATTERNS = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_SIGNS: dict[str, str | None] = {"−": "-", "d": "e", "D": "e", **dict.fromkeys(_GAPS)}
_TO_PLAIN = {
    ".": str.maketrans({**_SIGNS, ",": None}),
    ",": str.maketrans({**_SIGNS, ",": ".", ".": None}),
}
_MISSING = re.compile(rf"{GAP_WORDS}|[+-]?(inf|infinity)|#[a-z/0]+[!?]", re.IGNORECASE)
_LONGEST = 1100  # characters; any float64 can be written out exactly in fewer


def is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST and any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def is_missing(cell: str) -> bool:
    """Is this empty, or one of the usual ways to write that there is no number?"""
    return _MISSING.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Is this a column of numbers, perhaps with gaps or a few slips?"""
    votes = [is_number(cell) for cell in cells if not is_missing(cell)]
    return bool(votes) and 2 * sum(votes) >= len(votes)


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: both for `12` and for `1,234`."""
    if len(cell) > _LONGEST:
        return ""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without, as `2,5` needs the comma."""
    return {
        marks
        for cell in cells
        if ("." in cell or "," in cell) and len(marks := decimal_marks(cell)) == 1
    }


def to_float(cell: str, mark: str = ".") -> float:
    """The number in a cell, or NaN. `mark` decides only where both marks would fit."""
    marks = decimal_marks(cell)
    if not marks:
        return math.nan
    return float(cell.translate(_TO_PLAIN[mark if mark in marks else marks]))


def whole_number(word: str) -> int | None:
    """A count or a node number as the graph formats write them, or None."""
    return int(word) if word.isascii() and word.isdigit() and len(word) <= 18 else None
