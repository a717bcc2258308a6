"""A trace of contacts: a table with a row for each time at which two nodes are linked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpicons.arrays import Ints, distinct
from mpicons.io.graphs.edge_columns import end_pairs, named_columns
from mpicons.io.graphs.odd_labels import refuse_broken_labels
from mpicons.io.graphs.quoting import open_table
from mpicons.io.tables.labels import Numbered
from mpicons.io.tables.names import folded, is_row_number_name, is_time_name
from mpicons.io.tables.source import Source, listed
from mpicons.io.tables.table import Table
from mpicons.io.trace_times import moment, slots_of

_TIME_WORD = re.compile(r"time|slot|^(ts|tick|frame|snapshot|second|minute)s?\b")
_FIX = "Give it a header that names the columns time, i and j."


@dataclass(frozen=True)
class Trace:
    table: Table
    ends: Numbered
    slots: Ints
    """For each row, from 0."""
    notes: list[str]


def read_trace(
    source: Source, edge_columns: Sequence[str | int] | None = None, others: Sequence[str] = ()
) -> Trace:
    """`others` are the names of columns that hold neither a time nor a node."""
    table = open_table(source, [*(edge_columns or ()), *others])
    if table.width < 3:
        raise table.error("a contact needs a time and two nodes. Give rows of time,i,j.")
    if not table.sample:
        raise table.error("there is a header but no contact. Add the rows.")
    columns = None if edge_columns is None else named_columns(table, edge_columns)
    times = _time_columns(table, columns or (), others)
    columns = columns or _end_columns(table, times, others)
    ends = table.numbered(columns)
    refuse_broken_labels(table, ends)
    slots, how = slots_of(table, times)
    if table.header is None and edge_columns is None and table.is_numeric(0):
        _require_time_first(table)
    used = {*times, *columns}
    rest = [name for i, name in enumerate(table.names) if i not in used and name not in others]
    when, who = (" and ".join(map(table.describe, some)) for some in (times, columns))
    layout = f"read contacts with the time in {when}, and the nodes in {who}"
    layout += f"; ignored {listed(rest)}" * bool(rest)
    return Trace(table, ends, slots, [layout, *table.notes, how])


def _time_columns(table: Table, ends: Sequence[int], others: Sequence[str]) -> list[int]:
    """One, or a date and a time of day."""
    free = [i for i in range(table.width) if i not in ends and table.names[i] not in others]
    if table.header is None:
        if len(free) == 1 or (free and free[0] == 0):
            return free[: 1 + _date_and_clock(table, free[:2])]
        raise table.error(f"it is not clear which column gives the time. {_FIX}")
    names = table.header[1]
    named = [i for i in free if is_time_name(names[i]) or _TIME_WORD.search(folded(names[i]))]
    if len(named) == 1 or _date_and_clock(table, named):
        return named
    numeric = [i for i in named if table.is_numeric(i)]
    spelt_out = (moment(table.preview(i)[0]) for i in named if i not in numeric)
    if len(numeric) == 1 and all(found and found.time() != found.min.time() for found in spelt_out):
        return numeric
    if named:
        raise table.error(
            f"each of {listed([names[i] for i in named])} could give the time of a contact. Keep "
            "one, with a row for every time at which the link exists."
        )
    raise table.error(f"none of the columns {listed(table.names)} is named as a time. {_FIX}")


def _date_and_clock(table: Table, columns: Sequence[int]) -> bool:
    cells = [table.preview(i)[0] for i in columns]
    return len(cells) == 2 and ":" in cells[1] and moment(" ".join(cells)) is not None


def _end_columns(table: Table, times: Sequence[int], others: Sequence[str]) -> list[int]:
    free = [i for i in range(table.width) if i not in times and table.names[i] not in others]
    if table.header is None and len(free) >= 2:
        return free[:2]
    names = [table.heading(i) if i in free else "" for i in range(table.width)]
    if len(pairs := end_pairs(names)) == 1:
        return list(pairs[0])
    if len(free := [i for i in free if not is_row_number_name(names[i])]) == 2:
        return free
    raise table.error(f"it is not clear which of {listed(table.names)} are the nodes. {_FIX}")


def _require_time_first(table: Table) -> None:
    """Rows without a header may as well be `i j time`, or hold a word between time and nodes."""
    first, second, third = table.numbered([0, 1, 2]).ids

    def overlap(one: Ints, other: Ints) -> float:
        either = len(distinct(np.concatenate([one, other])))
        return (len(distinct(one)) + len(distinct(other)) - either) / either

    before, after = overlap(first, second), overlap(second, third)
    better = before > 2 * after or (before and (second == third).any())
    unlike = table.is_numeric(1) != table.is_numeric(2) and not after
    if (better and not (first == second).any()) or unlike:
        raise table.error(f"the second and third columns may not be the two nodes. {_FIX}")
