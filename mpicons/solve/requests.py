"""One rank's side of a call: its values and options, checked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpicons.aggregates.base import Aggregate
from mpicons.aggregates.mean import Mean
from mpicons.arrays import Floats
from mpicons.distribute import values as forms
from mpicons.distribute.floats import Gaps, Rounded
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights
from mpicons.errors import InputError, counted
from mpicons.links import FAULTS
from mpicons.methods import choose_method, waits
from mpicons.methods.base import Method
from mpicons.options import Options
from mpicons.rounds.task import Progress
from mpicons.solve.driver import Monitors
from mpicons.wording import flag


@dataclass(frozen=True)
class Request:
    """Only `shake_hands` makes its flags those of all the ranks."""

    aggregate: Aggregate | None
    """None for a spectrum."""
    options: Options
    method: type[Method]
    values: Floats
    """(n_owned, k), or (steps, n_owned, k) when tracking, in the block's order."""
    shape: tuple[int, ...]
    """Of one node's values, as the caller gave them."""
    weights: Floats | None
    """(n_owned, 1)."""
    rounded_input: bool
    has_gaps: bool
    """Some values are NaN."""
    monitors: Monitors
    own: Any = None
    """For a custom method, the `mpicons.Method` to run."""

    @property
    def tracking(self) -> bool:
        return self.values.ndim == 3

    @cached_property
    def waits(self) -> bool:
        return waits(self.options)

    def check(self, graph: DistributedGraph) -> None:
        """Refuse what cannot be done on this graph, or together."""
        aggregate, options = self.aggregate, self.options
        if aggregate and self.method.directed:
            graph.require_strongly_connected()
        if self.fixed_map and (abs(self.values) > 1e305).any():
            raise InputError("With rounds=, values must lie within ±1e305. Scale them down.")
        if self.method.custom and (abs(self.values) > 1e305).any():
            raise InputError(
                f"The method {self.method.name} needs values within ±1e305. Scale them down."
            )
        if np.size(options.atol) not in (1, self.values.shape[-1]) and aggregate:
            raise InputError(
                f"--atol has {np.size(options.atol)} numbers, and there are "
                f"{counted(self.values.shape[-1], 'column')}. Give one, or one for each."
            )
        for given, option, other in self._clashes():
            if given:
                raise InputError(f"{option} does not work with {other}. Leave it out.")

    def check_weights(self, weights: Weights) -> None:
        if weights.mass is None or (self.aggregate and not self.aggregate.averages):
            return
        if (faults := self.options.given(*FAULTS)) and self.aggregate and not self.waits:
            raise InputError(
                f"{flag(faults[0])} does not work with {weights.name} weights unless the nodes "
                "wait, since going on needs a symmetric W. Give --on-fault wait, or choose other "
                "--weights."
            )
        refused = [f"The method {self.method.name}"] * (not self.method.masses)
        refused += ["A fixed number of rounds"] * self.fixed_map
        refused += ["The estimate of λ₂"] * (self.aggregate is None)
        if refused:
            raise InputError(
                f"{refused[0]} does not work with {weights.name} weights: it needs a symmetric W, "
                "and these give the nodes unequal masses. Choose other --weights."
            )

    @property
    def fixed_map(self) -> bool:
        """Rounds with no test and no bound."""
        averages = self.aggregate is not None and self.aggregate.averages
        return averages and self.options.rounds is not None and not self.tracking

    def _clashes(self) -> Iterator[tuple[bool, str, str]]:
        aggregate, options = self.aggregate, self.options
        saves, weighted = options.checkpoint is not None, self.weights is not None
        if aggregate is None:
            yield saves, "--checkpoint", "spectrum"
            return
        stat, fixed = f"the statistic {aggregate.label}", "a fixed number of rounds"
        yield saves and not aggregate.averages, "--checkpoint", stat
        yield weighted and not aggregate.weighted, "--weight-by", stat
        yield self.tracking and not aggregate.tracks, f"--stat {aggregate.label}", "track"
        yield options.missing == "hold" and not self.tracking, "--missing hold", "a single step"
        yield self.method.custom and self.tracking, f"--method {self.method.name!r}", "track"
        if self.method.direct:
            yield saves, "--checkpoint", f"the method {self.method.name}"
            yield options.rounds is not None, "--rounds", f"the method {self.method.name}"
        if self.fixed_map:
            yield not isinstance(aggregate, Mean), "--rounds", stat
            yield saves, "--checkpoint", fixed
            yield weighted, "--weight-by", fixed
            yield bool(options.short_bits), "--bits", fixed
            yield options.missing == "skip", "--missing skip", fixed


def gaps_of(options: Options) -> Gaps:
    return Gaps(options.missing != "refuse", options.missing_value)


def _own_weights(graph: DistributedGraph, given: Any, gaps: Gaps) -> Floats:
    """A gap among them is a weight of 0."""
    weights = forms.own_rows(graph, given, gaps)
    if math.prod(weights.shape[1:]) != 1:
        raise InputError("--weight-by has several numbers for a node. Give one for each.")
    weights = np.nan_to_num(weights.reshape(-1, 1))
    if (negative := np.flatnonzero(weights < 0)).size:
        raise InputError(
            f"Node {graph.labels[negative[0]]} has the weight {weights[negative[0], 0]:g}. Give "
            "--weight-by numbers from 0 up."
        )
    return weights


def _own_method(options: Options) -> Any:
    from mpicons.custom.loading import fresh

    return fresh(options.method)


def request_for(
    graph: DistributedGraph,
    aggregate: Aggregate,
    options: Options,
    values: Any,
    weight_by: Any,
    monitors: Monitors,
    tracking: bool,
) -> Request:
    method, gaps = choose_method(options), gaps_of(options)
    rows = (forms.own_series if tracking else forms.own_rows)(graph, values, gaps)
    axes, shape = rows.shape[: 1 + tracking], rows.shape[1 + tracking :]
    weights = None if weight_by is None else _own_weights(graph, weight_by, gaps)
    if observer := monitors.observer:
        seen = () if shape == (1,) else shape

        def observe(done: int, rows: Floats) -> None:
            observer(done, forms.to_caller(graph, rows.reshape(len(rows), *seen)))

        monitors = replace(monitors, observer=observe)
    request = Request(
        aggregate,
        options,
        method,
        np.asarray(rows).reshape(*axes, math.prod(shape)),
        shape,
        None if weights is None else np.asarray(weights),
        rounded_input=isinstance(rows, Rounded),
        has_gaps=gaps.allowed and bool(np.isnan(rows).any()),
        monitors=monitors,
        own=_own_method(options) if method.custom else None,
    )
    request.check(graph)
    return request


def spectrum_request(
    graph: DistributedGraph, options: Options, callback: Callable[[Progress], object] | None
) -> Request:
    no_values = np.zeros((0, 0)), (), None, False, False
    request = Request(None, options, choose_method(options), *no_values, Monitors(callback))
    request.check(graph)
    return request
