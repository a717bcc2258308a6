"""Wide tables: a column for each node, and a row for each reading."""

import numpy as np

from mpicons.errors import counted
from mpicons.io.tables.labels import cell_labels, is_integer, unescaped
from mpicons.io.tables.names import is_row_number_name, is_time_name, matching
from mpicons.io.tables.numbers import is_number, is_text
from mpicons.io.tables.source import shown
from mpicons.io.tables.table import Table
from mpicons.io.values.join import Join, join
from mpicons.io.values.request import Request, Values


def join_header(table: Table, request: Request) -> Join:
    """The first row matched with the nodes, less its leading columns of times or names."""
    top = (table.header or table.sample[0])[1]
    heading = request.key or ""
    whole = join(cell_labels(top), request.nodes, heading)
    lead = 0
    while lead < min(3, table.width - 1) and whole.ids[lead] < 0:
        name = top[lead]
        spare = lead == 0 and table.width == request.n + 1 and not is_number(name)
        cells = [row[lead] for _, row in table.sample[0 if table.header else 1 :]] or [name]
        if not (
            spare or is_time_name(name) or is_row_number_name(name) or all(map(is_text, cells))
        ):
            break
        lead += 1
    return join(cell_labels(top[lead:]), request.nodes, heading) if lead else whole


def wide_values(table: Table, request: Request, header: Join) -> Values:
    source, n = request.source, request.n
    lead = table.width - len(header.ids)
    top_line = (table.header or table.sample[0])[0]
    labelled = _has_labels(table, header, lead)
    if labelled:
        table = table.headed()
    if labelled and (header.hits or not request.nodes.numbered or len(header.ids) != n):
        header.require_perfect(source, lambda _: top_line, "column")
        ids, how = header.ids, f"joined by the labels in the header{header.through}"
    elif len(header.ids) == n and (request.nodes.numbered or len(table.sample) == 1):
        ids, how = np.arange(n), request.in_node_order()
        if labelled:
            how += ", since no label in the header is a node's"
    else:
        raise source.error(
            f"the table has {counted(len(header.ids), 'column')} of values with no header, and the "
            f"graph has {counted(n, 'node')}. Put the nodes' labels in a first row."
        )
    if request.key and not request.key_is_graphs and not matching(table.names[:lead], request.key):
        raise source.error("this table has a column for each node, not a row. Leave --key out.")

    array = table.numbers(range(lead, table.width))
    naming = [
        i
        for i in range(lead)
        if not is_row_number_name(table.heading(i)) or not table.is_numeric(i)
    ]
    names = [
        unescaped(" ".join(parts).strip()) or f"row {row + 1}"
        for row, parts in enumerate(zip(*map(table.texts, naming), [""] * len(array)))
    ]
    # A narrow table without the nodes' labels could be a faulty one with a row for each node.
    rows = request.choose(names, range(len(names)), "row", alike=header.perfect or n > 16)
    array = array[rows]
    for i, column in np.argwhere(np.isnan(array))[:1]:
        node = shown(request.nodes.labels[ids[column]])
        raise table.not_a_number(rows[i], lead + column, f"the value of node {node}")
    rounded = table.rounded(range(lead, table.width), array, rows)
    values = np.empty((n, len(rows)))
    values[ids] = array.T
    note = f"values from {source.name}, a column for each node, {how}"
    return Values(tuple(names[row] for row in rows), values, (note, *table.notes)).marked(rounded)


def _has_labels(table: Table, header: Join, lead: int) -> bool:
    """Is the first row a header, though it may be all numbers?"""
    if table.header:
        return True
    top = table.sample[0][1][lead:]
    if len(table.sample) == 1:
        return False
    if header.perfect or 2 * sum(map(is_text, top)) > len(top):
        return True
    if lead and is_time_name(table.sample[0][1][0]):
        return True
    if len(set(header.ids.tolist()) - {-1}) >= max(0.75 * len(top), 3):
        return True
    if not all(map(is_integer, top)) or len(set(top)) < len(top):
        return False
    below = table.headed().numbers(range(lead, table.width))
    below = below[np.isfinite(below)]
    numbers = [float(cell) for cell in top]
    apart = len(below) > 0 and (min(numbers) > 2 * below.max() > 0)
    if header.hits or apart or (below != np.floor(below)).any():
        return True
    raise table.error(
        "this row could hold labels or values, and none of its numbers is a node's label. "
        "Put the graph's labels in the first row.",
        0,
    )
