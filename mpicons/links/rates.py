"""The chance of a fault on each link: one number for all, or a column of the edge table."""

from dataclasses import dataclass

import numpy as np

from mpicons.arrays import EPSILON, Floats
from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError
from mpicons.wording import flag

_UNIT = 2.0**-16  # counted in these, rates have an exact sum in any order


@dataclass(frozen=True, eq=False)
class Rates:
    incoming: Floats | float
    """For each entry, the chance that the neighbour's message fails; and that this node's does."""
    outgoing: Floats | float
    mean: float
    """Over the whole graph, like `worst`."""
    worst: float


def rates_of(
    graph: DistributedGraph, option: str, setting: float | str, one_way: bool = False
) -> Rates:
    """Neighbor-collective. A column is the link data `option:name`, of shape (entries, 2).

    With `one_way`, a direction of rate 1 is one that is not in use.
    """
    if not isinstance(setting, str):
        return Rates(setting, setting, setting, setting)
    if (column := graph.block.link_data.get(f"{option}:{setting}")) is None:
        raise InputError(
            f"{flag(option)} names the column {setting!r}, which must be read with the graph. "
            "Give it to Network(...), or give a probability from 0 to below 1."
        )
    in_use = column[column[:, 0] < 1, 0] if one_way else column[:, 0]
    incoming, outgoing = np.minimum(column, 1 - EPSILON).T
    mine = np.array([np.ceil(in_use / _UNIT).sum(), in_use.max(initial=0)])
    units, highest = graph.halo.everyones(mine).T
    worst = float(highest.max())
    if worst == 1:
        raise InputError(
            f"With {flag(option)} {setting!r} some links deliver one way only, and this network "
            "kept them for push-sum. Give the method to Network(...), which then drops them."
        )
    mean = float(units.sum()) * _UNIT / max(1, 2 * graph.n_edges)
    return Rates(incoming, outgoing, min(mean, worst), worst)
