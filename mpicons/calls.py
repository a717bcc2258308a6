"""Making one library call begin and end alike on every rank, whatever each rank was given."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mpicons.arrays import Floats
from mpicons.consensus.driver import Hooks
from mpicons.consensus.options import Options
from mpicons.consensus.solver import Outcome
from mpicons.errors import InputError, did_you_mean
from mpicons.parallel.team import RankFailure
from mpicons.setup.floats import ROUNDED
from mpicons.setup.options import GraphOptions
from mpicons.setup.placement import Placement

GRAPH_KEYWORDS = tuple(field.name for field in fields(GraphOptions))
RUN_KEYWORDS = tuple(field.name for field in fields(Options))
_OFF = {field.name for field in fields(Options) if field.default is None} - {"method"}


def only(keywords: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    """The keywords that are not None, all of which must be known."""
    for name in keywords:
        if name in GRAPH_KEYWORDS and name not in known:
            raise InputError(f"{name}= shapes the network. Give it to Network(...).")
        if name not in known:
            raise InputError(f"There is no option {name}=.{did_you_mean(name, known)}")
    return {name: value for name, value in keywords.items() if value is not None}


def call_options(defaults: dict[str, Any], keywords: dict[str, Any]) -> Options:
    """A call's keywords over the network's. None turns off an option that is off by default."""
    undone = {name for name, value in keywords.items() if value is None and name in _OFF}
    if "checkpoint" in undone:
        undone |= {"checkpoint_every", "time_limit"}
    kept = {name: value for name, value in defaults.items() if name not in undone}
    return Options(**kept | only(keywords, RUN_KEYWORDS))


def ignored(name: str, keywords: dict[str, Any], options: Options) -> list[str]:
    """The keywords of a call that make no difference to it."""
    given = [keyword for keyword, value in keywords.items() if value is not None]
    if name == "spectrum":
        used = {"tol", "max_rounds", "seed", "agreement", "power_rounds", "normalize_every"}
        if options.method in ("auto", "two-tap"):
            used.add("method")
    elif name in ("maximum", "minimum"):
        used = {"tol", "atol", "agreement"}
    elif name == "average" and options.rounds is not None:
        used = set(RUN_KEYWORDS) - {"tol", "atol"}
    else:
        used = set(RUN_KEYWORDS)
    return [keyword for keyword in given if keyword not in used]


@dataclass(frozen=True)
class Request:
    """One rank's side of a call, checked."""

    name: str
    options: Options
    values: Floats
    """(n_owned, k), or (steps, n_owned, k), in the block's order."""
    flat: bool
    """The caller gave no axis for the columns."""
    hooks: Hooks


def _shake_hands(placement: Placement, request: Request | Exception) -> Request:
    """Neighbor-collective. Only when something is wrong do the ranks meet, to say what."""
    assert placement.site is not None
    if isinstance(request, Exception):
        mine = [1.0, 0, 0, 0, 0, 0]
    else:
        shape = request.values.shape[:-2], request.values.shape[-1]
        same = 0
        if placement.site.team.size > 1:
            same = zlib.crc32(repr((request.name, request.options, shape)).encode())
        mine = [
            0.0,
            same,
            -same,
            request.hooks.callback is not None,
            request.hooks.observer is not None,
            request.hooks.rounded_input,
        ]
    failed, highest, minus_lowest, callback, observer, rounded = placement.site.halo.maximum(
        np.array(mine, float)
    )
    if failed:
        placement.site.team.raise_first(request if isinstance(request, Exception) else None)
    assert isinstance(request, Request)
    if highest != -minus_lowest:
        raise InputError(
            "The ranks made different calls, or gave different options or numbers of columns. "
            "Make the same call on every rank."
        )
    request.hooks.any_callback, request.hooks.any_observer = bool(callback), bool(observer)
    request.hooks.rounded_input = bool(rounded)
    return request


def _work_counted(
    placement: Placement, request: Request | Exception, work: Callable[[Request], Outcome]
) -> Outcome:
    assert placement.site is not None
    halo = placement.site.halo
    messages, sent = halo.messages, halo.bytes
    request = _shake_hands(placement, request)
    outcome = work(request)
    outcome.messages, outcome.bytes = halo.messages - messages, halo.bytes - sent
    if request.hooks.rounded_input:
        outcome.warnings.append(ROUNDED)
    return outcome


def together(
    placement: Placement, prepare: Callable[[], Request], work: Callable[[Request], Outcome]
) -> tuple[Request, Outcome]:
    """Collective only if some ranks have no nodes; they sleep, and then hear how it went."""
    team = placement.team
    if all(placement.owned):
        try:
            request: Request | Exception = prepare()
        except Exception as error:
            request = error
        outcome = _work_counted(placement, request, work)
        assert isinstance(request, Request)
        return request, outcome

    request = team.agreed(prepare)
    speaker = placement.first_owner
    if placement.site is None:
        news = team.broadcast(None, speaker)
        if isinstance(news, Exception):
            raise news
        return replace(request, flat=news[0]), news[1]
    try:
        outcome = _work_counted(placement, request, work)
    except Exception as error:
        if isinstance(error, InputError | RankFailure) or error is request.hooks.failure:
            agreed = error if isinstance(error, InputError) else RankFailure(str(error))
            team.broadcast(agreed, speaker)
        raise
    team.broadcast((request.flat, replace(outcome, values=outcome.values[..., :0, :])), speaker)
    return request, outcome
