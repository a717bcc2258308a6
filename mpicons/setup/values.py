"""From any form of values to the rows of the nodes that a rank owns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Floats, find
from mpicons.errors import InputError, did_you_mean
from mpicons.graph.csr import Nodes
from mpicons.setup.floats import Rounded, as_floats, require_finite
from mpicons.setup.labelled import (
    by_label,
    chosen_columns,
    has_default_index,
    is_frame,
    is_mapping,
)
from mpicons.setup.placement import Placement

if TYPE_CHECKING:
    from mpicons.io.values import Values

STARTS = ("slope", "spike", "random")


def start_values(placement: Placement, kind: str, seed: int) -> Floats:
    """Collective. One of `STARTS`, made by each rank for its own nodes."""
    ids = placement.ids
    if kind == "random":
        return seeded.uniform(seed, seeded.Purpose.VALUES, ids)[:, 0]
    if kind == "spike":
        tickets = seeded.draw(seed, seeded.Purpose.SPIKE, ids)
        return (tickets == max(placement.team.allgather(tickets.max(initial=0)))) + 0.0
    if placement.coordinates is None:
        return ids / placement.origin.n_ids
    return sum(placement.coordinates.T, start=np.zeros(len(ids)))


def _goes_by_label(values: Any, placement: Placement) -> bool:
    """A DataFrame's default index holds labels only if it lists exactly the graph's own."""
    if not is_frame(values):
        return is_mapping(values)
    origin = placement.origin
    return not has_default_index(values) or (origin.zero_based and len(values) == origin.n_ids)


def _keyed(frame: Any, placement: Placement, key: str | None, columns: Sequence[str]) -> Any:
    options = placement.options
    if key is None and (options.radius is None or options.key in list(frame.columns)):
        key = options.key  # else it was meant for the table of positions
    return chosen_columns(frame, key, columns)


def own_rows(placement: Placement, values: Any, labels: Array, whole_ok: bool) -> Floats:
    """Local. From this rank's rows in the order of `labels`, labelled rows, or every node's."""
    if is_frame(values):
        values = _keyed(values, placement, None, ())
    if not _goes_by_label(values, placement):
        return require_finite(pick_own(placement, as_floats(values), whole_ok), labels)
    rows = by_label(values, labels, others_ok=True)
    if len(values) not in (len(labels), placement.n_nodes, placement.origin.n_ids):
        raise InputError(
            f"There are values for {len(values):,} labels, but the graph has "
            f"{placement.n_nodes:,} nodes. Give those of all the nodes, or of this rank's."
        )
    return require_finite(rows, labels)


def own_series(placement: Placement, series: Any, labels: Array, whole_ok: bool) -> Floats:
    """Local. (n_owned, steps, ...), from a column for each node, or from labelled steps."""
    if is_frame(series):
        return own_rows(placement, series.T, labels, whole_ok)
    if isinstance(series, list | tuple) and any(is_mapping(s) or is_frame(s) for s in series):
        steps = [own_rows(placement, step, labels, whole_ok) for step in series]
        rows = as_floats(steps, (2, 3)).swapaxes(0, 1)
        return rows.view(Rounded) if any(isinstance(s, Rounded) for s in steps) else rows
    rows = as_floats(series, (2, 3)).swapaxes(0, 1)
    return require_finite(pick_own(placement, rows, whole_ok), labels)


def pick_own(placement: Placement, rows: Floats, whole_ok: bool) -> Floats:
    n_owned = len(placement.ids)
    if len(rows) == n_owned:
        return rows
    if whole_ok and len(rows) == placement.origin.n_ids:
        return rows[placement.ids]
    if whole_ok and len(rows) == placement.n_nodes:
        return rows[placement.positions]
    raise InputError(
        f"Rank {placement.team.rank} gave {len(rows):,} rows of values but owns {n_owned:,} nodes. "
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
    placement: Placement, source: Any, key: str | None, columns: Sequence[str], series: bool
) -> Callable[[Nodes], "Values"]:
    from mpicons.io import values as files

    options = placement.options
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
        source = _keyed(source, placement, key, columns)
    elif columns:
        raise InputError(
            "columns= picks from a file or a DataFrame, and these values are neither. Leave it out."
        )

    def convert(nodes: Nodes) -> "Values":
        if _goes_by_label(source, placement):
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
    placement: Placement,
    source: Any,
    *,
    seed: int = 0,
    key: str | None = None,
    columns: Sequence[str] = (),
    series: bool = False,
) -> tuple[Floats, tuple[str, ...], tuple[str, ...]]:
    """Collective. The owned rows, column names and notes of the values that rank 0 names."""
    team = placement.team
    start = team.broadcast(source if isinstance(source, str) and source in STARTS else None)
    if start is not None:
        if columns or series:
            raise InputError(f"--values {start} has no columns or time steps. Name a file.")
        return start_values(placement, start, seed), ("value",), ()
    everyones = team.gather(placement.ids)

    def read() -> list[tuple[Floats, tuple[str, ...], tuple[str, ...]]]:
        kept = np.sort(np.concatenate(everyones))
        reader = _reader(placement, source, key, columns, series)
        if placement.nodes is None:
            found = reader(Nodes(kept))
        else:
            found = _join(placement.nodes(), kept, reader)
        rows = found.array.view(Rounded) if found.rounded else found.array
        return [(rows[find(kept, ids)], found.names, found.notes) for ids in everyones]

    return team.scatter(team.on_root(read))
