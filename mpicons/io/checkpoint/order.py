"""Moving rows between their owners and rank 0 in global id order, a window at a time."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from mpicons.arrays import Floats, Ints, distinct, offsets
from mpicons.parallel.team import Team

CELLS_AT_ONCE = 2**20


def _windows(team: Team, ids: Ints, width: int) -> Iterator[slice]:
    """Collective. This rank's rows in each of some ranges of ids that hold about equally many.

    The ids may lie anywhere in int64, so the ranges are cut at a sample of them.
    """
    stride = max(1, CELLS_AT_ONCE // (max(1, width) * team.size))
    samples = team.gather(ids[stride::stride].copy())
    cuts = distinct(np.sort(np.concatenate(samples))[:: team.size]) if samples else None
    places = np.searchsorted(ids, team.broadcast(cuts)).tolist()
    return (slice(*span) for span in pairwise([0, *places, len(ids)]))


def collect(team: Team, ids: Ints, rows: Floats, write: Callable[[Floats], object]) -> None:
    """Collective. Rank 0's `write` gets all the rows, by ascending id.

    `ids` has an entry for each row, and ascends. Rows that share an id keep their order.
    """

    def write_window(pieces: list[tuple[Ints, Floats]]) -> None:
        their_ids, their_rows = (np.concatenate(part) for part in zip(*pieces))
        write(their_rows[np.argsort(their_ids, kind="stable")])

    for window in _windows(team, ids, rows.shape[1]):
        pieces = team.gather((ids[window], rows[window]))
        team.on_root(lambda: write_window(pieces))  # noqa: B023


def hand_out(team: Team, ids: Ints, width: int, read: Callable[[int], Floats]) -> Floats:
    """Collective. The reverse of `collect`: rank 0's `read` gives the next so many rows."""

    def shares(wanted: list[Ints]) -> Iterator[Floats]:
        order = np.argsort(np.concatenate(wanted), kind="stable")
        by_rank = np.empty((len(order), width))
        by_rank[order] = read(len(order))
        yield from np.split(by_rank, offsets(np.array([len(part) for part in wanted]))[1:-1])

    rows = np.empty((len(ids), width))
    for window in _windows(team, ids, width):
        rows[window] = team.scatter(shares(team.gather(ids[window])))
    return rows
