"""The observer's measurement: how far the nodes are from the exact mean. No method sees it."""

import math

import numpy as np

from mpicons.arrays import Floats
from mpicons.internal import InternalNetwork
from mpicons.parallel.directory import split_by_rank


class Truth:
    """An error is the largest |value − mean| over that column's first spread in that component,
    which is what `--tol` limits. It does not depend on the partition.
    """

    def __init__(self, net: InternalNetwork, values: Floats) -> None:
        """Collective. `values` is (n_owned, k)."""
        graph = net.graph
        team, component = graph.team, graph.block.component
        if component is None:
            component = np.zeros(len(values), np.int64)
        pieces, count = team.gather((values, component)), len(graph.sizes)

        def facts() -> Floats:
            rows, parts = (np.concatenate(piece) for piece in zip(*pieces))
            members = split_by_rank(parts, count)
            return np.array(
                [[_facts(column) for column in rows[members[n]].T] for n in range(count)]
            )

        known = team.broadcast(team.on_root(facts))
        mine = np.moveaxis(known[component] if count > 1 else known, -1, 0)
        self._power, (self._mean, self._rest, self._spread) = -mine[0].astype(np.int32), mine[1:]

    def own_error(self, values: Floats) -> float:
        """Over this rank's nodes."""
        with np.errstate(all="ignore"):
            scaled = np.ldexp(values[:, None] if values.ndim == 1 else values, self._power)
            errors = abs(scaled - self._mean - self._rest) / self._spread
        return float(np.fmin(errors.max(initial=0.0), np.inf))

    def error(self, net: InternalNetwork, values: Floats) -> float:
        """Collective. Any network with the same nodes on each rank will do."""
        return max(net.graph.team.allgather(self.own_error(values)))


def _facts(column: Floats) -> tuple[float, ...]:
    """The exponent of the largest value; in that unit the mean, what its rounding left out, and
    the spread (1 for equal values).
    """
    exponent = math.frexp(abs(column).max())[1]
    scaled = np.ldexp(column, -exponent)
    mean, spread = math.fsum(scaled) / len(scaled), float(np.ptp(scaled))
    return exponent, mean, math.fsum(scaled - mean) / len(scaled), spread or 1.0


class Trace:
    """An observer that keeps the error at each round of a short run, and at fewer of a long one."""

    def __init__(self, truth: Truth, cycle: int = 1) -> None:
        """A filter's error counts only at the ends of its cycles."""
        self._truth, self._cycle = truth, cycle
        self._next = 0
        self._first: int | None = None
        self.errors: dict[int, float] = {}

    def __call__(self, done: int, values: Floats) -> None:
        if self._first is None:
            self._first = done
        since = done - self._first
        if done >= self._next and since % self._cycle == 0:
            self.errors[done] = self._truth.own_error(values)
            self._next = done + 1 + since // 200
