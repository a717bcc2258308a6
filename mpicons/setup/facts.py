"""What the methods need to know of each component's weights, found by neighbour exchange."""

from collections.abc import Iterator

import numpy as np

from mpicons.arrays import Floats, Ints, run_numbers
from mpicons.kernels.block import Block
from mpicons.parallel.halo import Halo

LOW_PASSES = 3


def _pieces(block: Block) -> Iterator[tuple[slice, slice, Ints]]:
    """Some rows at a time, to stay in the cache: the rows, their entries, and each entry's row."""
    for first in range(0, block.n_owned, 2**13):
        starts = block.indptr[first : first + 2**13 + 1]
        yield (
            slice(first, first + len(starts) - 1),
            slice(starts[0], starts[-1]),
            run_numbers(starts),
        )


def low_end(block: Block, halo: Halo) -> Floats:
    """Neighbor-collective. A number in [−1, 0] under every eigenvalue of a W that converges.

    Gershgorin's bound holds for V⁻¹WV too, with any positive diagonal V. A few passes of
    v ← |I − W|·v make it nearly exact for hubs and trees, where V = I gives about −1.
    """
    scale, radius = np.ones(block.n_owned), np.empty(block.n_owned)
    ghosts, radii = np.ones(block.n_ghosts), []
    own = np.empty(block.n_owned)
    for done in range(LOW_PASSES + 1):
        if done:
            ghosts = halo.ghost_values(scale[block.send_rows, None])[:, 0]
        local = np.concatenate([scale, ghosts])
        for mine, entries, rows in _pieces(block):
            weights, count = block.weights[entries], mine.stop - mine.start
            if done == 0:
                own[mine] = np.bincount(rows, weights, count)
            around = np.bincount(rows, abs(weights) * local.take(block.columns[entries]), count)
            radius[mine] = own[mine] + around / local[mine]
            scale[mine] = np.clip(abs(own[mine]) * local[mine] + around, 1e-100, 1e100)
        radii.append(block.highest(radius[:, None]))
    return (1 - halo.maximum(np.concatenate(radii, axis=1)).min(axis=1)).clip(-1, 0)


def least_weight(block: Block, halo: Halo) -> Floats:
    """Neighbor-collective. The smallest |W_ij| that is not zero, and at most 1."""
    least = np.ones(block.n_owned)
    for mine, entries, rows in _pieces(block):
        size = abs(block.weights[entries])
        np.minimum.at(least[mine], rows, np.where(size == 0, 1.0, size))
    return -halo.maximum(block.highest(-least[:, None]))[:, 0]


def highest_degree(block: Block, halo: Halo) -> Floats:
    """Neighbor-collective."""
    return halo.maximum(block.highest(np.diff(block.indptr)[:, None].astype(float)))[:, 0]
