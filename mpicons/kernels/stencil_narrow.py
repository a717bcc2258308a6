"""The pass of `stencil.py`, compiled for rows of a few numbers and an `out` apart from x."""

from functools import cache
from typing import Any

import numpy as np

from mpicons.arrays import Array, Ints
from mpicons.kernels.jit import compiled


@cache
def narrow_loop(code: str) -> Any:
    """For the dtype with this character. `local` is x with the ghosts under it."""
    real = np.dtype(code).name

    def loop(
        indptr: Ints, columns: Ints, weights: Array, keep: Array, local: Array, out: Array
    ) -> None:
        for at in range(out.shape[1]):
            for row in range(len(out)):
                own = local[row, at]
                total = -(weights.dtype.type(0))
                for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                    total += (local[np.uint32(columns[entry]), at] - own) * weights[entry]
                out[row, at] = (own * keep[row] if len(keep) else own) + total

    given = f"Array({real}, 2, 'C', readonly=True)"
    signature = f"void(int64[::1], int32[::1], {real}[::1], {real}[::1], {given}, {real}[:, ::1])"
    return compiled(signature)(loop)
