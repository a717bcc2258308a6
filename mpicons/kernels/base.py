"""What every kernel offers: the state of k columns on one block, and rounds on that state."""

from abc import ABC, abstractmethod

import numpy as np

from mpicons.arrays import Floats, Ints, run_numbers
from mpicons.kernels.block import Block


class Kernel(ABC):
    """Arrays pass in and out in the block's order, whatever order a kernel keeps them in.

    Coefficients `a` and `b` are (rounds, components); a = b = 0 leaves a component as it is.
    A batch of up to `depth` rounds is one call of `interior`, which needs no ghosts, and then a
    `pack`, an exchange and a `finish` for each round.
    """

    depth = 1
    edge_arrays: tuple[str, ...] = ()
    """The names in `arrays()` that have a row for each entry, not for each node."""

    def __init__(self, block: Block, columns: int, width: int) -> None:
        self.block, self.columns = block, columns
        self.width = width
        """How many numbers a node sends in a round."""
        self.clock = 0
        """Rounds done before this batch. Simulated faults are drawn from it."""

    @abstractmethod
    def start(self, values: Floats) -> None:
        """Begin afresh from (n_owned, k) values."""

    @abstractmethod
    def arrays(self) -> dict[str, Floats]:
        """A copy of the whole state."""

    @abstractmethod
    def restore(self, arrays: dict[str, Floats]) -> None: ...

    @abstractmethod
    def values(self) -> Floats:
        """A copy of each node's estimate."""

    @abstractmethod
    def add(self, change: Floats) -> None:
        """Let each node add its row of (n_owned, k) to the sum that is being averaged."""

    @abstractmethod
    def shift(self, amount: Floats) -> None:
        """Subtract (components, k) from every estimate."""

    @abstractmethod
    def scale(self, exponent: Ints) -> None:
        """Multiply every estimate by two to the power of (components, k)."""

    @abstractmethod
    def pack(self, messages: Floats) -> None:
        """Write what the neighbour ranks need, a row for each of `block.send_rows`."""

    def interior(self, a: Floats, b: Floats) -> None:  # noqa: B027
        """Do whatever part of the batch can be done while the first messages travel."""

    @abstractmethod
    def finish(self, step: int, ghosts: Floats, a: Floats, b: Floats) -> None:
        """Complete one round of the batch."""

    def run_alone(self, a: Floats, b: Floats) -> None:
        """Any number of rounds on a block that has no ghosts."""
        ghosts = np.empty((0, self.width))
        for step in range(len(a)):
            self.finish(step, ghosts, a, b)

    def node_extremes(self) -> Floats:
        """(n_owned, 2k): the largest and minus the smallest value that each node answers for."""
        values = self.values()
        return np.concatenate([values, -values], axis=1)

    def extremes(self) -> Floats:
        """(components, 2k): the same over each component's owned nodes."""
        return self.block.highest(self.node_extremes())


class RowSums:
    """Sums of (entries, k) over each row of a block, taken from zero in the entries' order."""

    def __init__(self, block: Block, columns: int) -> None:
        self.rows = run_numbers(block.indptr)
        self._shape = block.n_owned, columns
        self._bins = (self.rows[:, None] * columns + np.arange(columns)).ravel()

    def __call__(self, terms: Floats) -> Floats:
        sums = np.bincount(self._bins, terms.ravel(), self._shape[0] * self._shape[1])
        return sums.astype(float, copy=False).reshape(self._shape)
