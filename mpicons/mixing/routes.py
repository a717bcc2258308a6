"""Which links a call uses, with the rows in the caller's order."""

import zlib
from dataclasses import dataclass

import numpy as np

from mpicons.arrays import Array, Flags, Ints, distinct, offsets, pick_runs
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.values import to_caller
from mpicons.kernels.stencil import Stencil
from mpicons.parallel.transfer import Lane

_ROUTES_KEPT = 64


@dataclass(frozen=True, eq=False)
class Route:
    stencil: Stencil
    entries: Ints | slice
    """Those of `Network.links` that the stencil reads."""
    sends: list[Lane]
    receives: list[Lane]
    fault: int | None = None
    """An entry within this rank that is read and not sent, or sent and not read."""


def _checksum(tails: Ints, heads: Ints) -> int:
    order = np.lexsort((heads, tails))
    return zlib.crc32(np.stack([tails[order], heads[order]]).astype(np.int64).tobytes())


class Routes:
    def __init__(self, graph: DistributedGraph) -> None:
        block = graph.block
        self._n = n = block.n_owned
        self.order = to_caller(graph, np.arange(n))
        """The block's row behind each of the caller's."""
        indptr, self.entries = pick_runs(block.indptr, self.order)
        local = np.concatenate([np.argsort(self.order), n + np.arange(block.n_ghosts)])
        self._ids = np.concatenate([block.ids[self.order], block.ghost_ids])
        spans, ghosts = graph.halo.spans(), np.arange(block.n_ghosts)
        self.whole = Route(
            Stencil(indptr, local[block.columns[self.entries]]),
            slice(None),
            [Lane(rank, local[block.send_rows[sent]]) for rank, sent, _ in spans],
            [Lane(rank, ghosts[received]) for rank, _, received in spans],
        )
        self._chosen: dict[bytes, Route] = {}

    def ends(self, owned: Array, ghosts: Array) -> Array:
        """(entries, 2), from something for each of the block's nodes and each ghost."""
        local, stencil = np.concatenate([owned[self.order], ghosts]), self.whole.stencil
        return np.stack([local[stencil.rows], local[stencil.columns]], axis=1)

    def chosen(self, send: Flags, read: Flags) -> Route:
        """The route on which nodes send along some entries, and read along some."""
        key = send.tobytes() + read.tobytes()
        route = self._chosen.pop(key, None) or self._restricted(send, read)
        if self._chosen and len(self._chosen) >= min(_ROUTES_KEPT, 2**23 // (len(key) + 1)):
            del self._chosen[next(iter(self._chosen))]
        self._chosen[key] = route
        return route

    def _restricted(self, send: Flags, read: Flags) -> Route:
        n, ids, whole = self._n, self._ids, self.whole
        rows, columns = whole.stencil.rows, whole.stencil.columns.astype(np.int64)
        heard = distinct(columns[read & (columns >= n)])
        sends, receives = [], []
        for rank, ghosts, _ in whole.receives:
            across = (columns >= n + ghosts[0]) & (columns <= n + ghosts[-1])
            if (out := np.flatnonzero(across & send)).size:
                senders = distinct(rows[out])
                mark = _checksum(ids[rows[out]], ids[columns[out]])
                sends.append(Lane(rank, senders[np.argsort(ids[senders])], mark))
            if (into := np.flatnonzero(across & read)).size:
                mark = _checksum(ids[columns[into]], ids[rows[into]])
                receives.append(Lane(rank, heard.searchsorted(distinct(columns[into])), mark))

        inner = np.flatnonzero(columns < n)
        forward = inner[np.lexsort((columns[inner], rows[inner]))]
        backward = inner[np.lexsort((rows[inner], columns[inner]))]
        faults = forward[read[forward] != send[backward]]

        entries = np.flatnonzero(read)
        kept = columns[entries]
        stencil = Stencil(
            offsets(np.bincount(rows[entries], minlength=n)),
            np.where(kept < n, kept, n + heard.searchsorted(kept)),
        )
        return Route(stencil, entries, sends, receives, int(faults[0]) if len(faults) else None)
