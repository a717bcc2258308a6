"""Splitting lines into cells, and telling what separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile

from mpicons.io.tables.numbers import is_number
from mpicons.io.tables.source import Source

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells

SPACES, ALIGNED, WHOLE_LINE = " ", "  ", "\n"
SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    SPACES: "spaces",
    ALIGNED: "runs of spaces",
}
SAMPLE_ROWS = 100

# A quoted text, a networkx attribute dictionary, a trailing comment, or a word.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\{.*)|([#%](?:\s.*)?$)|(\S+)')
_DECLARED = re.compile(rb'"?sep=([\t;,|])"?[;,]*\n', re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)


def words(line: str) -> list[str]:
    """The cells of a line that spaces separate."""
    if '"' not in line and "{" not in line and "#" not in line and "%" not in line:
        return line.split()
    return [
        quoted.replace('""', '"').strip() or braced or plain
        for quoted, braced, comment, plain in _WORD.findall(line.strip())
        if not comment
    ]


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, without the spaces and quotes around them."""
    if separator == SPACES:
        return words(line)
    if separator == ALIGNED:
        return [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]
    if separator == WHOLE_LINE:
        return [line.strip().strip('"').strip()]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(separator)]


def split_rows(
    source: Source, separator: str, first: int, comments: list[tuple[int, str]]
) -> Iterator[Row]:
    """The rows that are not empty, from line `first` on. Comment lines go to `comments`."""
    lines = source.lines(first)
    quotable = separator not in (SPACES, ALIGNED, WHOLE_LINE)
    for number, line in lines:
        if quotable and line[0].isalnum() and '"' not in line:  # a short cut for most rows
            yield number, list(map(str.strip, line.split(separator)))
            continue
        if is_comment(line):
            comments.append((number, line.strip()))
            continue
        if quotable and '"' in line:
            cells = _quoted_row(source, separator, number, line, lines)
        else:
            cells = split_line(line, separator)
        if any(cells):
            yield number, cells


def _quoted_row(
    source: Source, separator: str, number: int, line: str, rest: Iterator[tuple[int, str]]
) -> list[str]:
    """A row with quotes, whose cells may run over further lines."""

    def feed() -> Iterator[str]:
        yield line
        for _, following in rest:
            yield following
        raise csv.Error

    try:
        cells = next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise source.error(
            "a quote is opened and never closed. Close or remove it.", number
        ) from None
    return [cell.strip() for cell in cells]


def declared_separator(source: Source) -> str | None:
    """The separator in a first line such as `sep=;`, which Excel reads and writes."""
    found = _DECLARED.match(source.data)
    return found[1].decode() if found else None


def guess_separator(source: Source) -> str:
    """The separator that splits the first lines most evenly."""
    lines: list[str] = []
    size = 0
    for _, line in source.lines():
        if line.strip(" \t\n,;") and not is_comment(line):
            lines.append(line.rstrip("\n"))
            size += len(line)
            if len(lines) == SAMPLE_ROWS or (size > 2**18 and len(lines) > 5):
                break
    if not lines:
        return SPACES
    if all(re.search(r"\s\{.*\}\s*$", line) for line in lines) and len(words(lines[0])) > 2:
        return SPACES
    scores = {mark: _evenness(lines, mark) for mark in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    # A few ragged lines must not hand a table with decimal commas to the comma.
    best = next((mark for mark in "\t;" if scores[mark] >= 0.75 * scores[best] > 0), best)
    last = lines[-2:]
    if 2 * scores[best] < len(lines) and not all(best in line.strip() for line in last):
        if all(len(split_line(line, ",")) > 1 for line in last) or _only_padding(lines):
            return next(mark for mark in ",;" if mark in lines[-1])
        return _spaces_or_aligned(lines)
    if best in "\t," and _really_spaces(lines, best, scores[best]):
        return _spaces_or_aligned(lines)
    return best


def _only_padding(lines: list[str]) -> bool:
    """Is this one column, with separators that stand for empty cells beside it?"""
    return all(line.strip().endswith((",", ";")) and " " not in line.strip() for line in lines)


def _evenness(lines: list[str], separator: str) -> int:
    """How many lines have the commonest number of cells, among those with two or more."""
    rows = (split_line(line, separator) for line in lines)
    widths = Counter(len(cells) for cells in rows if len(cells) - cells.count("") > 1)
    return max(widths.values(), default=0)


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
        uneven = len({len(split_line(line.rstrip(), "\t")) for line in body}) > 1
        even = len({len(words(line)) for line in body}) == 1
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
