"""Graph files. Each format has a module, imported only when a file needs it."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from mpicons.errors import require_choice
from mpicons.graph.csr import Graph
from mpicons.io.tables.source import FilePath, Source

__all__ = ["FORMATS", "read_graph"]

_TABLES = ("edge-list", "coordinates", "dense")
_MODULES = {
    "adjacency-list": "adjacency",
    "metis": "metis",
    "matrix-market": "matrix_market",
    "graphml": "graphml",
    "gml": "gml",
    "pajek": "pajek",
    "dimacs": "dimacs",
    "json": "node_link",
    "npz": "npz",
    "matpower": "matpower",
}
FORMATS = (*_TABLES, *_MODULES)


def read_graph(
    path: FilePath,
    *,
    format: str | None = None,
    edge_columns: Sequence[str | int] | None = None,
    coordinates: Sequence[str | int] | None = None,
    radius: float | None = None,
    geo: bool = False,
    key: str | None = None,
    decimal: str | None = None,
) -> Graph:
    """Read a graph file. The first note of the graph says how it was read."""
    from mpicons.io.graphs.detect import detect_format
    from mpicons.io.graphs.foreign import refuse_foreign

    if format is not None:
        require_choice("--format", format, FORMATS)
    source = Source(path, decimal)
    placing = {"--radius": radius, "--coordinates": coordinates, "--geo": geo or None}
    format_given = format is not None
    if format is None and edge_columns is None and radius is None:
        refuse_foreign(source)
    if format is None:
        format = detect_format(source, table=edge_columns is not None or radius is not None)
    if format is None and edge_columns is not None:
        format = "edge-list"
    if format is None and any(option is not None for option in placing.values()):
        format = "coordinates"
    foreign = {
        **({} if format == "edge-list" else {"--edge-columns": edge_columns}),
        **({} if format == "coordinates" else placing),
    }
    for flag, option in foreign.items():
        if option is not None:
            meant = "an edge list" if flag == "--edge-columns" else "a table of coordinates"
            raise source.error(
                f"{flag} applies to {meant}, and this file is read as {format}. "
                f"Leave {flag} out, or name another --format."
            )

    if format in _MODULES:
        graph: Graph = import_module(f"{__name__}.{_MODULES[format]}").read(source)
        return replace(graph, notes=(graph.notes[0], *source.notes, *graph.notes[1:]))
    if format == "coordinates":
        from mpicons.io.graphs.coordinates import read_coordinates

        return read_coordinates(source, coordinates, radius, geo, key)

    from mpicons.io.graphs.announced import announced_in
    from mpicons.io.graphs.dense import is_dense, read_dense
    from mpicons.io.graphs.edge_list import read_edge_list
    from mpicons.io.graphs.quoting import open_table

    table = open_table(source, edge_columns or ())
    if format == "dense" or (format is None and not announced_in(table).style and is_dense(table)):
        return read_dense(table)
    return read_edge_list(table, edge_columns, format_given)
