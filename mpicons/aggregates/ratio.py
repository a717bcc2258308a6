"""The ratio of two certified means, u/v.

If a node's own u and v are off by at most b_u and b_v, its ratio is off by at most

    (b_u + |u/v|·b_v) / (v − b_v)

Until v − b_v is positive, nothing is known. Neither mean tells a node how many nodes there are.
"""

from typing import NamedTuple

import numpy as np

from mpicons.arrays import EPSILON, Floats

_MARGIN = 1 + 16 * EPSILON  # for the rounding in working out a bound


class Ratio(NamedTuple):
    """Each is (components, k); the denominator's may be (components, 1)."""

    u: Floats
    u_bound: Floats
    v: Floats
    v_bound: Floats
    largest: Floats | float = np.inf
    """Known beforehand of |u/v|."""

    def estimate(self) -> Floats:
        return quotient(self.u, self.v)

    def _size(self, v: Floats) -> Floats:
        return np.minimum(quotient(abs(self.u) + self.u_bound, v), self.largest)

    def bound(self) -> Floats:
        """On every node's `quotient`, and on the estimate."""
        least = self.v - self.v_bound
        size = self._size(least)
        bound = quotient(self.u_bound + size * self.v_bound, least) * _MARGIN
        exact = (self.v == 1) & (self.v_bound == 0)
        bound += np.where(exact, 0.0, EPSILON * (size + bound))  # the division itself
        is_zero = (self.u == 0) & (self.u_bound == 0)
        return np.where(is_zero, 0.0, np.where(least > 0, bound, np.inf))

    def targets(self, allowed: Floats) -> tuple[Floats, Floats]:
        """Bounds on u and on v under which `bound` is at most `allowed`.

        While v is barely known these are hopeful, but then v's own target is not met.
        """
        v = np.maximum(self.v - self.v_bound, (self.v + self.v_bound) / 4)
        size = self._size(v)
        allowed = np.maximum(allowed - 2 * EPSILON * size * (self.v_bound > 0), 0) * 0.999
        for_u = allowed * v * np.where(self.v_bound > 0, 0.5, 1.0)
        for_v = np.where(size > 0, np.minimum(quotient(for_u, size), v / 2), np.inf)
        if self.v.shape[1] == 1:
            for_v = for_v.min(axis=1, keepdims=True)
        return for_u, for_v


def quotient(u: Floats, v: Floats) -> Floats:
    """u/v where v is positive, else 0."""
    return np.divide(u, v, out=np.zeros(np.broadcast_shapes(u.shape, v.shape)), where=v > 0)
