"""The methods, in one registry. Nothing outside this folder tests a method's name."""

from mpicons.errors import InputError, require_choice
from mpicons.links import LINK_MODELS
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


def methods_for(option: str) -> list[str]:
    """The methods that take this tuning, or that bear this fault."""
    if option in LINK_MODELS:
        fault = LINK_MODELS[option].fault
        return [name for name, method in METHODS.items() if fault in method.bears]
    return [name for name, method in METHODS.items() if option in method.tunings]


SELECTIVE = sorted(filter(methods_for, RUN_OPTIONS), key=lambda name: len(methods_for(name)))
"""The options that suit only some methods, with the most telling first."""


def choose_method(options: Options) -> type[Method]:
    """The method named, or else the first that the other options suit."""
    given = options.given(*SELECTIVE)
    name = options.method
    if name is None:
        name = methods_for(given[0])[0] if given else next(iter(METHODS))
    require_choice("--method", name, METHODS)
    for option in given:
        if name not in (suited := methods_for(option)):
            raise InputError(
                f"{flag(option)} does not work with the method {name}, only with "
                f"{' or '.join(suited)}. Leave it out, or change --method."
            )
    return METHODS[name]
