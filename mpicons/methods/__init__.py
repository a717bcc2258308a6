"""The methods, in one registry. Nothing outside this folder tests a method's name."""

from mpicons.errors import InputError, require_choice
from mpicons.links import FAULTS, LINK_MODELS, RADIO_OPTIONS
from mpicons.methods.auto import Auto
from mpicons.methods.base import Method
from mpicons.methods.plain import Plain
from mpicons.methods.polyfilter import PolynomialFilter
from mpicons.methods.push_sum import PushSum
from mpicons.methods.tree import Tree
from mpicons.methods.two_tap import TwoTap
from mpicons.options import RUN_OPTIONS, Options
from mpicons.wording import flag

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Auto, TwoTap, Plain, PolynomialFilter, PushSum, Tree)
}
"""The first is the default."""
BASELINES = ("gossip", "broadcast-gossip", "heavy-ball", "stale-two-tap")
"""Custom methods that come with the package, and are loaded only when named."""


def methods_for(option: str) -> list[str]:
    """The methods that take this tuning, or that bear this fault without waiting."""
    if option in FAULTS:
        return [name for name, method in METHODS.items() if FAULTS[option] in method.bears]
    return [name for name, method in METHODS.items() if option in method.tunings]


_TUNINGS = sorted(
    (name for name in RUN_OPTIONS if name not in FAULTS and methods_for(name)),
    key=lambda name: len(methods_for(name)),
)
"""With the most telling first."""
SELECTIVE = list(dict.fromkeys([*_TUNINGS, *RADIO_OPTIONS]))
"""The options that suit only some methods."""


def _named(options: Options) -> type[Method] | None:
    if (given := options.method) is None:
        return None
    if isinstance(given, str) and not (given.endswith(".py") or ":" in given):
        require_choice("--method", given, [*METHODS, *BASELINES])
        if given in METHODS:
            return METHODS[given]
    from mpicons.methods.custom import adapter_of

    if (method := adapter_of(given)).name in METHODS:
        raise InputError(f"{method.name!r} is the name of a built-in method. Give yours another.")
    return method


def waits(options: Options) -> bool:
    """Whether nodes wait out the faults, so that the method meets a perfect network.

    Unless told, they do, except for one fault alone that some method bears as it is.
    """
    faults, named = options.given(*FAULTS), _named(options)
    if not faults or options.on_fault:
        return bool(faults) and options.on_fault == "wait"
    if named and not named.can_wait:
        return False
    if len(faults) > 1 or faults[0] not in LINK_MODELS or options.short_bits:
        return True
    return bool(named) and faults == ["packet_loss"]


def _refusal(option: str, method: type[Method], fix: str = "") -> InputError:
    if option in FAULTS and method.can_wait:
        return InputError(
            f"{flag(option)} does not work with the method {method.name} unless the nodes wait. "
            "Give --on-fault wait, or change --method."
        )
    suited = [
        n for n, other in METHODS.items() if other.can_wait and option in (*FAULTS, "on_fault")
    ]
    return InputError(
        f"{flag(option)}{fix} does not work with the method {method.name}, only with "
        f"{' or '.join(suited or methods_for(option))}. Leave it out, or change --method."
    )


def choose_method(options: Options) -> type[Method]:
    """The method named, or else the first that the other options suit."""
    waiting, tunings = waits(options), options.given(*_TUNINGS)
    borne = [] if waiting else options.given(*FAULTS)
    method = _named(options)
    if method is None:
        telling = sorted([*tunings, *borne], key=lambda name: len(methods_for(name)))
        suited = methods_for(telling[0]) if telling else []
        method = METHODS[(suited or list(METHODS))[0]]
    if options.on_fault == "wait" and not method.can_wait:
        raise _refusal("on_fault", method, " wait")
    for option in tunings:
        if option not in method.tunings:
            raise _refusal(option, method)
    for option in borne:
        if FAULTS[option] not in method.bears:
            raise _refusal(option, method)
    clash = borne + ["bits"] * bool(options.short_bits)
    if len(clash) > 1 and method.can_wait and not method.custom:
        raise InputError(
            f"{flag(clash[0])} and {flag(clash[1])} work together only if the nodes wait. "
            "Give --on-fault wait, or leave one out."
        )
    return method
