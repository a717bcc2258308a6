"""The numbers to average: from a table, an array, or the graph's own attributes."""

from collections.abc import Sequence

from mpicons.graph.csr import Nodes
from mpicons.io.tables.source import FilePath, Source
from mpicons.io.values.arrays import array_values
from mpicons.io.values.attributes import attribute_values
from mpicons.io.values.request import Request, Values
from mpicons.io.values.sentinels import warn_of_sentinels
from mpicons.io.values.tables import table_values

__all__ = ["Values", "attribute_values", "read_series", "read_values"]


def read_values(
    path: FilePath,
    nodes: Nodes,
    *,
    key: str | None = None,
    columns: Sequence[str] = (),
    decimal: str | None = None,
) -> Values:
    """The chosen columns of a file, or its only one, with a row for each node."""
    return _read(Request(Source(path, decimal), nodes, key, tuple(columns), series=False))


def read_series(
    path: FilePath,
    nodes: Nodes,
    *,
    key: str | None = None,
    columns: Sequence[str] = (),
    decimal: str | None = None,
) -> Values:
    """The chosen time steps of a file, or all of them, with a row for each node."""
    return _read(Request(Source(path, decimal), nodes, key, tuple(columns), series=True))


def _read(request: Request) -> Values:
    source = request.source
    binary = source.is_npy or (source.is_zip and not source.is_workbook)
    values = array_values(request) if binary else table_values(request)
    warn_of_sentinels(values, request.nodes.labels, source.name, together=request.series)
    return values
