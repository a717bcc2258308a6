"""Which methods a comparison runs, and which of the user's options each of them takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpicons.calls import GRAPH_KEYWORDS, RUN_KEYWORDS
from mpicons.consensus.methods import DEFAULT_TAPS
from mpicons.consensus.options import Options
from mpicons.errors import InputError, require_choice
from mpicons.wording import flag

NAMES = (
    "plain", "two-tap", "auto", "polyfilter", "push-sum", "optimal", "optimal-two-tap",
    "finite-time",
)  # fmt: skip
DEFAULT_CAP = 100_000

_USUAL = ("plain", "two-tap", "auto", "polyfilter", "finite-time")
_RUNS_AS = {"optimal": "plain", "optimal-two-tap": "two-tap", "finite-time": "plain"}
# A fault strikes every method compared, so all must be among those that bear it.
_BEAR = {"link_failure": ("plain", "two-tap", "auto", "optimal"), "packet_loss": ("push-sum",)}
# A tuning goes to the methods that take it, of which there must be one.
_TAKE = {
    "theta": ("two-tap", "optimal-two-tap"),
    "lambda2": ("two-tap",),
    "gap": ("two-tap",),
    "power_rounds": ("two-tap",),
    "normalize_every": ("two-tap",),
    "taps": ("polyfilter",),
}


@dataclass(frozen=True)
class Contender:
    name: str
    """A filter's has its taps, as in `polyfilter:7`."""
    keywords: dict[str, Any]
    """As `Network` takes them."""

    @property
    def options(self) -> Options:
        return Options(**{k: v for k, v in self.keywords.items() if k in RUN_KEYWORDS})

    @property
    def cycle(self) -> int:
        """The rounds after which its values mean something."""
        return int(self.keywords.get("taps", 2)) - 1

    @property
    def network(self) -> dict[str, Any]:
        """The keywords that shape the graph. The rest would get in the way of a `spectrum`."""
        shaping = (*GRAPH_KEYWORDS, "method", "seed")
        return {key: value for key, value in self.keywords.items() if key in shaping}

    @property
    def call(self) -> dict[str, Any]:
        """The keywords of its run, with the cap at the end of a cycle."""
        cap = self.options.max_rounds
        run = {key: value for key, value in self.keywords.items() if key in RUN_KEYWORDS}
        return run | {"max_rounds": cap - cap % self.cycle}

    @property
    def central(self) -> bool:
        """Whether one rank prepares it from the whole graph, at a cost that no round counts."""
        return self.name.startswith(("polyfilter", "optimal", "finite-time"))


def _contender(word: str, given: dict[str, Any]) -> Contender:
    name, colon, taps = word.partition(":")
    if colon and not (name == "polyfilter" and taps.isdecimal() and len(taps) < 10):
        raise InputError(f"Cannot read {word!r} in --methods. Only polyfilter:TAPS has a number.")
    require_choice("--methods", name, NAMES)
    for fault, bearers in _BEAR.items():
        if fault in given and name not in bearers:
            raise InputError(
                f"{flag(fault)} does not work with the method {name}, only with "
                f"{', '.join(bearers)}. Leave it out, or change --methods."
            )
    keywords = {key: value for key, value in given.items() if word in _TAKE.get(key, (word,))}
    keywords["method"] = _RUNS_AS.get(name, name)
    keywords.setdefault("max_rounds", DEFAULT_CAP)
    if name.startswith("optimal"):
        keywords["weights"] = "optimal"
    if name == "polyfilter":
        keywords["taps"] = int(taps) if colon else given.get("taps", DEFAULT_TAPS)
        name += f":{keywords['taps']}"
    contender = Contender(name, keywords)
    _ = contender.options  # a wrong value is refused before anything runs
    return contender


def choose(words: Sequence[str] | None, given: dict[str, Any]) -> list[Contender]:
    """The methods named, or else the usual ones that bear the faults. `given` has no None."""
    if all(fault in given for fault in _BEAR):
        raise InputError(
            "--link-failure and --packet-loss have no method in common. Leave one of them out."
        )
    if words is None:
        bearers = next((_BEAR[fault] for fault in _BEAR if fault in given), _USUAL)
        words = [name for name in bearers if name != "optimal"]
    chosen = {contender.name: contender for contender in (_contender(w, given) for w in words)}
    for key, takers in _TAKE.items():
        if key in given and not set(takers) & set(words):
            raise InputError(
                f"{flag(key)} is for {' or '.join(takers)}, which is not among the methods "
                f"compared ({', '.join(words)}). Leave it out, or change --methods."
            )
    return list(chosen.values())
