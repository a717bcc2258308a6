"""The part of `Network` that optimisers and learners use."""

from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy import ndarray

from mpicons.arrays import Array, Flags, Floats, Ints, read_only, run_numbers
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights
from mpicons.errors import InputError
from mpicons.graph.csr import IN, OUT
from mpicons.mixing.bundles import bundled, stands_apart
from mpicons.mixing.calls import Calls, Pending, Refusal
from mpicons.mixing.maps import Neighbors, Product, Rounds, SafeChebyshev
from mpicons.mixing.routes import Route, Routes

_ONE = 1  # the default of `rounds`, known by identity so that 1.0 is still refused


def _push_sum_shares(graph: DistributedGraph) -> tuple[Floats, Floats]:
    """Neighbor-collective. What a node keeps of its row, and what each entry brings of another."""
    block = graph.block
    direction = block.link_data.get("direction", np.full(len(block.columns), OUT | IN))
    senders = run_numbers(block.indptr)[direction & OUT != 0]
    own = 1 / (1.0 + np.bincount(senders, minlength=block.n_owned))
    theirs = graph.halo.ghost_values(own[block.send_rows, None])[:, 0]
    return own, np.concatenate([own, theirs])[block.columns] * (direction & IN != 0)


class MixingOperations(ABC):
    def __init__(self, graph: DistributedGraph, weights: Weights, directed: bool) -> None:
        """Collective. On a `directed` network, one for push-sum, links keep their direction."""
        self._graph, self._weights, self._directed = graph, weights, directed
        self._shares = _push_sum_shares(graph) if directed else None
        self._ghost_labels = ghost_labels(graph)
        self._calls = Calls(graph.workers)
        self._shortcuts, self._pending = self._calls.shortcuts, self._calls.pending
        self._mixing_gap: float | None = None

    @abstractmethod
    def _slowest_gap(self) -> float:
        """Neighbor-collective. Given to the network, or else estimated."""

    @abstractmethod
    def _require_open(self) -> None: ...

    def _stop_mixing(self) -> None:
        """Free the requests, before the communicators go."""
        self._calls.close()

    def _finish_mixing(self) -> None:
        """Neighbor-collective. End the calls under way, whose results then await `wait`."""
        while self._pending:
            self._calls.finish_oldest()

    def _mix_anew(self, graph: DistributedGraph, weights: Weights) -> None:
        """Collective. Forget all that was worked out for the old graph."""
        self._stop_mixing()
        for name, member in vars(MixingOperations).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)
        MixingOperations.__init__(self, graph, weights, self._directed)

    @cached_property
    def links(self) -> Array:
        """(entries, 2) labels: each owned node with each of its neighbours, own node first.

        The entries go by node in the order of `labels`, `degrees` of them for each.
        """
        return read_only(self._routes.ends(self._graph.labels, self._ghost_labels))

    @cached_property
    def link_weights(self) -> Floats:
        """W[own node, neighbour] for each entry of `links`."""
        by_entry = self._weights.matrix.weights if self._shares is None else self._shares[1]
        return read_only(by_entry[self._routes.entries])

    @cached_property
    def degrees(self) -> Ints:
        """The number of neighbours of each node in `labels`."""
        return read_only(np.diff(self._routes.whole.stencil.indptr))

    def mix(
        self,
        x: Any,
        *,
        out: Any = None,
        rounds: int = _ONE,
        accelerate: bool = False,
        weights: Any = None,
        send: Any = None,
    ) -> Any:
        """Neighbor-collective. W·x: one exchange with the neighbours, with no test and no bound.

        Parameters
        ----------
        x
            (n_owned, ...) float32 or float64, in the order of `labels`: an array, a CPU tensor, or
            a list or dict of such. All but the number of rows must be the same on every rank.
        out
            Like `x`, to hold the result. It may be `x`.
        rounds
            Apply W so many times.
        accelerate
            Apply instead a fixed polynomial of W of degree `rounds`, which keeps the mean and has
            its eigenvalues in [0, 1]. The first such call estimates the gap, with all the ranks.
        weights
            For this call, one for each entry of `links`. It multiplies the neighbour's row, and the
            node keeps the remainder, 1 − Σw.
        send
            With `weights`, a mask over `links` of where a node sends. It then receives only where
            its weight is not 0, and the two ends of each link must agree.

        Returns
        -------
        `out`, or NumPy arrays laid out like `x`, with its shapes and dtypes.

        Raises
        ------
        InputError
            On a rank whose arguments are wrong or differ from a neighbour's, and on its neighbours.

        Notes
        -----
        NaN is not looked for, and no fault is simulated. On a push-sum network W is the
        column-stochastic matrix of even splits.

        Examples
        --------
        >>> from mpicons import Network
        >>> with Network("ring:4", weights="lazy") as net:
        ...     net.gather(net.mix(6.0 * (net.labels == 0)))
        array([4., 1., 0., 1.])
        """
        if (
            type(x) is ndarray
            and rounds is _ONE
            and accelerate is False
            and weights is None
            and send is None
            and not self._pending
        ):
            shortcut = self._shortcuts.get((x.shape, x.dtype))
            if x.flags.carray and (out is x or out is None or stands_apart(out, x)):
                if shortcut is not None:
                    return shortcut(x, out)
                return self._first_mix(x, out)
        return self._start_mix(x, out, rounds, accelerate, weights, send, False).wait()

    def start_mix(
        self,
        x: Any,
        *,
        out: Any = None,
        rounds: int = 1,
        accelerate: bool = False,
        weights: Any = None,
        send: Any = None,
    ) -> Pending:
        """Neighbor-collective. Send the first round of a `mix`, and return without waiting.

        The arguments are those of `mix`. They are copied, so `x` may change at once.

        Returns
        -------
        Pending
            Its ``wait()`` writes `out` and returns the result. Other calls may come in between.
        """
        return self._start_mix(x, out, rounds, accelerate, weights, send, True)

    def laplacian(self, x: Any, *, out: Any = None) -> Any:
        """Neighbor-collective. Σ_j (x_i − x_j) over each node's neighbours, with no weights.

        `x`, `out` and the result are as for `mix`. Every link counts both ways.
        """
        return self._one_round("laplacian", self._laplacian, x, out, None)

    def exchange(self, x: Any, *, out: Any = None) -> Any:
        """Neighbor-collective. The neighbour's row of `x` for each entry of `links`.

        `x` is as for `mix`. The result and `out` are (entries, ...).
        """
        whole = self._routes.whole
        return self._one_round("exchange", Neighbors(whole), x, out, len(whole.stencil.columns))

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self._graph)

    @cached_property
    def _product(self) -> Product:
        """W."""
        whole, weights = self._routes.whole, self.link_weights
        if self._shares is None:
            return Product(whole, weights)
        arriving = np.bincount(whole.stencil.rows, weights, len(self.degrees))
        row_sums = self._shares[0][self._routes.order] + arriving
        return Product(whole, weights, row_sums)

    @cached_property
    def _pull(self) -> Product:
        """W − I."""
        return Product(self._routes.whole, self.link_weights, np.zeros(len(self.degrees)))

    @cached_property
    def _laplacian(self) -> Product:
        whole = self._routes.whole
        return Product(whole, -np.ones(len(whole.stencil.columns)), np.zeros(len(self.degrees)))

    def _one_round(
        self, label: str, step: Product | Neighbors, x: Any, out: Any, by_link: int | None
    ) -> Any:
        self._require_open()
        with Refusal(self._calls, step.route):
            bundle = bundled(x, out, len(self.degrees), by_link, snapshot=False)
        series = Rounds(bundle.inputs, bundle.outputs)
        return self._calls.start(label, step, bundle, series, 1, overlapped=False).wait()

    def _first_mix(self, x: Array, out: Array | None) -> Any:
        result = self._start_mix(x, out, 1, False, None, None, False).wait()
        if x.size:
            self._calls.add_shortcut("mix", self._product, bundled(x, None, len(x), None, False), x)
        return result

    def _start_mix(
        self, x: Any, out: Any, rounds: Any, accelerate: Any, weights: Any, send: Any, later: bool
    ) -> Pending:
        self._require_open()
        route = self._routes.whole if send is None else None
        with Refusal(self._calls, route):
            self._check_options(rounds, accelerate, weights, send)
        gap = self._gap() if accelerate else 0.0
        with Refusal(self._calls, route) as refusal:
            step = self._pull if accelerate else self._product
            if weights is not None:
                step = self._weighted(weights, send)
                refusal.route = step.route
                self._require_agreement(step.route)
            bundle = bundled(x, out, len(self.degrees), None, snapshot=later)
        series = Rounds(bundle.inputs, bundle.outputs)
        if accelerate:
            low = float(self._weights.low.min())
            series = SafeChebyshev(bundle.inputs, bundle.outputs, rounds, gap, low)
        label = "mix" + f" rounds={rounds}" * (rounds != 1) + " accelerate=" * bool(accelerate)
        label += " weights=" * (weights is not None) + " send=" * (send is not None)
        return self._calls.start(label, step, bundle, series, rounds, overlapped=later)

    def _check_options(self, rounds: Any, accelerate: Any, weights: Any, send: Any) -> None:
        if not isinstance(rounds, int | Integral) or rounds < 1:
            raise InputError(f"rounds= cannot be {rounds!r}. Give a whole number from 1 up.")
        if not isinstance(accelerate, int | np.bool_):
            raise InputError(f"accelerate= cannot be {accelerate!r}. Give True or False.")
        if send is not None and weights is None:
            raise InputError("send= needs weights=, whose zeros say where a node does not receive.")
        if self._weights.mass is not None and weights is None:
            raise InputError(
                f"mix needs a symmetric W to keep the mean, and {self._weights.name} weights give "
                "the nodes unequal masses. Mix on a Network with other weights, or give weights=."
            )
        if not accelerate:
            return
        if weights is not None:
            raise InputError("accelerate=True is tuned to the network's W. Leave out weights=.")
        if self._directed:
            raise InputError(
                "accelerate=True needs a symmetric W to keep the mean, and that of a push-sum "
                "network is not. Mix on a Network with the default method."
            )

    def _gap(self) -> float:
        if self._mixing_gap is None:
            # A neighbour that makes another call would otherwise be waited for in the estimate.
            self._one_round("a first mix accelerate=", self._pull, [], None, None)
            self._mixing_gap = float(self._slowest_gap())
        return self._mixing_gap

    def _weighted(self, weights: Any, send: Any) -> Product:
        entries = len(self.link_weights)
        numbers = by_entry(weights, "weights", "biuf", "a finite number", entries).astype(float)
        route = self._routes.whole
        if send is not None:
            mask: Flags = by_entry(send, "send", "b", "True or False", entries).astype(bool)
            route = self._routes.chosen(mask, numbers != 0)
        return Product(route, numbers[route.entries])

    def _require_agreement(self, route: Route) -> None:
        if route.fault is not None:
            node, neighbor = self.links[route.fault].tolist()
            raise InputError(
                f"send= and weights= do not agree: node {neighbor!r} must send to node {node!r} "
                "exactly when that gives it a weight other than 0."
            )


def by_entry(given: Any, keyword: str, kinds: str, wanted: str, entries: int) -> Array:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.shape != (entries,) or (entries and array.dtype.kind not in kinds):
        found = f"is {array.dtype} of shape {array.shape}"
    elif entries and not np.isfinite(array).all():
        found = "holds NaN or inf"
    else:
        return array
    raise InputError(
        f"{keyword}= {found}. Give {wanted} for each of the {entries:,} entries of `net.links`."
    )


def ghost_labels(graph: DistributedGraph) -> Array:
    """Collective."""
    block = graph.block
    if "labels" not in block.node_data:
        return block.ghost_ids
    parcels = {rank: graph.labels[block.send_rows[sent]] for rank, sent, _ in graph.halo.spans()}
    return np.concatenate([graph.labels[:0], *graph.workers.deliver(parcels).values()])
