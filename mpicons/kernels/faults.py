"""Updates for unreliable networks: momentum on links that fail, and push-sum with lost messages.

Whether a link works is a function of the seed, its two global ids and the round. Each kernel
has a NumPy step here and a compiled step, with the same bits, in `faults_compiled.py`.
"""

from functools import cached_property

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Flags, Floats, Ints, run_numbers
from mpicons.graph.csr import IN, OUT
from mpicons.kernels.base import Kernel, RowSums
from mpicons.kernels.block import Block

LEAST_WEIGHT = 2.0**-500
"""Along one-way links a push-sum weight may halve at every hop. One that falls under this is lifted
to it, with its sums: the ratio lives on, and the mass that this adds is far below rounding."""


class _Unreliable(Kernel):
    def __init__(
        self, block: Block, columns: int, width: int, chance: float, seed: int, compiled: bool
    ) -> None:
        super().__init__(block, columns, width)
        self._threshold = np.uint64(int(chance * 2**64))
        self._seed = seed
        self._local = np.zeros((block.n_owned + block.n_ghosts, width))
        self._loops = None
        if compiled:
            from mpicons.kernels import faults_compiled

            self._loops = faults_compiled
        self._parts = np.zeros(block.n_owned, np.int64)
        if block.component is not None:
            self._parts[:] = block.component

    @cached_property
    def _sums(self) -> RowSums:
        return RowSums(self.block, self.width)

    def _link_keys(self, same_both_ways: bool) -> Array:
        block = self.block
        here = block.ids[run_numbers(block.indptr)]
        there = block.neighbor_ids()
        if same_both_ways:
            here, there = np.minimum(here, there), np.maximum(here, there)
        pair = seeded.mix(here) + there.astype(np.uint64)
        return seeded.draw(self._seed, seeded.Purpose.FAULTS, pair)

    def _working(self, keys: Array, step: int) -> Flags:
        salt = np.uint64((self.clock + step) * int(seeded.GOLDEN) % 2**64)
        return seeded.mix(keys + salt) >= self._threshold

    def _by_entry(self, by_component: Array) -> Array:
        """Something indexed by component, made to broadcast against the entries."""
        if self.block.component is None:
            return by_component
        return np.repeat(self.block.at_nodes(by_component), np.diff(self.block.indptr), axis=0)


class LinkMomentum(_Unreliable):
    """f_ij ← a·f_ij + b·W_ij·(x_j − x_i), or 0 while the link is down; then x_i += Σ_j f_ij.

    f_ji = −f_ij to the bit, so the sum is kept. With no failures this is the two-tap update.
    """

    edge_arrays = ("flow",)

    def __init__(self, block: Block, columns: int, chance: float, seed: int, compiled: bool):
        super().__init__(block, columns, columns, chance, seed, compiled)
        self._keys = self._link_keys(same_both_ways=True)
        self._x = self._local[: block.n_owned]
        self._flow = np.zeros((len(block.columns), columns))
        self._change = np.empty(block.n_owned)

    def start(self, values: Floats) -> None:
        self._x[:], self._flow[:] = values, 0

    def arrays(self) -> dict[str, Floats]:
        return {"x": self._x.copy(), "flow": self._flow.copy()}

    def restore(self, arrays: dict[str, Floats]) -> None:
        self._x[:], self._flow[:] = arrays["x"], arrays["flow"]

    def values(self) -> Floats:
        return self._x.copy()

    def add(self, change: Floats) -> None:
        self._x += change

    def shift(self, amount: Floats) -> None:
        self._x -= self.block.at_nodes(amount)

    def scale(self, exponent: Ints) -> None:
        np.ldexp(self._x, self.block.at_nodes(exponent), out=self._x)
        np.ldexp(self._flow, self._by_entry(exponent), out=self._flow)

    def pack(self, messages: Floats) -> None:
        messages[:] = self._x.take(self.block.send_rows, axis=0)

    def finish(self, step: int, ghosts: Floats, a: Floats, b: Floats) -> None:
        block = self.block
        self._local[block.n_owned :] = ghosts
        if self._loops is not None:
            self._compiled_rounds(a, b, step, step + 1)
            return
        pull = self._local.take(block.columns, axis=0) - self._x.take(self._sums.rows, axis=0)
        pull *= block.weights[:, None]
        pull *= self._by_entry(b[step, :, None])
        self._flow *= self._by_entry(a[step, :, None])
        self._flow += pull
        if self._threshold:
            self._flow[~self._working(self._keys, step)] = 0
        self._x += self._sums(self._flow)

    def run_alone(self, a: Floats, b: Floats) -> None:
        if self._loops is None:
            super().run_alone(a, b)
        else:
            self._compiled_rounds(a, b, 0, len(a))

    def _compiled_rounds(self, a: Floats, b: Floats, start: int, stop: int) -> None:
        assert self._loops is not None
        block = self.block
        self._loops.link_rounds(
            block.indptr, block.columns, block.weights, self._parts, self._local, self._flow,
            self._change, self._keys, self._threshold, self.clock, a, b, start, stop,
        )  # fmt: skip


class PushSum(_Unreliable):
    """Each node holds sums and a weight, and splits them evenly over itself and its out-links.

    Its estimate is the ratio. Against loss, a sender announces the running sum of all that it
    has sent, and a receiver takes what it has not yet counted. Both sums grow for ever and only
    their difference matters, so that is what is stored: `in_flight`, for each link.
    """

    edge_arrays = ("in_flight",)

    def __init__(self, block: Block, columns: int, chance: float, seed: int, compiled: bool):
        super().__init__(block, columns, columns + 1, chance, seed, compiled)
        self._keys = self._link_keys(same_both_ways=False)
        direction = block.direction
        if direction is None:
            direction = np.full(len(block.columns), OUT | IN, np.uint8)
        self._incoming = direction & IN != 0
        senders = run_numbers(block.indptr)[direction & OUT != 0]
        self._ways = 1.0 + np.bincount(senders, minlength=block.n_owned)[:, None]
        self._mass = np.zeros((block.n_owned, self.width))
        self._in_flight = np.zeros((len(block.columns), self.width))

    def start(self, values: Floats) -> None:
        self._mass[:, :-1], self._mass[:, -1], self._in_flight[:] = values, 1, 0

    def arrays(self) -> dict[str, Floats]:
        return {"mass": self._mass.copy(), "in_flight": self._in_flight.copy()}

    def restore(self, arrays: dict[str, Floats]) -> None:
        self._mass[:], self._in_flight[:] = arrays["mass"], arrays["in_flight"]

    def values(self) -> Floats:
        return self._mass[:, :-1] / self._mass[:, -1:]

    def node_extremes(self) -> Floats:
        """A node answers for the mass on its way to it too: the mean may lie there."""
        extremes = super().node_extremes()
        waiting = np.flatnonzero(self._in_flight[:, -1])
        ratios = self._in_flight[waiting, :-1] / self._in_flight[waiting, -1:]
        receivers = np.searchsorted(self.block.indptr, waiting, side="right") - 1
        np.maximum.at(extremes, receivers, np.concatenate([ratios, -ratios], axis=1))
        return extremes

    def add(self, change: Floats) -> None:
        self._mass[:, :-1] += change

    def shift(self, amount: Floats) -> None:
        self._mass[:, :-1] -= self.block.at_nodes(amount) * self._mass[:, -1:]
        self._in_flight[:, :-1] -= self._by_entry(amount) * self._in_flight[:, -1:]

    def scale(self, exponent: Ints) -> None:
        self._mass[:, :-1] = np.ldexp(self._mass[:, :-1], self.block.at_nodes(exponent))
        self._in_flight[:, :-1] = np.ldexp(self._in_flight[:, :-1], self._by_entry(exponent))

    def pack(self, messages: Floats) -> None:
        rows = self.block.send_rows
        np.divide(self._mass.take(rows, axis=0), self._ways.take(rows, axis=0), out=messages)

    def finish(self, step: int, ghosts: Floats, a: Floats, b: Floats) -> None:
        block, shares = self.block, self._local
        shares[block.n_owned :] = ghosts
        if self._loops is not None:
            self._compiled_rounds(b, step, step + 1)
            return
        np.divide(self._mass, self._ways, out=shares[: block.n_owned])
        running = b[step] != 0
        sent = (self._incoming & self._by_entry(running))[:, None]
        np.add(self._in_flight, shares.take(block.columns, axis=0), out=self._in_flight, where=sent)
        arrives = sent & self._working(self._keys, step)[:, None]
        received = self._sums(np.where(arrives, self._in_flight, 0.0))
        np.copyto(self._in_flight, 0.0, where=arrives)
        running = block.at_nodes(running)[:, None]
        np.add(shares[: block.n_owned], received, out=self._mass, where=running)
        if (light := np.flatnonzero(self._mass[:, -1] < LEAST_WEIGHT)).size:
            self._mass[light] *= LEAST_WEIGHT / self._mass[light, -1:]

    def run_alone(self, a: Floats, b: Floats) -> None:
        if self._loops is None:
            super().run_alone(a, b)
        else:
            self._compiled_rounds(b, 0, len(b))

    def _compiled_rounds(self, b: Floats, start: int, stop: int) -> None:
        assert self._loops is not None
        self._loops.push_rounds(
            self.block.indptr, self.block.columns, self._incoming, self._ways, self._parts,
            self._mass, self._local, self._in_flight, self._keys, self._threshold, self.clock,
            LEAST_WEIGHT, b, start, stop,
        )  # fmt: skip
