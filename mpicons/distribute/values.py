"""From any form of values to the rows of the nodes that a rank owns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Floats, find
from mpicons.distribute.floats import Gaps, Rounded, as_floats, require_finite
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.labelled import (
    by_label,
    chosen_columns,
    has_default_index,
    is_frame,
    is_mapping,
)
from mpicons.errors import InputError, did_you_mean
from mpicons.graph.csr import Nodes

if TYPE_CHECKING:
    from mpicons.io.values import Values

STARTS = ("slope", "spike", "random")


def start_values(graph: DistributedGraph, kind: str, seed: int) -> Floats:
    """Collective. One of `STARTS`, made by each rank for its own nodes."""
    ids = graph.block.ids
    if kind == "random":
        return seeded.uniform(seed, seeded.Purpose.VALUES, ids)[:, 0]
    if kind == "spike":
        tickets = seeded.draw(seed, seeded.Purpose.SPIKE, ids)
        return (tickets == max(graph.team.allgather(tickets.max(initial=0)))) + 0.0
    if (coordinates := graph.block.node_data.get("coordinates")) is None:
        return ids / graph.origin.n_ids
    return sum(coordinates.T, start=np.zeros(len(ids)))


def _goes_by_label(values: Any, graph: DistributedGraph) -> bool:
    """A DataFrame's default index holds labels only if it lists exactly the graph's own."""
    if not is_frame(values):
        return is_mapping(values)
    origin = graph.origin
    return not has_default_index(values) or (origin.zero_based and len(values) == origin.n_ids)


def _keyed(frame: Any, graph: DistributedGraph, key: str | None, columns: Sequence[str]) -> Any:
    options = graph.options
    if key is None and (options.radius is None or options.key in list(frame.columns)):
        key = options.key  # else it was meant for the table of positions
    return chosen_columns(frame, key, columns)


def to_caller(graph: DistributedGraph, rows: Array) -> Array:
    """From the block's order to that of `Network.labels`, which differs after `from_local`."""
    place = graph.block.node_data.get("place")
    return rows if place is None else rows[np.argsort(place)]


def own_rows(graph: DistributedGraph, values: Any, gaps: Gaps = Gaps()) -> Floats:
    """Local. The block's rows, from this rank's, from labelled rows, or from every node's."""
    if is_frame(values):
        values = _keyed(values, graph, None, ())
    if not _goes_by_label(values, graph):
        return require_finite(pick_own(graph, as_floats(values)), graph.labels)
    rows = by_label(values, graph.labels, others_ok=True)
    if len(values) not in (len(rows), graph.n_nodes, graph.origin.n_ids):
        raise InputError(
            f"There are values for {len(values):,} labels, but the graph has "
            f"{graph.n_nodes:,} nodes. Give those of all the nodes, or of this rank's."
        )
    return require_finite(rows, graph.labels)


def own_series(graph: DistributedGraph, series: Any, gaps: Gaps = Gaps()) -> Floats:
    """Local. (steps, n_owned, ...), from a column for each node, or from labelled steps."""
    if is_frame(series):
        return own_rows(graph, series.T).T
    if isinstance(series, list | tuple) and any(is_mapping(s) or is_frame(s) for s in series):
        steps = [own_rows(graph, step) for step in series]
        rows = as_floats(steps, (2, 3))
        return rows.view(Rounded) if any(isinstance(step, Rounded) for step in steps) else rows
    by_node = pick_own(graph, as_floats(series, (2, 3)).swapaxes(0, 1))
    return require_finite(by_node, graph.labels).swapaxes(0, 1)


def pick_own(graph: DistributedGraph, rows: Floats, whole_ok: bool = True) -> Floats:
    """The block's rows, from this rank's in the caller's order, or from every node's."""
    n_owned, place = graph.block.n_owned, graph.block.node_data.get("place")
    if len(rows) == n_owned:
        return rows if place is None else rows[np.argsort(np.argsort(place))]
    if whole_ok and place is None and len(rows) in (graph.origin.n_ids, graph.n_nodes):
        return rows[graph.positions if len(rows) == graph.n_nodes else graph.block.ids]
    raise InputError(
        f"Rank {graph.team.rank} gave {len(rows):,} rows of values but owns {n_owned:,} nodes. "
        "Give a row for each of `net.labels`."
    )


def _join(nodes: Nodes, kept: Array, read: Callable[[Nodes], "Values"]) -> "Values":
    """Values for the kept nodes, from a source that covers all the nodes or just those."""
    try:
        whole = read(nodes)
        return replace(whole, array=whole.array[kept])
    except InputError as error:
        if len(kept) == len(nodes.labels):
            raise
        attributes = {name: column[kept] for name, column in nodes.attributes.items()}
        try:
            return read(Nodes(nodes.labels[kept], nodes.numbered, attributes))
        except InputError:
            raise error from None


def _reader(
    graph: DistributedGraph, source: Any, key: str | None, columns: Sequence[str], series: bool
) -> Callable[[Nodes], "Values"]:
    from mpicons.io import values as files

    options = graph.options
    if source is None and columns:
        return lambda nodes: files.attribute_values(nodes, columns)
    if isinstance(source, str | os.PathLike):
        if not os.path.exists(source):
            raise InputError(
                f"--values {source}: there is no such file, and it is none of {', '.join(STARTS)}."
                + did_you_mean(str(source), STARTS)
            )
        read = files.read_series if series else files.read_values
        return lambda nodes: read(
            Path(source), nodes, key=key or options.key, columns=columns, decimal=options.decimal
        )
    if is_frame(source):
        source = _keyed(source, graph, key, columns)
    elif columns:
        raise InputError(
            "columns= picks from a file or a DataFrame, and these values are neither. Leave it out."
        )

    def convert(nodes: Nodes) -> "Values":
        if _goes_by_label(source, graph):
            rows = by_label(source, nodes.labels, others_ok=False)
        else:
            rows = as_floats(source)
        if len(rows) != len(nodes.labels):
            raise InputError(
                f"There are {len(rows):,} rows of values for {len(nodes.labels):,} nodes. "
                "Give a row for each node."
            )
        return files.Values(tuple(columns), require_finite(rows, nodes.labels), ())

    return convert


def scatter(
    graph: DistributedGraph,
    source: Any,
    *,
    seed: int = 0,
    key: str | None = None,
    columns: Sequence[str] = (),
    series: bool = False,
    gaps: Gaps = Gaps(),
    also: Sequence[str] = (),
) -> tuple[Floats, tuple[str, ...], tuple[str, ...]]:
    """Collective. The owned rows, column names and notes of the values that rank 0 names."""
    team = graph.team
    start = team.broadcast(source if isinstance(source, str) and source in STARTS else None)
    if start is not None:
        if columns or series:
            raise InputError(f"--values {start} has no columns or time steps. Name a file.")
        return start_values(graph, start, seed), ("value",), ()
    everyones = team.gather(graph.block.ids)

    def read() -> list[tuple[Floats, tuple[str, ...], tuple[str, ...]]]:
        kept = np.sort(np.concatenate(everyones))
        reader = _reader(graph, source, key, columns, series)
        if graph.origin.nodes is None:
            found = reader(Nodes(kept))
        else:
            found = _join(graph.origin.nodes(), kept, reader)
        rows = found.array.view(Rounded) if found.rounded else found.array
        return [(rows[find(kept, ids)], found.names, found.notes) for ids in everyones]

    return team.scatter(team.on_root(read))
