"""What a gap in the readings means, and refusing readings that leave nothing to average."""

import numpy as np

from mpicons.aggregates.base import Readings
from mpicons.arrays import Flags, Floats
from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError
from mpicons.solve.requests import Request


def held(series: Floats, before: Floats | None) -> Floats:
    """Each gap filled with the node's last reading, which may be from `before` the series."""
    if before is None or before.shape != series.shape[1:]:
        before = np.full(series.shape[1:], np.nan)
    series = np.concatenate([before[None], series])
    steps = np.arange(len(series))[:, None, None]
    latest = np.maximum.accumulate(np.where(np.isnan(series), 0, steps), axis=0)
    return np.take_along_axis(series, latest, axis=0)[1:]


def readings_of(request: Request, values: Floats) -> Readings:
    """`values` are the request's, or those with some gaps filled."""
    weights = request.weights
    if request.has_gaps:
        gaps = np.isnan(values)
        values = np.where(gaps, 0.0, values)
        if request.options.missing != "zero":
            weights = np.where(gaps, 0.0, 1.0 if weights is None else weights)
    return Readings(values, weights, request.rounded_input)


def silent_steps(graph: DistributedGraph, request: Request) -> Flags:
    """Neighbor-collective. The steps of a series in which no node has a reading.

    Weights that are all 0 are refused, and so is a column with no reading outside a series.
    """
    assert request.aggregate is not None
    if request.weights is None and not request.has_gaps:
        return np.zeros(len(request.values) if request.tracking else 0, bool)
    weighs = np.ones((1, 1), bool) if request.weights is None else request.weights > 0
    counts = ~np.isnan(request.values) & (weighs | (request.options.missing == "zero"))
    mine = np.append(counts.any(axis=-2), weighs.any())
    found = graph.halo.maximum(mine.astype(float)) > 0
    if not found[-1]:
        raise InputError("The weights of --weight-by are all 0. Give some node a positive one.")
    if request.tracking:
        return np.asarray(~found[:-1].reshape(len(request.values), -1).any(axis=1))
    if request.aggregate.needs_a_reading and not found.all():
        which = f"Column {found.argmin() + 1} has" if len(found) > 2 else "The values have"
        weighted = " with a positive weight" * (request.weights is not None)
        raise InputError(f"{which} no reading{weighted} at any node. Give one, or leave it out.")
    return np.zeros(0, bool)
