"""The part of the graph that one rank owns, in local indices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpicons.arrays import Array, Floats, Ints, run_numbers


@dataclass(frozen=True, eq=False)
class Block:
    """Owned nodes come first, in ascending global id, and then the ghosts.

    The entries of a row are in ascending global id of the neighbour. Every kernel adds them in
    that order, which is why the partition cannot change a bit of the result.
    """

    ids: Ints
    ghost_ids: Ints
    indptr: Ints
    columns: Ints
    """int32 local index of each entry's neighbour."""
    send_rows: Ints
    """The owned node behind each row of the outgoing messages."""
    node_data: dict[str, Array]
    link_data: dict[str, Array]
    """By name, as in `Rows`."""
    n_components: int

    @property
    def n_owned(self) -> int:
        return len(self.ids)

    @property
    def n_ghosts(self) -> int:
        return len(self.ghost_ids)

    @cached_property
    def component(self) -> Ints | None:
        """Each owned node's component, if more than one is averaged."""
        return self.node_data.get("component")

    def link_ends(self) -> tuple[Ints, Ints]:
        """For each entry, the global ids of its own node and of the neighbour."""
        local_ids = np.concatenate([self.ids, self.ghost_ids])
        return self.ids[run_numbers(self.indptr)], local_ids[self.columns]

    def at_nodes(self, by_component: Array) -> Array:
        """Something indexed by component, made to broadcast against the owned nodes."""
        return by_component if self.component is None else by_component[self.component]

    def at_entries(self, by_component: Array) -> Array:
        """The same, against the entries."""
        if self.component is None:
            return by_component
        return np.repeat(by_component[self.component], np.diff(self.indptr), axis=0)

    def highest(self, at_nodes: Floats) -> Floats:
        """The column maxima of each component's owned nodes; -inf for those held elsewhere."""
        if self.component is None:
            columns = np.ascontiguousarray(at_nodes.T) if at_nodes.shape[1] < 16 else at_nodes.T
            return columns.max(axis=1, initial=-np.inf)[None]
        order, present, starts = self._by_component
        highest = np.full((self.n_components, at_nodes.shape[1]), -np.inf)
        highest[present] = np.maximum.reduceat(at_nodes[order], starts)
        return highest

    @cached_property
    def _by_component(self) -> tuple[Ints, Ints, Ints]:
        assert self.component is not None
        order = np.argsort(self.component, kind="stable")
        present, starts = np.unique(self.component[order], return_index=True)
        return order, present, starts
