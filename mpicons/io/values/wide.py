"""Wide tables: a column for each node, and a row for each reading."""

import numpy as np

from mpicons.errors import counted
from mpicons.io.tables.labels import cell_labels, is_integer, unescaped
from mpicons.io.tables.names import is_row_number_name, is_time_name, matching
from mpicons.io.tables.numbers import is_number, is_text
from mpicons.io.tables.source import shown
from mpicons.io.tables.table import Table
from mpicons.io.values.join import Join, join
from mpicons.io.values.readings import read_cells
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
    notes: tuple[str, ...] = ()
    labelled = _has_labels(table, header, lead)
    if labelled:
        table = table.headed()
    if labelled and (header.hits or not request.nodes.numbered or len(header.ids) != n):
        notes = header.require_fit(request, lambda _: top_line, "column", repeats=False)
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

    names = _row_names(table, lead)
    if request.rules.gaps.allowed and (footers := _count_footers(table, names, lead)):
        names = names[:-footers]
        notes += (f"skipped {counted(footers, 'line')} of text under the table",)
    further = {name: found[0] for name in request.also if (found := matching(names, name))}
    free = [row for row in range(len(names)) if row not in further.values()]
    # A narrow table without the nodes' labels could be a faulty one with a row for each node.
    alike = (labelled and header.fits(request.rules)) or header.perfect or n > 16
    rows = request.choose(names, free, "row", alike)
    known = np.flatnonzero(ids >= 0)

    def subject(_: int, column: int) -> str:
        return f"the value of node {shown(request.nodes.labels[ids[column - lead]])}"

    wanted = np.array([*rows, *further.values()])
    readings = read_cells(table, request, wanted, (lead + known).tolist(), subject)
    placed = readings.transposed().placed(ids[known], n, request.rules.combine, "column")
    array, more = placed.array[:, : len(rows)], dict(zip(further, placed.array.T[len(rows) :]))
    note = f"values from {source.name}, a column for each node, {how}"
    notes = (note, *notes, *placed.notes, *table.notes)
    chosen = tuple(names[row] for row in rows)
    return Values(chosen, array, notes, placed.rounded, more).marked(bool(readings.exact))


def _row_names(table: Table, lead: int) -> list[str]:
    naming = [
        table.texts(i)
        for i in range(lead)
        if not is_row_number_name(table.heading(i)) or not table.is_numeric(i)
    ]
    return [
        unescaped(" ".join(parts).strip()) or f"row {row + 1}"
        for row, parts in enumerate(zip(*naming or [[""] * table.count_rows()]))
    ]


def _count_footers(table: Table, names: list[str], lead: int) -> int:
    """Words under rows that begin with times are a remark, and not a step with no readings."""
    if not lead or not names[0][0].isdigit():
        return 0
    count = 0
    for row in range(len(names) - 1, 0, -1):
        if names[row][0].isdigit() or any(table.texts(i)[row] for i in range(lead, table.width)):
            break
        count += 1
    return count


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
