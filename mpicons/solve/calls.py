"""Making one library call begin and end alike on every rank, whatever each rank was given."""

import contextlib
import functools
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from mpicons.aggregates.base import Aggregate
from mpicons.arrays import Floats
from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError, did_you_mean
from mpicons.methods.base import Method
from mpicons.options import GRAPH_OPTIONS, RUN_OPTIONS, Options
from mpicons.parallel.team import RankFailure
from mpicons.solve.driver import MonitorFailed, Monitors
from mpicons.solve.outcome import Outcome

Arguments = ParamSpec("Arguments")
Owner = TypeVar("Owner", bound=Any)

_OFF_BY_DEFAULT = {name for name in RUN_OPTIONS if vars(Options)[name] is None} - {"method"}
_HANDSHAKE_WIDTH = 6


def given_keywords(keywords: Mapping[str, Any], known: Mapping[str, object]) -> dict[str, Any]:
    """The keywords that are not None, all of which must be known."""
    for name in keywords:
        if name in GRAPH_OPTIONS and name not in known:
            raise InputError(f"{name}= shapes the network. Give it to Network(...).")
        if name not in known:
            raise InputError(f"There is no option {name}=.{did_you_mean(name, known)}")
    return {name: value for name, value in keywords.items() if value is not None}


def call_options(defaults: Mapping[str, Any], keywords: Mapping[str, Any]) -> Options:
    """A call's keywords over the network's. None turns off an option that is off by default."""
    undone = {name for name, value in keywords.items() if value is None} & _OFF_BY_DEFAULT
    if "checkpoint" in undone:
        undone |= {"checkpoint_every", "time_limit"}
    kept = {name: value for name, value in defaults.items() if name not in undone}
    return Options(**kept | given_keywords(keywords, RUN_OPTIONS))


@dataclass(frozen=True)
class Request:
    """One rank's side of a call, checked."""

    aggregate: Aggregate | None
    """None for a spectrum."""
    options: Options
    method: type[Method]
    values: Floats
    """(n_owned, k), or (steps, n_owned, k) when tracking, in the block's order."""
    flat: bool
    """The caller gave no axis for the columns."""
    rounded_input: bool
    monitors: Monitors

    @property
    def tracking(self) -> bool:
        return self.values.ndim == 3

    def check(self, graph: DistributedGraph) -> None:
        """Refuse what cannot be done on this graph, or together."""
        aggregate, options = self.aggregate, self.options
        if aggregate and self.method.directed:
            graph.require_strongly_connected()
        unsaved = None
        if aggregate is None or not aggregate.averages:
            unsaved = f"a {aggregate.name}" if aggregate else "spectrum"
        elif options.rounds is not None and not self.tracking:
            unsaved = "a fixed number of rounds"
            if (abs(self.values) > 1e305).any():
                raise InputError("With rounds=, values must lie within ±1e305. Scale them down.")
        if unsaved and options.checkpoint is not None:
            raise InputError(f"--checkpoint does not work with {unsaved}. Leave it out.")


@contextlib.contextmanager
def shared_errors(graph: DistributedGraph) -> Iterator[None]:
    """Around the making of a request. The ranks meet only if one fails, or if some are idle."""
    try:
        yield
    except Exception as error:
        if all(graph.owned):
            graph.halo.maximum(np.ones(_HANDSHAKE_WIDTH))  # the others are in `shake_hands`
        graph.team.raise_first(error)
    if not all(graph.owned):
        graph.team.raise_first(None)


def shake_hands(graph: DistributedGraph, request: Request) -> Request:
    """Neighbor-collective. Refuse calls that differ, and share what any rank's request implies."""
    mark = 0
    if graph.workers.size > 1:
        shape = request.values.shape[:-2], request.values.shape[-1]
        options = replace(request.options, method=request.method.name)
        mark = zlib.crc32(repr((request.aggregate, options, shape)).encode())
    monitors = request.monitors
    mine = [0, mark, -mark, bool(monitors.callback), bool(monitors.observer), request.rounded_input]
    failed, highest, minus_lowest, *flags = graph.halo.maximum(np.array(mine, float))
    if failed:
        graph.team.raise_first(None)
    if highest != -minus_lowest:
        raise InputError(
            "The ranks made different calls, or gave different options or numbers of columns. "
            "Make the same call on every rank."
        )
    any_callback, any_observer, rounded_input = map(bool, flags)
    monitors = replace(monitors, any_callback=any_callback, any_observer=any_observer)
    return replace(request, monitors=monitors, rounded_input=rounded_input)


def on_workers(
    call: Callable[Concatenate[Owner, Arguments], Outcome],
) -> Callable[Concatenate[Owner, Arguments], Outcome]:
    """For a method of an object with a `graph`. Idle ranks sleep, and then hear how it went."""

    @functools.wraps(call)
    def shared(owner: Owner, /, *given: Arguments.args, **named: Arguments.kwargs) -> Outcome:
        graph: DistributedGraph = owner.graph
        if graph.idle:
            news = graph.team.broadcast(None, graph.first_worker)
            if isinstance(news, Exception):
                raise news
            return news
        try:
            outcome = call(owner, *given, **named)
        except (InputError, RankFailure) as error:
            _tell_idle(graph, error)
            raise
        except MonitorFailed as failed:
            elsewhere = RankFailure("the callback raised an exception on another rank")
            _tell_idle(graph, elsewhere)
            raise failed.__cause__ or elsewhere from None
        _tell_idle(graph, outcome)
        return outcome

    return shared


def _tell_idle(graph: DistributedGraph, news: Outcome | Exception) -> None:
    if not all(graph.owned):
        without_rows = news if isinstance(news, Exception) else news.without_rows()
        graph.team.broadcast(without_rows, graph.first_worker)
