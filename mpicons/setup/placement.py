"""A graph placed on a team of ranks, some of which may be left with no nodes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpicons.arrays import Array, Floats, Ints
from mpicons.errors import InputError, counted, warn
from mpicons.graph.csr import OUT, Nodes
from mpicons.graph.weights import LOCAL_RULES
from mpicons.parallel.directory import positions_among
from mpicons.parallel.team import Team
from mpicons.setup import central
from mpicons.setup.components import listed_sizes
from mpicons.setup.options import GraphOptions
from mpicons.setup.site import Site, build_site
from mpicons.setup.sources import Origin, Share


@dataclass(frozen=True)
class Placement:
    team: Team
    site: Site | None
    """None on a rank with no nodes, which sleeps through the rounds."""
    options: GraphOptions
    origin: Origin
    nodes: Callable[[], Nodes] | None
    """On rank 0, unless the ranks gave their own nodes."""
    ids: Ints
    positions: Ints
    """Among the nodes that were kept, in the order of `gather`."""
    labels: Array
    coordinates: Floats | None
    component: Ints | None
    """These five have a row for each owned node."""
    owned: list[int]
    """How many nodes each rank owns."""
    sizes: Ints
    """Of the components that are run."""
    n_edges: int
    one_way_links: int
    weights: str
    notes: tuple[str, ...]
    seconds: float

    @property
    def n_nodes(self) -> int:
        return sum(self.owned)

    @property
    def first_owner(self) -> int:
        """The lowest rank that owns nodes, which speaks for the rounds to those that slept."""
        return next(rank for rank, count in enumerate(self.owned) if count)

    def notes_for(self, method: str | None) -> tuple[str, ...]:
        """The notes, with what the method makes of one-way links."""
        links = counted(self.one_way_links, "link")
        if not self.one_way_links:
            return self.notes
        if method == "push-sum":
            return (*self.notes, f"kept the direction of {links} listed one way only")
        return (*self.notes, f"made {links} listed one way only two-way")

    def require_strongly_connected(self) -> None:
        if (sizes := self.origin.strong_sizes) is None:
            return
        fix = "Use --component largest, or --two-way if every link works in both directions."
        if self.one_way_links == self.n_edges:
            fix = "No link is listed both ways; if they all work in both directions, add --two-way."
        raise InputError(
            "Push-sum needs a path both ways between any two nodes, but the one-way links split "
            f"the graph into {len(sizes):,} strong components (sizes {listed_sizes(sizes)}). {fix}"
        )

    def gather(self, rows: Array) -> Array:
        """Collective. Everyone's rows in global id order, on every rank."""
        if self.team.size == 1:
            return rows.copy()
        pieces = [piece for piece in self.team.gather((self.ids, rows)) if len(piece[0])]
        whole = None
        if pieces:
            ids, joined = (np.concatenate(part) for part in zip(*pieces))
            whole = joined[np.argsort(ids)]
        return self.team.broadcast(whole)

    def close(self) -> None:
        if self.site is not None:
            self.site.close()
        self.team.close()


def _most_dropped(kept: int, origin: Origin) -> str:
    fix = "--component each averages them all, each component on its own."
    if kept < origin.sizes.max():
        fix = "If every link works in both directions, add --two-way."
    return (
        f"--component largest kept only {kept:,} of {origin.n_ids:,} nodes, so the result says "
        f"nothing of most of the graph. {fix}"
    )


def place(team: Team, find_share: Callable[[], Share], options: GraphOptions) -> Placement:
    """Collective. Rank 0's `weights` count, as its graph does."""
    began = time.perf_counter()
    name = team.broadcast(team.on_root(lambda: central.name_of(options.weights)))
    share = find_share()
    rows, origin = share.rows, share.origin
    weights: Any = name
    notes: list[str] = []
    if name not in LOCAL_RULES:
        weights, notes = central.central_weights(team, rows, options, share.nodes)
    one_way = 0 if rows.direction is None else int(np.count_nonzero(rows.direction == OUT))
    owned, entries, one_ways = zip(*team.allgather((len(rows.ids), len(rows.neighbors), one_way)))
    component = rows.node_data.get("component")
    sizes = np.array([sum(owned)]) if component is None else origin.sizes
    kept = sum(owned)
    positions = rows.ids if kept == origin.n_ids else positions_among(team, rows.ids)
    if 2 * kept < origin.n_ids and team.rank == 0:
        warn(_most_dropped(kept, origin))
    workers = team.subset(len(rows.ids) > 0)
    return Placement(
        team,
        build_site(workers, rows, sizes, weights) if workers else None,
        options,
        origin,
        share.nodes,
        rows.ids,
        positions,
        rows.node_data.get("labels", rows.ids),
        rows.node_data.get("coordinates"),
        component,
        list(owned),
        sizes,
        sum(entries) // 2,
        sum(one_ways),
        name,
        (*origin.notes, *notes),
        time.perf_counter() - began,
    )
