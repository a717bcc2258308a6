"""The library: `average` for one answer, and `Network` for many on the same graph."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mpicons.arrays import Array, Floats, Ints
from mpicons.calls import (
    GRAPH_KEYWORDS,
    RUN_KEYWORDS,
    Request,
    call_options,
    ignored,
    only,
    together,
)
from mpicons.consensus import advice
from mpicons.consensus.driver import Hooks, Progress
from mpicons.consensus.mixer import common_kernel, forced_kernel
from mpicons.consensus.options import Options
from mpicons.consensus.solver import Outcome, Solver
from mpicons.errors import InputError, counted, in_callers_words, warn
from mpicons.parallel.team import Team
from mpicons.parallel.world import world
from mpicons.results import NotConverged, Result, Spectrum, result_of, spectrum_of, with_rows
from mpicons.setup import values as forms
from mpicons.setup.floats import Rounded
from mpicons.setup.options import GraphOptions, names_in
from mpicons.setup.own_rows import share_from_own
from mpicons.setup.placement import Placement, place
from mpicons.setup.sources import Share, share_of
from mpicons.wording import flag, respelt

Callback = Callable[[Progress], object]


class Network:
    """A graph partitioned once over the ranks of a communicator, which remembers the gap it learns.

    Making one is collective, and so is every method. Close it, or use it in a `with` block.

    Parameters
    ----------
    graph
        A networkx graph, a SciPy sparse matrix, a file, a partition folder, or generator text such
        as ``"grid:100x100"``. Rank 0's counts; the other ranks may pass None. Self-loops are
        dropped, repeated edges merged, and edge weights ignored.
    comm
        An mpi4py communicator; by default, `COMM_WORLD`.
    **options
        Those of the command line, with underscores. `weights`, `component`, `two_way` and the
        options for reading a file shape the network; the rest are defaults for its calls.

    Raises
    ------
    InputError
        On every rank, with the same message.

    Examples
    --------
    >>> with Network("ring:8") as net:
    ...     round(net.average(net.labels * 2.0).estimate, 6)
    7.0
    """

    def __init__(self, graph: Any = None, *, comm: Any = None, **options: Any) -> None:
        def find_share(team: Team, shape: GraphOptions, run: Options) -> Share:
            return share_of(team, graph, shape, run.seed, push_sum=run.method == "push-sum")

        self._order: Ints | None = None
        self._open(comm, options, find_share)

    @classmethod
    def from_local(cls, nodes: Any, edges: Any, *, comm: Any = None, **options: Any) -> Self:
        """Collective. Build a network that no rank ever holds whole.

        Parameters
        ----------
        nodes
            The int64 ids that this rank owns, in the order that its rows of values will have.
        edges
            (m, 2) ids. Links are two-way, and any rank may list one, from either end or both.
        """
        self = cls.__new__(cls)

        def find_share(team: Team, shape: GraphOptions, _: Options) -> Share:
            share, order = share_from_own(team, nodes, edges, shape)
            self._order = order
            return share

        self._open(comm, options, find_share)
        return self

    @in_callers_words()
    def _open(self, comm: Any, options: dict[str, Any], find_share: Callable[..., Share]) -> None:
        def check() -> tuple[GraphOptions, Options]:
            given = only(options, GRAPH_KEYWORDS + RUN_KEYWORDS)
            self._defaults = {name: given.pop(name) for name in RUN_KEYWORDS if name in given}
            forced_kernel()
            run = Options(**self._defaults)
            if run.method == "push-sum" and "weights" in given:
                raise InputError("Push-sum splits its mass evenly. Leave out --weights.")
            return GraphOptions(**given), run

        if comm is not None and not (hasattr(comm, "Dup") and comm):
            raise InputError("comm= must be an mpi4py communicator that this rank belongs to.")
        team = Team.copy_of(world() if comm is None else comm)
        try:
            shape, run = team.agreed(check)
            weights = shape.weights  # rank 0's count, and they may be large
            shape, run = team.broadcast((replace(shape, weights=None), run))
            shape = replace(shape, weights=weights)
            self._placement = place(team, lambda: find_share(team, shape, run), shape)
        except InputError:
            team.close()
            raise
        site, kernel = self._placement.site, common_kernel(team.allgather(forced_kernel()))
        self._solver = Solver(site, kernel) if site else None
        self._warned: set[str] = set()
        self._closed = False
        self._labels = self._to_callers(self._placement.labels).view()
        self._labels.flags.writeable = False

    @property
    def labels(self) -> Array:
        """The nodes that this rank owns, in the order of its rows of values."""
        return self._labels

    @property
    def n_nodes(self) -> int:
        """In the whole network, after any `component="largest"`."""
        return self._placement.n_nodes

    @property
    def n_edges(self) -> int:
        return self._placement.n_edges

    @property
    def notes(self) -> tuple[str, ...]:
        """How the graph was read, and what was merged, dropped or made two-way."""
        return tuple(map(respelt, self._placement.notes_for(Options(**self._defaults).method)))

    def __repr__(self) -> str:
        counts = (self.n_nodes, "node"), (self.n_edges, "edge"), (self._placement.team.size, "rank")
        return f"<Network: {', '.join(counted(*count) for count in counts)}>"

    def average(
        self,
        values: Any,
        *,
        callback: Callback | None = None,
        observer: Callable[[int, Floats], object] | None = None,
        **options: Any,
    ) -> Result:
        """Neighbor-collective. Let every node learn the mean, to a certified bound.

        Parameters
        ----------
        values
            This rank's rows, (n_owned,) or (n_owned, k), in the order of `labels`; or a mapping by
            label; or every node's rows. They are not changed.
        callback
            Called with the progress at each check.
        observer
            Called with the round and this rank's values, at the start and after every round.
            It is for measuring, and slows the run.
        **options
            The same on every rank. The run converges when bound ≤ max(`tol` × the first spread,
            `atol`, 4 ulp of the largest |value|). With ``rounds=k`` it does exactly k rounds, with
            no test and no bound: the same linear map in every call, after the first has spent
            some rounds on the gap.

        Returns
        -------
        Result
            With this rank's rows in `values`.

        Raises
        ------
        NotConverged
            If the tolerance was missed. It carries the result.
        """
        return self._result("average", values, options, callback, observer)

    def track(self, series: Any, *, callback: Callback | None = None, **options: Any) -> Result:
        """Neighbor-collective. Follow the mean of readings that change by time step.

        Each node adds its own change to its state, and the network goes on from where it was,
        also from one call of `track` to the next. A step runs to the tolerance or, with
        ``rounds=k``, for k rounds; either way it has a bound.

        Parameters
        ----------
        series
            (steps, n_owned) or (steps, n_owned, k); every node's columns will do too.
        """
        return self._result("track", series, options, callback)

    def maximum(self, values: Any, **options: Any) -> Result:
        """Neighbor-collective. Let every node learn the largest value, exactly."""
        return self._result("maximum", values, options)

    def minimum(self, values: Any, **options: Any) -> Result:
        """Neighbor-collective. Let every node learn the smallest value, exactly."""
        return self._result("minimum", values, options)

    @in_callers_words()
    def spectrum(self, *, callback: Callback | None = None, **options: Any) -> Spectrum:
        """Neighbor-collective. Estimate λ₂; with several components, that of the slowest.

        ``method="two-tap"``, `power_rounds` or `normalize_every` choose the paper's Algorithm 1,
        which is far slower and estimates max(λ₂, −λ_N).
        """
        theta = options.pop("theta", self._defaults.get("theta"))  # it only shapes α*
        best = Options(theta=theta).predictor
        request, outcome = self._call("spectrum", None, options, Hooks(callback))
        spectrum = spectrum_of(outcome, best, request.options.tol)
        if not spectrum.converged:
            raise NotConverged(spectrum)
        return spectrum

    @in_callers_words()
    def scatter(
        self, values: Any = None, *, columns: Sequence[str] = (), key: str | None = None
    ) -> Floats:
        """Collective. This rank's rows of the values that rank 0 gives.

        They may be every node's rows, a mapping by label, a file (with `key` and `columns`),
        ``"slope"``, ``"spike"`` or ``"random"``; or None, with `columns` naming node attributes.
        """
        self._require_open()
        rows, names, _ = forms.scatter(
            self._placement,
            values,
            seed=self._defaults.get("seed", 0),
            key=key,
            columns=self._placement.team.agreed(
                lambda: names_in(() if columns is None else columns, "columns=")
            ),
        )
        return self._to_callers(rows.reshape(-1) if len(names) == 1 else rows)

    def gather(self, rows: Any) -> Array:
        """Collective. Every rank's rows in the graph's node order, on every rank.

        ``net.gather(net.labels)`` says which node each row is.
        """
        self._require_open()
        placement = self._placement
        mine = placement.team.agreed(lambda: forms.pick_own(placement, np.atleast_1d(rows), False))
        return placement.gather(mine if self._order is None else mine[self._order])

    def close(self) -> None:
        """Collective. Free the communicators and requests."""
        if not self._closed:
            self._closed, self._solver = True, None
            self._placement.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if self._closed:
            raise InputError("This Network is closed. Make a new one.")

    def _to_callers(self, rows: Array) -> Array:
        """From the block's order to that of `labels`."""
        if self._order is None:
            return rows
        return rows[np.argsort(self._order)]

    def _rows(self, name: str, values: Any, options: Options) -> Floats:
        placement, whole_ok = self._placement, self._order is None
        if name == "track":
            rows = forms.own_series(placement, values, self._labels, whole_ok)
        else:
            rows = forms.own_rows(placement, values, self._labels, whole_ok)
            if name == "average" and options.rounds is not None and (abs(rows) > 1e305).any():
                raise InputError("With rounds=, values must lie within ±1e305. Scale them down.")
        rows = rows if self._order is None else rows[self._order]
        return rows.swapaxes(0, 1) if name == "track" else rows

    @in_callers_words()
    def _call(
        self, name: str, values: Any, keywords: dict[str, Any], hooks: Hooks
    ) -> tuple[Request, Outcome]:
        def prepare() -> Request:
            options = call_options(self._defaults, keywords)
            if name == "spectrum":
                return Request(name, options, np.zeros((0, 0)), False, hooks)
            if options.method == "push-sum":
                self._placement.require_strongly_connected()
            rows = self._rows(name, values, options)
            hooks.rounded_input, rows = isinstance(rows, Rounded), np.asarray(rows)
            flat = rows.ndim == (2 if name == "track" else 1)
            return Request(name, options, rows[..., None] if flat else rows, flat, hooks)

        def work(request: Request) -> Outcome:
            assert self._solver is not None
            return getattr(self._solver, name)(request.values, request.options, hooks)

        self._require_open()
        with contextlib.ExitStack() as stack:
            if keywords.get("checkpoint", self._defaults.get("checkpoint")) is not None:
                from mpicons.consensus.keeper import listening

                stack.enter_context(listening(since=None))  # on ranks without nodes too
            request, outcome = together(self._placement, prepare, work)
        if self._placement.team.rank == 0:
            self._warn_of(request, keywords, outcome)
        return request, outcome

    def _warn_of(self, request: Request, keywords: dict[str, Any], outcome: Outcome) -> None:
        """Each thing is said once, except what concerns the values of this call."""
        call = "a fixed number of rounds" if request.name == "average" else request.name
        warnings = [
            *(
                f"{flag(name)} makes no difference to {call}. Leave it out."
                for name in ignored(request.name, keywords, request.options)
            ),
            *outcome.warnings,
        ]
        if request.options.method == "push-sum" and self._placement.weights != "metropolis":
            warnings.append("Push-sum splits its mass evenly, and does not use --weights.")
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                warn(warning)
        if steps := outcome.uninformative_steps:
            warn(advice.steps_say_nothing(len(steps), len(request.values), steps[0]))

    def _result(
        self,
        name: str,
        values: Any,
        keywords: dict[str, Any],
        callback: Callback | None = None,
        observer: Callable[[int, Floats], object] | None = None,
    ) -> Result:
        def observe(done: int, rows: Floats) -> None:
            assert observer is not None
            observer(done, self._to_callers(rows[:, 0] if rows.shape[1] == 1 else rows))

        request, outcome = self._call(name, values, keywords, Hooks(callback, observer and observe))
        result = result_of(outcome, request.options, self._placement, request.flat)
        if self._order is not None:
            result = with_rows(result, self._to_callers)
        result = replace(result, labels=self._labels)
        if name in ("maximum", "minimum") and request.options.agreement == "rank":
            result = replace(result, messages_per_node=math.nan)
        if result.reason not in ("converged", "fixed-rounds"):
            raise NotConverged(result)
        return result


def placement_of(network: Network) -> Placement:
    """For the command line and the studies, which write and draw by rank. Not public."""
    return network._placement


def without_advice(network: Network) -> Network:
    """For the studies, which take fixed rounds only to measure them. Not public."""
    if network._solver:
        network._solver.advises = False
    return network


def average(
    graph: Any,
    values: Any = None,
    *,
    comm: Any = None,
    columns: Sequence[str] = (),
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Collective. Average values over a graph once; every rank gets every node's result.

    `graph` and the options are as for `Network`, and `values` and `columns` as for its `scatter`.
    Only rank 0's graph and values count.

    Examples
    --------
    >>> result = average("chain:5", [1, 2, 3, 4, 10])
    >>> bool(abs(result.values - 4).max() <= result.bound <= 1e-8 * 9)
    True
    """
    with Network(graph, comm=comm, **options) as net:
        try:
            return with_rows(
                net.average(net.scatter(values, columns=columns), callback=callback), net.gather
            )
        except NotConverged as missed:
            raise NotConverged(with_rows(missed.result, net.gather)) from None
