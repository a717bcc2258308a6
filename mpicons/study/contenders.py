"""Which methods a comparison runs, and which of the user's options each of them takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpicons.errors import InputError, require_choice
from mpicons.graph.weights import CENTRAL_RULES
from mpicons.links import LINK_MODELS
from mpicons.methods import METHODS, SELECTIVE, choose_method, methods_for
from mpicons.methods.auto import Auto
from mpicons.methods.base import Method
from mpicons.methods.plain import Plain
from mpicons.methods.polyfilter import DEFAULT_TAPS
from mpicons.methods.two_tap import TwoTap
from mpicons.options import GRAPH_OPTIONS, RUN_OPTIONS, Options
from mpicons.wording import flag

DEFAULT_CAP = 100_000


@dataclass(frozen=True)
class Contender:
    name: str
    """A filter's has its taps, as in `polyfilter:7`."""
    method: type[Method]
    keywords: dict[str, Any]
    """As `Network` takes them."""
    knows_gap: bool = False
    """Whoever solves for its weights knows their λ₂ too."""
    finite_time: bool = False

    @property
    def options(self) -> Options:
        return Options(**{k: v for k, v in self.keywords.items() if k in RUN_OPTIONS})

    @property
    def cycle(self) -> int:
        """The rounds after which its values mean something."""
        return int(self.keywords.get("taps", 2)) - 1

    @property
    def network(self) -> dict[str, Any]:
        """The keywords that shape the graph. The rest would get in the way of a `spectrum`."""
        shaping = (*GRAPH_OPTIONS, "method", "seed")
        return {key: value for key, value in self.keywords.items() if key in shaping}

    @property
    def call(self) -> dict[str, Any]:
        """The keywords of its run, with the cap at the end of a cycle."""
        cap = self.options.max_rounds
        run = {key: value for key, value in self.keywords.items() if key in RUN_OPTIONS}
        return run | {"max_rounds": cap - cap % self.cycle}

    @property
    def central(self) -> bool:
        """Whether one rank prepares it from the whole graph, at a cost that no round counts."""
        return self.method.central or self.finite_time or self.solved_centrally

    @property
    def solved_centrally(self) -> bool:
        return self.name not in METHODS and self.keywords.get("weights") in CENTRAL_RULES

    def takes(self, option: str) -> bool:
        """A given gap is for the methods that would estimate it; the others run as they come."""
        if self.finite_time or (self.knows_gap and option != "theta"):
            return False
        if option in LINK_MODELS and self.keywords.get("weights") == "funnel":
            return False
        if option in ("lambda2", "gap") and self.method.learns:
            return False
        return self.method.name in methods_for(option)


_IN_ORDER = sorted(METHODS.values(), key=lambda method: (method is not Plain, method is not TwoTap))
_CONTENDERS = [
    *(Contender(method.name, method, {}) for method in _IN_ORDER),
    Contender("funnel", Auto, {"weights": "funnel"}),
    Contender("optimal", Plain, {"weights": "optimal"}),
    Contender("optimal-two-tap", TwoTap, {"weights": "optimal"}, knows_gap=True),
    Contender("finite-time", Plain, {}, finite_time=True),
]
KNOWN = {contender.name: contender for contender in _CONTENDERS}


def _takers(option: str) -> list[str]:
    return [name for name, contender in KNOWN.items() if contender.takes(option)]


def _contender(word: str, given: dict[str, Any]) -> Contender:
    name, colon, taps = word.partition(":")
    if colon and not (name in _takers("taps") and taps.isdecimal() and len(taps) < 10):
        raise InputError(f"Cannot read {word!r} in --methods. Only polyfilter:TAPS has a number.")
    require_choice("--methods", name, KNOWN)
    known = KNOWN[name]
    for fault in LINK_MODELS:  # a fault strikes every method compared
        if fault in given and not known.takes(fault):
            raise InputError(
                f"{flag(fault)} does not work with the method {name}, only with "
                f"{', '.join(_takers(fault))}. Leave it out, or change --methods."
            )
    taken = {key: value for key, value in given.items() if key not in SELECTIVE or known.takes(key)}
    keywords = {"max_rounds": DEFAULT_CAP, **taken, **known.keywords, "method": known.method.name}
    if known.takes("taps"):
        keywords["taps"] = int(taps) if colon else given.get("taps", DEFAULT_TAPS)
        name += f":{keywords['taps']}"
    contender = replace(known, name=name, keywords=keywords)
    choose_method(contender.options)  # a wrong value is refused before anything runs
    return contender


def choose(words: Sequence[str] | None, given: dict[str, Any]) -> list[Contender]:
    """The methods named, or else the usual ones that bear the faults. `given` has no None."""
    faults = sorted(fault for fault in LINK_MODELS if fault in given)
    bearers = [c for c in _CONTENDERS if all(map(c.takes, faults))]
    if not bearers:
        named = " and ".join(map(flag, faults))
        raise InputError(f"{named} have no method in common. Leave one of them out.")
    if words is None:
        words = [
            c.name for c in bearers if not c.solved_centrally and (faults or not c.method.directed)
        ]
        if given.get("weights") == "funnel":
            words = [c.name for c in bearers if c.method.masses and c.name in METHODS]
    chosen = {contender.name: contender for contender in (_contender(w, given) for w in words)}
    for key in SELECTIVE:
        if key in given and not set(_takers(key)) & set(words):
            raise InputError(
                f"{flag(key)} is for {' or '.join(_takers(key))}, which is not among the methods "
                f"compared ({', '.join(words)}). Leave it out, or change --methods."
            )
    return list(chosen.values())
