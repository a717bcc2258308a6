"""Long tables: a row for each node, with or without a column of labels."""

import numpy as np

from mpicons.errors import counted
from mpicons.io.tables.labels import first_repeat, is_decimal, label_array, unescaped
from mpicons.io.tables.names import axis_of, is_key_name, is_row_number_name, matching
from mpicons.io.tables.numbers import is_missing, is_number
from mpicons.io.tables.source import listed, shown
from mpicons.io.tables.table import Table
from mpicons.io.values.join import Join, join
from mpicons.io.values.request import Request, Values

Key = tuple[int, Join]  # the column of labels, and the nodes that they mean

_MOST_KEYS = 8


def find_key(table: Table, request: Request) -> Key | None:
    """The column that names the nodes, though perhaps with faults; None if there is none."""

    def joined(column: int) -> Key:
        if request.nodes.labels.dtype == object:  # both `1` and `1.0` could be among them
            labels = label_array(table.texts(column))
        else:
            labels = table.labels([column], complete=False)[:, 0]
        return column, join(labels, request.nodes, table.heading(column))

    if request.key and (matching(table.names, request.key) or not request.key_is_graphs):
        return joined(table.find(request.key, "--key"))
    if table.width == 1:
        return None
    wanted = {i for name in request.columns for i in matching(table.names, name)}
    if table.header is None:
        wanted |= {int(name) - 1 for name in request.columns if name in ("1", "2")}
    free = [i for i in range(table.width) if i not in wanted]
    named = [i for i in free if is_key_name(table.heading(i))]
    counters = [i for i in free[:1] if table.header and is_row_number_name(table.heading(i))]
    counters = [i for i in counters if table.preview(i)[0] in ("0", "1")]
    plain = [i for i in free if i not in named and i not in counters]
    others = [i for i in plain if i == len(counters) or not table.is_numeric(i)]

    tried: list[Key] = []
    for tier in (named, others, counters):
        # Row numbers are the last resort, and no excuse for a faulty column of labels.
        if tier is counters and (named or any(_could_be_labels(table, key) for key in tried)):
            break
        keys = [joined(column) for column in tier[:_MOST_KEYS]]
        if perfect := [key for key in keys if key[1].perfect]:
            return _the_one(table, perfect)
        tried += keys
        if tier is named and any(key[1].hits for key in keys):
            break
    likely = [key for key in tried if key[0] in named or _could_be_labels(table, key)]
    if not any(key[1].hits for key in likely):  # the labels may be what is to be averaged
        own = [joined(i) for i in sorted(wanted) if is_key_name(table.heading(i))]
        likely += [key for key in own if key[1].perfect]
    return max(likely, key=lambda key: key[1].hits, default=None)


def _could_be_labels(table: Table, key: Key) -> bool:
    column, found = key
    if 2 * found.hits > len(found.ids):
        return True
    if found.labels.dtype != object:
        return table.header is None or first_repeat(found.labels) is None
    cells = table.preview(column)
    if any(map(is_decimal, cells)):
        return False
    if all(map(is_missing, cells)):
        return column == 0
    return column == 0 or first_repeat(found.labels) is None


def _the_one(table: Table, perfect: list[Key]) -> Key:
    direct = [key for key in perfect if key[1].attribute is None] or perfect
    if any(not np.array_equal(key[1].ids, direct[0][1].ids) for key in direct):
        raise table.error(
            f"each of the columns {listed([table.names[key[0]] for key in direct])} could hold "
            "the nodes' labels. Name the right one with --key."
        )
    return direct[0]


def long_values(table: Table, request: Request, key: Key | None) -> Values:
    source, n = request.source, request.n
    if key:
        if not key[1].perfect:
            table.labels([key[0]])  # refuses an empty cell in so many words
        key[1].require_perfect(source, table.line, "row")
    names = [unescaped(name) for name in table.names]
    if table.header is None and table.width == 1 + bool(key):
        names[table.width - 1 if not key or key[0] == 0 else 0] = "value"
    free = [i for i in range(table.width) if not key or i != key[0]]
    numeric = [i for i in free if any(map(is_number, table.preview(i)))]
    candidates = [i for i in numeric if not _is_bookkeeping(table, i)] or numeric
    if request.series:
        candidates = [i for i in candidates if not axis_of(table.heading(i))] or candidates
    if request.series and candidates:  # a step without values must be refused, not passed over
        empty = [i for i in free if table.heading(i) and all(map(is_missing, table.preview(i)))]
        candidates = sorted({*candidates, *(i for i in empty if i > candidates[0])})
    columns = request.choose(names, candidates or (free if len(free) == 1 else []), "column")
    array = table.numbers(columns)
    if not key and len(array) != n:
        raise source.error(
            f"there {'is' if len(array) == 1 else 'are'} {counted(len(array), 'row')} of values, "
            f"and the graph has {counted(n, 'node')}. Give one for each node, in node order or "
            "beside a column of labels (--key)."
        )
    ids = key[1].ids if key else np.arange(n)
    for row, i in np.argwhere(np.isnan(array))[:1]:
        node = shown(request.nodes.labels[ids[row]])
        place = f" in {table.describe(columns[i])}" if table.width > 1 else ""
        raise table.not_a_number(row, columns[i], f"the value of node {node}{place}")
    rounded = table.rounded(columns, array)
    values = np.empty(array.shape)
    values[ids] = array
    how = f"joined by {table.describe(key[0])}{key[1].through}" if key else request.in_node_order()
    notes = (f"values from {source.name}, {how}", *table.notes)
    return Values(tuple(names[i] for i in columns), values, notes).marked(rounded)


def _is_bookkeeping(table: Table, column: int) -> bool:
    """Is this a column of ids or row numbers, which nobody would average?"""
    name = table.heading(column)
    counter = table.header is not None and is_row_number_name(name) and (column == 0 or bool(name))
    return counter or is_key_name(name)
