"""One rank's working share of a network: its block, its halo, and the facts that all agree on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpicons.arrays import Floats, Ints, distinct, find
from mpicons.graph import weights as rules
from mpicons.graph.rows import Rows
from mpicons.kernels.block import Block
from mpicons.parallel.directory import Directory
from mpicons.parallel.halo import Halo
from mpicons.parallel.team import Team
from mpicons.setup import facts
from mpicons.setup.central import each_component


@dataclass(frozen=True)
class Site:
    """Only ranks that own nodes have one. The arrays have an entry for each component."""

    team: Team
    halo: Halo
    block: Block
    sizes: Ints
    n_entries: int
    """Twice the edges of the whole graph."""
    low: Floats
    """In [−1, 0], and under every eigenvalue of a W that converges."""
    least_weight: Floats
    """The smallest |W_ij| that is not zero."""
    mean_degree: Floats
    """With several components, an upper bound on it."""
    max_degree: Floats
    stochastic: bool
    """W is known to have no negative entry, so no eigenvalue lies outside [−1, 1]."""

    @cached_property
    def least_gap(self) -> Floats:
        """No graph of this size has a smaller gap, unless some weights are zero or negative."""
        return self.least_weight / self.sizes**2.0

    def close(self) -> None:
        self.halo.close()
        self.team.close()

    def gather_components(self) -> list[tuple[int, Rows, Floats]]:
        """Collective. On rank 0, the number, rows and weights of each component with an edge."""
        block = self.block
        neighbors = block.neighbor_ids()
        data: dict[str, Any] = {} if block.component is None else {"component": block.component}
        # The weights travel in the place of the directions: both have a value for each entry.
        pieces = self.team.gather(Rows(block.ids, block.indptr, neighbors, block.weights, data))
        parts = each_component(Rows.joined(pieces)) if pieces else ()
        return [
            (n, replace(rows, direction=None), np.asarray(rows.direction)) for n, rows, _ in parts
        ]


def _localize(team: Team, rows: Rows) -> tuple[Ints, Ints, Ints, Halo]:
    """Collective. Local columns, ghost ids, the rows to send, and the halo that sends them."""
    n = len(rows.ids)
    columns = rows.columns()
    crossing = np.flatnonzero(columns < 0)
    inner = np.searchsorted(rows.indptr, crossing, side="right") - 1
    ghosts, boundary = distinct(rows.neighbors[crossing]), distinct(inner)
    # Links are two-way, so a ghost here is on its owner's boundary: only those need registering.
    owners = Directory(team, rows.ids[boundary], np.full(len(boundary), team.rank)).look_up(ghosts)
    by_owner = np.argsort(owners, kind="stable")
    ghost = find(ghosts, rows.neighbors[crossing])
    columns[crossing] = n + np.argsort(by_owner)[ghost]
    receivers, send_rows = np.divmod(distinct(owners[ghost] * n + inner), n)
    ranks = distinct(owners)
    n_receive = np.bincount(owners)[ranks]
    halo = Halo(team, ranks.tolist(), np.bincount(receivers)[ranks], n_receive)
    return columns, ghosts[by_owner], send_rows, halo


def _local_weights(rule: str, block: Block, halo: Halo) -> Floats:
    """Neighbor-collective."""
    degree = np.diff(block.indptr).astype(np.int32)
    if rule == "max-degree":
        highest = block.at_nodes(facts.highest_degree(block, halo))
        return np.repeat(np.broadcast_to(1 / (1 + highest), len(degree)), degree)
    theirs = halo.ghost_values(degree[block.send_rows, None].astype(float))[:, 0].astype(np.int32)
    weights = rules.metropolis(degree, np.concatenate([degree, theirs])[block.columns])
    return weights / 2 if rule == "lazy" else weights


def build_site(team: Team, rows: Rows, sizes: Ints, weights: str | Floats) -> Site:
    """Collective over the ranks that own nodes. `weights` is a local rule, or one an entry."""
    columns, ghost_ids, send_rows, halo = _localize(team, rows)
    component = rows.node_data.get("component")
    block = Block(
        rows.ids, ghost_ids, rows.indptr, columns, np.zeros(0), rows.direction, send_rows,
        component, len(sizes),
    )  # fmt: skip
    stochastic = isinstance(weights, str)
    if isinstance(weights, str):
        weights = _local_weights(weights, block, halo)
    block = replace(block, weights=weights)
    entries = sum(team.allgather(len(columns)))
    low, least = facts.low_end(block, halo), facts.least_weight(block, halo)
    max_degree = facts.highest_degree(block, halo)
    mean_degree = np.minimum(max_degree, entries / sizes)
    return Site(team, halo, block, sizes, entries, low, least, mean_degree, max_degree, stochastic)
