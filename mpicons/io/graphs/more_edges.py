"""Several tables of edges that make one graph, as a grid's lines and transformers do."""

from collections.abc import Mapping, Sequence

from mpicons.errors import counted
from mpicons.graph.csr import Graph
from mpicons.io.graphs.announced import announced_in
from mpicons.io.graphs.dense import is_dense
from mpicons.io.graphs.detect import detect_format
from mpicons.io.graphs.edge_columns import end_pairs
from mpicons.io.graphs.edge_list import Listing, graph_of_listings, list_edges
from mpicons.io.graphs.foreign import refuse_foreign
from mpicons.io.graphs.quoting import open_table
from mpicons.io.tables.names import matching
from mpicons.io.tables.source import Source
from mpicons.io.tables.table import Table


def read_tables(
    sources: Sequence[Source],
    edge_columns: Sequence[str | int] | None,
    format_given: bool,
    rates: Mapping[str, str],
) -> Graph:
    """`edge_columns` has a pair for each table, or one for the first and for those like it."""
    given = list(edge_columns or ())
    if len(given) not in (0, 2, 2 * len(sources)):
        raise sources[0].error(
            f"--edge-columns names {counted(len(given), 'column')}. Name two, or with --more-edges "
            f"two for each of the {len(sources)} tables in turn."
        )
    listings: list[Listing] = []
    for number, source in enumerate(sources):
        own = given[2 * number : 2 * number + 2]
        columns = own or given
        if not format_given:
            refuse_foreign(source)
            _refuse_format(source, detect_format(source, table=bool(columns or rates)))
        table = open_table(source, [*columns, *rates.values()])
        if columns and not own and not _share_columns(table, listings[0].table, columns):
            columns = []
        if not (format_given or columns or rates or announced_in(table).style) and is_dense(table):
            _refuse_format(source, "a matrix")
        listings.append(list_edges(table, columns or None, format_given, rates))
    return graph_of_listings(listings)


def _share_columns(table: Table, first: Table, columns: Sequence[str | int]) -> bool:
    named = table.header and all(matching(table.names, str(name)) for name in columns)
    alike = table.names == first.names
    by_position = all(str(name).isdigit() for name in columns) and not end_pairs(table.names)
    return bool(named or alike or (by_position and table.width == first.width))


def _refuse_format(source: Source, format: str | None) -> None:
    if format is not None:
        raise source.error(
            f"--more-edges joins tables of edges, and this file is read as {format}. "
            "Save its edges as CSV, or give --format edge-list if it is such a table."
        )
