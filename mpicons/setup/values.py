"""From any form of values to the rows of the nodes that a rank owns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Floats, find
from mpicons.errors import InputError, did_you_mean
from mpicons.graph.csr import Nodes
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


def is_mapping(values: Any) -> bool:
    """A dict, or anything labelled in one dimension, such as a pandas Series."""
    return isinstance(values, Mapping) or (
        hasattr(values, "items") and getattr(values, "ndim", 0) == 1
    )


def as_floats(values: Any, axes: tuple[int, ...] = (1, 2)) -> Floats:
    """A float64 array, which may be the caller's own and so must not be changed."""
    try:
        array = np.asarray(values)
        texts = array.dtype == object and any(isinstance(item, str | bytes) for item in array.flat)
        if array.dtype.kind in "biufO" and array.ndim in axes and not texts:
            if isinstance(values, np.ndarray) and hasattr(values, "mask"):
                return np.ma.filled(values.astype(float), np.nan)
            return array.astype(float, copy=False)
        found = f"an array of shape {array.shape} and type {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        found = f"not an array of numbers ({error})"
    raise InputError(f"The values are {found}. Give real numbers, a row for each node.")


def require_finite(rows: Floats, labels: Array) -> Floats:
    if 0 in rows.shape[1:]:
        raise InputError("The values are empty. Give at least one for each node.")
    if not np.isfinite(rows).all():
        where = tuple(np.argwhere(~np.isfinite(rows))[0])
        raise InputError(
            f"Node {labels[where[0]]} has the value {rows[where]}. Give finite values."
        )
    return rows


def _by_label(values: Any, labels: Array) -> Floats:
    names = labels.tolist()
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"Node {missing[0]!r} has no value ({len(missing):,} in all). Give one for every node."
        )
    return as_floats([values[name] for name in names])


def own_rows(placement: Placement, values: Any, labels: Array, whole_ok: bool) -> Floats:
    """Local. From this rank's rows in the order of `labels`, a mapping, or every node's rows."""
    n_owned, counts = len(labels), {placement.n_nodes, placement.origin.n_ids}
    if is_mapping(values):
        rows = _by_label(values, labels)
        if len(values) not in (n_owned, *counts):
            raise InputError(
                f"There are values for {len(values):,} labels, but the graph has "
                f"{placement.n_nodes:,} nodes. Give those of all the nodes, or of this rank's."
            )
        return require_finite(rows, labels)
    rows = as_floats(values)
    return require_finite(pick_own(placement, rows, whole_ok), labels)


def pick_own(placement: Placement, rows: Floats, whole_ok: bool) -> Floats:
    n_owned = len(placement.ids)
    if len(rows) == n_owned:
        return rows
    if whole_ok and len(rows) == placement.origin.n_ids:
        return rows[placement.ids]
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
    source: Any, key: str | None, columns: Sequence[str], series: bool, decimal: str | None
) -> Callable[[Nodes], "Values"]:
    from mpicons.io import values as files

    if source is None and columns:
        return lambda nodes: files.attribute_values(nodes, columns)
    if isinstance(source, str | os.PathLike):
        if not os.path.exists(source):
            raise InputError(
                f"--values {source}: there is no such file, and it is none of {', '.join(STARTS)}."
                + did_you_mean(str(source), STARTS)
            )
        read = files.read_series if series else files.read_values
        return lambda nodes: read(Path(source), nodes, key=key, columns=columns, decimal=decimal)

    def convert(nodes: Nodes) -> "Values":
        rows = _by_label(source, nodes.labels) if is_mapping(source) else as_floats(source)
        if is_mapping(source) and len(source) > len(rows):
            known = set(nodes.labels.tolist())
            stray = next((name for name, _ in source.items() if name not in known), None)
            raise InputError(f"There is a value for {stray!r}, which is not a node. Remove it.")
        if len(rows) != len(nodes.labels):
            raise InputError(
                f"There are {len(rows):,} rows of values for {len(nodes.labels):,} nodes. "
                "Give a row for each node."
            )
        return files.Values((), require_finite(rows, nodes.labels), ())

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
        reader = _reader(
            source, key or placement.options.key, columns, series, placement.options.decimal
        )
        if placement.nodes is None:
            found = reader(Nodes(kept))
        else:
            found = _join(placement.nodes(), kept, reader)
        return [(found.array[find(kept, ids)], found.names, found.notes) for ids in everyones]

    return team.scatter(team.on_root(read))
