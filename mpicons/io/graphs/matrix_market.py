"""Matrix Market files, in coordinate or array form."""

from itertools import islice

import numpy as np

from mpicons.graph.csr import Graph
from mpicons.graph.limits import require_room
from mpicons.io.graphs.entries import Entries, require_square
from mpicons.io.graphs.records import Records, out_of_range, require_count
from mpicons.io.tables.numbers import whole_number
from mpicons.io.tables.source import Source

_NUMBERS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read(source: Source) -> Graph:
    return read_entries(source).to_graph(source)


def read_entries(source: Source) -> Entries:
    form, field, symmetry = _banner(source)
    kind = f"Matrix Market ({form}, {field}, {symmetry})"
    mirror = _MIRRORS[symmetry]
    line, words = _size_line(source, 3 if form == "coordinate" else 2)
    sizes = [size for size in map(whole_number, words) if size is not None]
    if len(sizes) != len(words) or len(sizes) != (3 if form == "coordinate" else 2):
        wanted = "rows, columns and entries" if form == "coordinate" else "rows and columns"
        raise source.error(f"the size line is missing. Give the numbers of {wanted}.", line)
    require_square(source, sizes[:2], line)
    size = sizes[0]
    records = Records(source, line + 1, "%")

    if form == "array":
        _, numbers = records.parse(0, _NUMBERS[field])
        claimed = size * (size + mirror) // 2 if mirror else size * size
        require_count(source, line, claimed, len(numbers), "entry", "entries")
        for record in np.flatnonzero(~np.isfinite(numbers).all(axis=1))[:1]:
            raise source.error("this is not a finite number. Correct it.", records.line_of(record))
        kept = np.flatnonzero(numbers.any(axis=1))
        if mirror:  # the lower triangle, column by column
            cols, rows = (index[kept] for index in np.triu_indices(size, int(mirror < 0)))
        else:
            cols, rows = np.divmod(kept, size)
        values = None if field == "complex" else numbers[kept, 0]
        return Entries(size, rows, cols, values, kind, first=1, mirror=mirror)

    require_room(source.name, size, min(sizes[2], len(source.data)))
    count = _NUMBERS[field]
    if field == "pattern":  # some collections add weights and leave the banner as it was
        count = int(len(next(iter(records), (0, []))[1]) == 3)
    ends, numbers = records.parse(2, count)
    require_count(source, line, sizes[2], len(ends), "entry", "entries")
    if len(ends) and (ends.min() < 1 or ends.max() > size):
        record, side = np.argwhere((ends < 1) | (ends > size))[0]
        raise source.error(out_of_range(ends[record, side], size), records.line_of(record))
    values = numbers[:, 0] if count == 1 else None
    rows, cols = ends[:, 0] - 1, ends[:, 1] - 1
    return Entries(size, rows, cols, values, kind, 1, mirror=mirror, line_of=records.line_of)


def _size_line(source: Source, length: int) -> tuple[int, list[str]]:
    """The first record, or the comment just above it if only that can be the size line."""
    records = Records(source, 1, "%")
    line, words = next(iter(records), (1, []))
    above = [(n, text) for n, text in islice(source.lines(), line - 1) if text.strip()]
    comment = above[-1][1].replace("%", " ").split() if above else []
    if not _is_square_size(comment, length):
        return line, words
    if _is_square_size(words, length):
        count = sum(1 for _ in records)
        if words[-1] == str(count - 1) or comment[-1] != str(count) or words == comment:
            return line, words
    return above[-1][0], comment


def _is_square_size(words: list[str], length: int) -> bool:
    whole = all(whole_number(word) is not None for word in words)
    return len(words) == length and whole and words[0] == words[1]


def _banner(source: Source) -> list[str]:
    line, text = next(((n, text) for n, text in source.lines() if text.strip()), (1, ""))
    match text.lower().lstrip("% \t").split():
        case ["matrixmarket", "matrix", "coordinate" | "array" as form, field, symmetry, *_]:
            if field in _NUMBERS and symmetry in _MIRRORS and (form, field) != ("array", "pattern"):
                return [form, field, symmetry]
    raise source.error(
        "a Matrix Market file starts with a line such as '%%MatrixMarket matrix coordinate real "
        "general'. Correct this one, or name another --format.",
        line,
    )
