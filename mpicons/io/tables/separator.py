"""Telling what separates the cells of a table."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile

from mpicons.io.tables.dialect import (
    ALIGNED,
    SAMPLE_ROWS,
    SPACES,
    WHOLE_LINE,
    is_comment,
    split_line,
    words,
)
from mpicons.io.tables.numbers import is_number
from mpicons.io.tables.source import Source

# A cell in quotes, whichever the separator is. It may run over several lines.
_QUOTED = re.compile(rb'(?<![^\s,;|])"[^"]*+(?:""[^"]*+)*+"(?![^\s,;|])')
_ROW = re.compile(rb'(?:[^"\n]++|' + _QUOTED.pattern + rb'|"){0,20000}+')
_EMPTY_ROWS = re.compile(rb"(?:[ \t,;]*+\n++)*+")
_BYTES_SEEN = 2**16  # of a row
_CELLS_SEEN = 500  # rows with more count as equally wide, since their ends may not be seen


def guess_separator(source: Source) -> str:
    """The separator that splits the first lines most evenly."""
    lines = _first_lines(source.data)
    if not lines:
        return SPACES
    if all(map(_ends_in_braces, lines)) and len(words(lines[0])) > 2:
        return SPACES
    scores = {mark: _evenness(lines, mark) for mark in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    # A few ragged lines must not hand a table with decimal commas to the comma.
    rivals = [mark for mark in "\t;" if scores[mark] >= 0.75 * scores[best] > 0]
    if rivals and not (scores[best] == len(lines) and _inside_cells(lines, rivals[0], best)):
        best = rivals[0]
    last = lines[-2:]
    if 2 * scores[best] < len(lines) and not all(best in line.strip() for line in last):
        if all(len(split_line(line, ",")) > 1 for line in last) or _only_padding(lines):
            return next(mark for mark in ",;" if mark in lines[-1])
        return _spaces_or_aligned(lines)
    if best in "\t," and _really_spaces(lines, best, scores[best]):
        return _spaces_or_aligned(lines)
    return best


def _first_lines(data: bytes) -> list[str]:
    """The beginnings of the first rows, with a stand-in for whatever is in quotes."""
    lines: list[str] = []
    start = size = 0
    while len(lines) < SAMPLE_ROWS and (size <= 2**18 or len(lines) <= 5):
        start = _end_of(_EMPTY_ROWS, data, start)
        if start >= len(data):
            break
        end = _line_end(data, start)
        row = data[start:end]
        if not is_comment(row[:_BYTES_SEEN].decode(errors="ignore")):
            if b'"' in row:
                seen = _end_of(_ROW, data, start)
                row = _QUOTED.sub(_stand_in, data[start:seen])
                end = _line_end(data, seen)
            line = row[:_BYTES_SEEN].decode(errors="ignore")
            if line.strip(" \t,;"):
                lines.append(line)
                size += len(line)
        start = end + 1
    return lines


def _end_of(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    found = pattern.match(data, start)
    return max(found.end(), start) if found else start


def _line_end(data: bytes, start: int) -> int:
    end = data.find(b"\n", start)
    return len(data) if end < 0 else end


def _stand_in(quoted: re.Match[bytes]) -> bytes:
    if not re.search(rb"[\t\n,;|]", quoted[0]):
        return quoted[0]
    return b'"0"' if is_number(quoted[0][1:-1].decode().strip()) else b'"text"'


def _ends_in_braces(line: str) -> bool:
    """Is the last word a networkx attribute dictionary?"""
    return line.rstrip().endswith("}") and re.search(r"\s\{", line) is not None


def _inside_cells(lines: list[str], mark: str, separator: str) -> bool:
    """Is the mark only part of some cells' text, as in `a,b,tags` over `1,2,red;blue`?"""
    cells = split_line(lines[-1], mark)
    return mark not in lines[0] and any(separator in cell and not is_number(cell) for cell in cells)


def _only_padding(lines: list[str]) -> bool:
    """Is this one column, with separators that stand for empty cells beside it?"""
    return all(line.strip().endswith((",", ";")) and " " not in line.strip() for line in lines)


def _evenness(lines: list[str], separator: str) -> int:
    """How many lines have the commonest number of cells, among those with two or more."""
    rows = (split_line(line, separator) for line in lines)
    filled = (cells for cells in rows if len(cells) - cells.count("") > 1)
    widths = Counter(min(len(cells), _CELLS_SEEN) for cells in filled)
    return max(widths.values(), default=0)


def _widths(rows: Iterable[list[str]]) -> int:
    """How many different numbers of cells these rows have."""
    return len({min(len(cells), _CELLS_SEEN) for cells in rows})


def _really_spaces(lines: list[str], separator: str, score: int) -> bool:
    """Are the commas decimal ones, or the tabs mixed with spaces?"""
    spaced = _evenness(lines, SPACES)
    if spaced < score:
        return False
    cells = split_line(lines[-1], separator)
    run_together = any(
        " " in cell and not is_number(cell) and all(map(is_number, cell.split())) for cell in cells
    )
    if separator == "\t":
        body = lines[len(lines) // 2 :]
        uneven = _widths(split_line(line.rstrip(), "\t") for line in body) > 1
        even = _widths(map(words, body)) == 1
        mixed = any("\t" not in line and all(map(is_number, words(line))) for line in lines)
        return run_together or (even and spaced > score and (uneven or mixed))
    decimal = all(is_number(word) for line in lines[-10:] for word in words(line) if "," in word)
    return decimal and (spaced > score or run_together)


def _one_number_a_line(lines: list[str]) -> bool:
    """Do single numbers follow a few lines of titles and header, which may hold spaces?"""
    rows = [words(line) for line in lines]
    above = list(takewhile(lambda cells: cells and not is_number(cells[0]), rows))
    below = rows[len(above) :]
    return len(below) > len(above) / 2 and all(len(cells) == 1 for cells in below)


def _spaces_or_aligned(lines: list[str]) -> str:
    """Columns lined up with spaces may have single spaces inside their cells."""
    if _one_number_a_line(lines):
        return WHOLE_LINE
    aligned = _evenness(lines, ALIGNED)
    names = not any(
        " " in cell and all(map(is_number, cell.split()))
        for line in lines
        for cell in split_line(line, ALIGNED)
    )
    return ALIGNED if names and aligned > _evenness(lines, SPACES) else SPACES
