"""Updates that bear missing messages: momentum kept on the links, and push-sum.

Each has a NumPy step here and a compiled step, with the same bits, in `faults_compiled.py`.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from mpicons.arrays import Flags, Floats, Ints, both_signs, run_numbers
from mpicons.graph.csr import IN, OUT
from mpicons.kernels.base import Batch, Kernel, Matrix, RowSums

LEAST_WEIGHT = 2.0**-500
"""Along one-way links a push-sum weight may halve at every hop. One that falls under this is lifted
to it, with its sums: the ratio lives on, and the mass that this adds is far below rounding."""


class _LinkKernel(Kernel):
    def __init__(self, matrix: Matrix, columns: int, width: int, compiled: bool) -> None:
        super().__init__(block := matrix.block, columns, width)
        self._compiled = compiled
        self._local = np.zeros((block.n_owned + block.n_ghosts, width))
        self._parts = np.zeros(block.n_owned, np.int64)
        if block.component is not None:
            self._parts[:] = block.component
        if compiled:
            from mpicons.kernels import faults_compiled  # noqa: F401  (compiles them now)

    @cached_property
    def _sums(self) -> RowSums:
        return RowSums(self.block, self.width)

    @abstractmethod
    def _numpy_round(self, a: Floats, b: Floats, delivered: Flags | None) -> None: ...

    @abstractmethod
    def _compiled_rounds(self, batch: Batch, start: int, stop: int) -> None: ...

    def finish(self, step: int, ghosts: Floats, batch: Batch) -> None:
        self._local[self.block.n_owned :] = ghosts
        if self._compiled:
            self._compiled_rounds(batch, step, step + 1)
        else:
            delivered = batch.delivered[step] if batch.delivered.size else None
            self._numpy_round(batch.a[step], batch.b[step], delivered)

    def run_alone(self, batch: Batch) -> None:
        if self._compiled:
            self._compiled_rounds(batch, 0, len(batch.a))
        else:
            super().run_alone(batch)


class LinkMomentum(_LinkKernel):
    """f_ij ← a·f_ij + b·W_ij·(x_j − x_i), or 0 while the link is down; then x_i += Σ_j f_ij.

    f_ji = −f_ij to the bit, so the sum is kept. With no failures this is the two-tap update.
    """

    link_arrays = ("flow",)

    def __init__(self, matrix: Matrix, columns: int, compiled: bool) -> None:
        super().__init__(matrix, columns, columns, compiled)
        self._weights = matrix.weights
        self._x = self._local[: self.block.n_owned]
        self._flow = np.zeros((len(matrix.weights), columns))
        self._change = np.empty(len(self._x))

    def start(self, values: Floats) -> None:
        self._x[:] = values
        self._flow[:] = 0

    def arrays(self) -> dict[str, Floats]:
        return {"x": self._x.copy(), "flow": self._flow.copy()}

    def restore(self, arrays: dict[str, Floats]) -> None:
        self._x[:] = arrays["x"]
        self._flow[:] = arrays["flow"]

    def values(self) -> Floats:
        return self._x.copy()

    def add(self, change: Floats) -> None:
        self._x += change

    def shift(self, amount: Floats) -> None:
        self._x -= self.block.at_nodes(amount)

    def scale(self, exponent: Ints) -> None:
        np.ldexp(self._x, self.block.at_nodes(exponent), out=self._x)
        np.ldexp(self._flow, self.block.at_entries(exponent), out=self._flow)

    def pack(self, messages: Floats) -> None:
        messages[:] = self._x.take(self.block.send_rows, axis=0)

    def _numpy_round(self, a: Floats, b: Floats, delivered: Flags | None) -> None:
        block = self.block
        pull = self._local.take(block.columns, axis=0) - self._x.take(self._sums.rows, axis=0)
        pull *= self._weights[:, None]
        pull *= block.at_entries(b[:, None])
        self._flow *= block.at_entries(a[:, None])
        self._flow += pull
        if delivered is not None:
            self._flow[~delivered] = 0
        self._x += self._sums(self._flow)

    def _compiled_rounds(self, batch: Batch, start: int, stop: int) -> None:
        from mpicons.kernels.faults_compiled import link_rounds

        graph = self.block.indptr, self.block.columns, self._weights, self._parts
        link_rounds(*graph, self._local, self._flow, self._change, *batch, start, stop)


class PushSum(_LinkKernel):
    """Each node holds sums and a weight, and splits them evenly over itself and its out-links.

    Its estimate is the ratio. Against loss, a sender announces the running sum of all that it
    has sent, and a receiver takes what it has not yet counted. Both sums grow for ever and only
    their difference matters, so that is what is stored: `in_flight`, for each link.
    """

    link_arrays = ("in_flight",)

    def __init__(self, matrix: Matrix, columns: int, compiled: bool) -> None:
        super().__init__(matrix, columns, columns + 1, compiled)
        block = self.block
        direction = block.link_data.get("direction")
        if direction is None:
            direction = np.full(len(block.columns), OUT | IN, np.uint8)
        self._incoming = direction & IN != 0
        senders = run_numbers(block.indptr)[direction & OUT != 0]
        self._ways = 1.0 + np.bincount(senders, minlength=block.n_owned)[:, None]
        self._mass = np.zeros((block.n_owned, self.width))
        self._in_flight = np.zeros((len(block.columns), self.width))

    def start(self, values: Floats) -> None:
        self._mass[:, :-1] = values
        self._mass[:, -1] = 1
        self._in_flight[:] = 0

    def arrays(self) -> dict[str, Floats]:
        return {"mass": self._mass.copy(), "in_flight": self._in_flight.copy()}

    def restore(self, arrays: dict[str, Floats]) -> None:
        self._mass[:] = arrays["mass"]
        self._in_flight[:] = arrays["in_flight"]

    def values(self) -> Floats:
        return self._mass[:, :-1] / self._mass[:, -1:]

    def node_extremes(self) -> Floats:
        """A node answers for the mass on its way to it too: the mean may lie there."""
        extremes = super().node_extremes()
        waiting = np.flatnonzero(self._in_flight[:, -1])
        ratios = self._in_flight[waiting, :-1] / self._in_flight[waiting, -1:]
        receivers = np.searchsorted(self.block.indptr, waiting, side="right") - 1
        np.maximum.at(extremes, receivers, both_signs(ratios))
        return extremes

    def add(self, change: Floats) -> None:
        self._mass[:, :-1] += change

    def shift(self, amount: Floats) -> None:
        self._mass[:, :-1] -= self.block.at_nodes(amount) * self._mass[:, -1:]
        self._in_flight[:, :-1] -= self.block.at_entries(amount) * self._in_flight[:, -1:]

    def scale(self, exponent: Ints) -> None:
        self._mass[:, :-1] = np.ldexp(self._mass[:, :-1], self.block.at_nodes(exponent))
        self._in_flight[:, :-1] = np.ldexp(self._in_flight[:, :-1], self.block.at_entries(exponent))

    def pack(self, messages: Floats) -> None:
        rows = self.block.send_rows
        np.divide(self._mass.take(rows, axis=0), self._ways.take(rows, axis=0), out=messages)

    def _numpy_round(self, a: Floats, b: Floats, delivered: Flags | None) -> None:
        block, shares, in_flight = self.block, self._local, self._in_flight
        np.divide(self._mass, self._ways, out=shares[: block.n_owned])
        running = b != 0
        sent = (self._incoming & block.at_entries(running))[:, None]
        np.add(in_flight, shares.take(block.columns, axis=0), out=in_flight, where=sent)
        arrives = sent if delivered is None else sent & delivered[:, None]
        received = self._sums(np.where(arrives, in_flight, 0.0))
        np.copyto(in_flight, 0.0, where=arrives)
        updating = block.at_nodes(running)[:, None]
        np.add(shares[: block.n_owned], received, out=self._mass, where=updating)
        if (light := np.flatnonzero(self._mass[:, -1] < LEAST_WEIGHT)).size:
            self._mass[light] *= LEAST_WEIGHT / self._mass[light, -1:]

    def _compiled_rounds(self, batch: Batch, start: int, stop: int) -> None:
        from mpicons.kernels.faults_compiled import push_rounds

        graph = self.block.indptr, self.block.columns, self._incoming, self._ways, self._parts
        state = self._mass, self._local, self._in_flight
        push_rounds(*graph, *state, LEAST_WEIGHT, batch.b, batch.delivered, start, stop)
