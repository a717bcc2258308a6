"""What nodes can learn by telling their neighbours, one hop a round."""

import numpy as np

from mpicons import seeded
from mpicons.arrays import Floats, run_numbers
from mpicons.graph.block import Block


class Flood:
    """Max-consensus: each node keeps the largest of its own row and its neighbours' rows."""

    def __init__(self, block: Block, rows: Floats) -> None:
        self._block = block
        self._linked = np.flatnonzero(np.diff(block.indptr))
        self._starts = block.indptr[self._linked]
        self.rows = rows
        self.width = rows.shape[1]

    def pack(self, messages: Floats) -> None:
        messages[:] = self.rows[self._block.send_rows]

    def _heard(self, ghosts: Floats) -> Floats:
        return np.concatenate([self.rows, ghosts]).take(self._block.columns, axis=0)

    def _raise_to(self, own: Floats, heard: Floats) -> None:
        highest = np.maximum.reduceat(heard, self._starts)
        own[self._linked] = np.maximum(own[self._linked], highest)

    def step(self, ghosts: Floats) -> None:
        self._raise_to(self.rows, self._heard(ghosts))


class DiameterSearch(Flood):
    """Nodes that know nothing of the graph find a bound on its diameter, all in the same round.

    Each floods the largest ticket that it has heard of, and the greatest depth e at which anyone
    is known to have first heard that ticket. News of a deeper node or of a larger ticket would
    arrive within 3e + 2 rounds. If none has, e is the winner's eccentricity and 2e is the bound.
    """

    def __init__(self, block: Block, rows: Floats | None = None, rounds: int = 0) -> None:
        """With `rows`, it goes on from a saved search."""
        if rows is None:
            tickets = seeded.mix(block.ids) >> np.uint64(11)
            rows = np.column_stack([tickets + 0.0, np.zeros(block.n_owned)])
        super().__init__(block, rows)
        self._entry_rows = run_numbers(block.indptr)
        self.rounds = rounds

    def step(self, ghosts: Floats) -> None:
        self.rounds += 1
        heard_ticket, heard_depth = self._heard(ghosts).T
        ticket, depth = self.rows.T
        before = ticket.copy()
        self._raise_to(ticket, heard_ticket)
        depth[ticket != before] = self.rounds
        same_winner = heard_ticket == ticket[self._entry_rows]
        self._raise_to(depth, np.where(same_winner, heard_depth, 0.0))

    @property
    def depth(self) -> int:
        return int(self.rows[:, 1].max())

    @property
    def settled(self) -> bool:
        """Whether all the owned nodes know."""
        return self.rounds >= 3 * self.depth + 2
