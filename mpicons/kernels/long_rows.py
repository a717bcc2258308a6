"""The two-tap update for long rows, a strip of columns at a time and with no padding."""

import numpy as np

from mpicons.arrays import Floats
from mpicons.kernels.base import Batch, Matrix
from mpicons.kernels.stencil import FEW_ENTRIES, Stencil
from mpicons.kernels.two_tap import TwoTapState

_STRIP_VALUES = 2**14


class TwoTapLongRows(TwoTapState):
    """It holds x(t) and x(t−1) of the owned nodes, and nothing else of their size."""

    def __init__(self, matrix: Matrix, columns: int, compiled: bool) -> None:
        block = matrix.block
        super().__init__(block, columns, np.zeros((2, block.n_owned, columns)), None)
        self._stencil = Stencil(block.indptr, block.columns)
        self._weights = np.array(matrix.weights)
        self._nothing = np.zeros(block.n_owned)
        self._compiled = compiled and len(block.columns) > FEW_ENTRIES
        self._strip = max(_STRIP_VALUES // max(1, block.n_owned), 2048)

    def pack(self, messages: Floats) -> None:
        for message, row in zip(messages, self._send_rows):
            message[:] = self._owned[self._now, row]

    def finish(self, step: int, ghosts: Floats, batch: Batch) -> None:
        a, b = self._by_row(batch.a[step, :, None]), self._by_row(batch.b[step, :, None])
        for first in range(0, self.columns, self._strip):
            some = slice(first, first + self._strip)
            x, other = self._owned[self._now, :, some], self._owned[1 - self._now, :, some]
            change, theirs = x.copy(), ghosts[:, some].copy()
            self._stencil.apply(
                self._weights, self._nothing, change, theirs, change, 0, self._compiled
            )
            change += 0.0  # the other kernels' sums start there, and so are never −0.0
            change *= b
            np.subtract(x, other, out=other)
            other *= a
            other += change
            other += x
        self._now = 1 - self._now

    def extremes(self) -> Floats:
        if self._component is not None:
            return super().extremes()
        x, found = self._owned[self._now], np.empty((2, self.columns))
        x.max(axis=0, initial=-np.inf, out=found[0])
        x.min(axis=0, initial=np.inf, out=found[1])
        found[1] *= -1
        return found.reshape(1, -1)
