"""Some rows of a graph, as they travel to the rank that will own them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpicons.arrays import Array, Flags, Ints, find, offsets, pick_runs, run_numbers
from mpicons.graph.csr import Graph


@dataclass(frozen=True)
class Rows:
    """Nodes in ascending global id, each with its neighbours' global ids in ascending order."""

    ids: Ints
    indptr: Ints
    neighbors: Ints
    direction: Array | None = None
    node_data: dict[str, Array] = field(default_factory=dict)
    """A row a node: any of `labels` (else the id is the label), `coordinates`, `component`."""

    @classmethod
    def of(cls, graph: Graph) -> "Rows":
        data = {"labels": graph.nodes.labels}
        if graph.nodes.coordinates is not None:
            data["coordinates"] = graph.nodes.coordinates
        return cls(np.arange(graph.n_nodes), graph.indptr, graph.neighbors, graph.direction, data)

    @classmethod
    def joined(cls, pieces: Sequence["Rows"]) -> "Rows":
        """The rows of all the pieces, put in ascending global id."""
        first = pieces[0]
        ids = np.concatenate([piece.ids for piece in pieces])
        return cls(
            ids,
            offsets(np.concatenate([np.diff(piece.indptr) for piece in pieces])),
            np.concatenate([piece.neighbors for piece in pieces]),
            None if first.direction is None else np.concatenate([p.direction for p in pieces]),
            {key: np.concatenate([p.node_data[key] for p in pieces]) for key in first.node_data},
        ).take(np.argsort(ids))

    def with_data(self, **data: Array) -> "Rows":
        return replace(self, node_data=self.node_data | data)

    def take(self, rows: Ints) -> "Rows":
        """The rows at these positions."""
        indptr, entries = pick_runs(self.indptr, rows)
        return Rows(
            self.ids[rows],
            indptr,
            self.neighbors[entries],
            None if self.direction is None else self.direction[entries],
            {key: data[rows] for key, data in self.node_data.items()},
        )

    def keep_entries(self, keep: Flags) -> "Rows":
        counts = np.bincount(run_numbers(self.indptr)[keep], minlength=len(self.ids))
        direction = None if self.direction is None else self.direction[keep]
        return replace(
            self, indptr=offsets(counts), neighbors=self.neighbors[keep], direction=direction
        )

    def columns(self) -> Ints:
        """Each neighbour's position among these rows, or -1 if it is not one of them."""
        return find(self.ids, self.neighbors)
