"""From what a `Network` is given to a distributed graph and its weights."""

from dataclasses import replace
from typing import Any

from mpicons.distribute import central
from mpicons.distribute.graph import DistributedGraph, distribute
from mpicons.distribute.own_rows import OwnNodes, rows_from_own
from mpicons.distribute.sources import rows_from_source
from mpicons.distribute.weights import Weights, weigh
from mpicons.errors import InputError
from mpicons.options import GraphOptions
from mpicons.parallel.team import Team


def set_up(
    team: Team, source: Any, shape: GraphOptions, seed: int, directed: bool
) -> tuple[DistributedGraph, Weights]:
    """Collective. Rank 0's options count, and its weights stay there, since they may be large."""
    given = shape.weights
    name = team.on_root(lambda: central.name_of(given))
    name, shape, seed, directed = team.broadcast(
        (name, replace(shape, weights=None), seed, directed)
    )
    if isinstance(source, OwnNodes):
        rows, origin = rows_from_own(team, source, shape)
    else:
        rows, origin = rows_from_source(team, source, shape, seed, directed)
    graph = distribute(team, rows, origin, shape)
    try:
        return graph, weigh(graph, name, given)
    except InputError:
        graph.close()
        raise
