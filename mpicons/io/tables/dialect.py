"""Splitting lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator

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
_WORD = re.compile(r'"([^"]*+(?:""[^"]*+)*+)"(?!\S)|(\{.*)|([#%](?:\s.*)?$)|(\S+)')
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
            return _csv_row([line], separator)
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(separator)]


def _csv_row(lines: Iterable[str], separator: str) -> list[str]:
    """The first row, however long its cells. The csv module's shared limit is put back."""
    limit = csv.field_size_limit(2**31 - 1)
    try:
        cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    finally:
        csv.field_size_limit(limit)
    return [cell.strip() for cell in cells]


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
        if line.isspace():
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
        return _csv_row(feed(), separator)
    except csv.Error:
        raise source.error(
            "a quote is opened and never closed. Close or remove it.", number
        ) from None


def declared_separator(source: Source) -> str | None:
    """The separator in a first line such as `sep=;`, which Excel reads and writes."""
    found = _DECLARED.match(source.data)
    return found[1].decode() if found else None
