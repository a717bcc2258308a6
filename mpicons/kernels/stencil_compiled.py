"""The compiled twin of `stencil.py`."""

from functools import cache
from typing import Any

import numpy as np

from mpicons.arrays import Array, Ints
from mpicons.kernels.jit import compiled, inline

_NARROW = 8  # columns; fewer are not worth a vector loop


@inline
def _strip_of(node: int, x: Array, ghosts: Array, start: int, first: int, last: int) -> Array:
    if node < len(x):
        return x[node, start + first : start + last]
    return ghosts[node - len(x), first:last]


@cache
def stencil_loop(code: str) -> Any:
    """For the dtype with this character. A strip's sums are all taken before any is written."""
    real = np.dtype(code).name

    def loop(
        indptr: Ints,
        columns: Ints,
        weights: Array,
        keep: Array,
        x: Array,
        ghosts: Array,
        out: Array,
        start: int,
        totals: Array,
    ) -> None:
        n, width, strip = len(x), ghosts.shape[1], totals.shape[1]
        for first in range(0, width, strip):
            last = min(width, first + strip)
            count = last - first
            for row in range(n):
                entry, stop = indptr[row], indptr[row + 1]
                own, total = x[row, start + first : start + last], totals[row]
                if count < _NARROW:
                    for at in range(count):
                        total[at] = -0.0
                        found = total[at]
                        for link in range(entry, stop):
                            theirs = _strip_of(columns[link], x, ghosts, start, first, last)
                            found += (theirs[at] - own[at]) * weights[link]
                        total[at] = found
                    continue
                if stop - entry < 2:
                    for at in range(count):
                        total[at] = -0.0
                while entry + 1 < stop:
                    one = _strip_of(columns[entry], x, ghosts, start, first, last)
                    two = _strip_of(columns[entry + 1], x, ghosts, start, first, last)
                    u, v = weights[entry], weights[entry + 1]
                    if entry == indptr[row]:
                        for at in range(count):
                            total[at] = (one[at] - own[at]) * u + (two[at] - own[at]) * v
                    else:
                        for at in range(count):
                            partial = total[at] + (one[at] - own[at]) * u
                            total[at] = partial + (two[at] - own[at]) * v
                    entry += 2
                if entry < stop:
                    one, u = (
                        _strip_of(columns[entry], x, ghosts, start, first, last),
                        weights[entry],
                    )
                    for at in range(count):
                        total[at] += (one[at] - own[at]) * u
            for row in range(n):
                own, total = x[row, start + first : start + last], totals[row]
                result = out[row, start + first : start + last]
                if len(keep):
                    share = keep[row]
                    for at in range(count):
                        total[at] += own[at] * share
                    for at in range(count):
                        result[at] = total[at]
                elif result.ctypes.data == own.ctypes.data:  # told apart, or it is not vectorised
                    for at in range(count):
                        result[at] += total[at]
                else:
                    for at in range(count):
                        result[at] = own[at] + total[at]

    given = f"Array({real}, 2, 'C', readonly=True)"
    return compiled(
        f"void(int64[::1], int32[::1], {real}[::1], {real}[::1], {given}, {given},"
        f" {real}[:, ::1], int64, {real}[:, ::1])"
    )(loop)
