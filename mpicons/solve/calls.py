"""Making one library call begin and end alike on every rank, whatever each rank was given."""

import contextlib
import functools
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError, did_you_mean
from mpicons.options import GRAPH_OPTIONS, RUN_OPTIONS, Options
from mpicons.parallel.team import RankFailure
from mpicons.solve.driver import MonitorFailed
from mpicons.solve.outcome import Outcome
from mpicons.solve.requests import Request

Arguments = ParamSpec("Arguments")
Owner = TypeVar("Owner", bound=Any)

_OFF_BY_DEFAULT = {name for name in RUN_OPTIONS if vars(Options)[name] is None} - {"method"}
_HANDSHAKE_WIDTH = 7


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
        shape = request.values.shape[:-2], request.values.shape[-1], request.weights is None
        options = vars(request.options) | {"method": request.method.name}
        mark = zlib.crc32(repr((request.aggregate, options, shape)).encode())
    monitors = request.monitors
    mine = bool(monitors.callback), bool(monitors.observer), request.rounded_input, request.has_gaps
    failed, highest, minus_lowest, *flags = graph.halo.maximum(np.array([0.0, mark, -mark, *mine]))
    if failed:
        graph.team.raise_first(None)
    if highest != -minus_lowest:
        raise InputError(
            "The ranks made different calls, or gave different options or numbers of columns. "
            "Make the same call on every rank."
        )
    if not any(flags):
        return request
    any_callback, any_observer, rounded_input, has_gaps = map(bool, flags)
    monitors = replace(monitors, any_callback=any_callback, any_observer=any_observer)
    return replace(request, monitors=monitors, rounded_input=rounded_input, has_gaps=has_gaps)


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
