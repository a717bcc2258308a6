"""The error for bad input, and help with wording it."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; every rank raises the same one."""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """`1 node`, `1,200 nodes`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def did_you_mean(given: str, known: Iterable[str]) -> str:
    """` Did you mean 'x'?` for the known name nearest to a misspelt one, or nothing."""
    from difflib import get_close_matches

    folded = {name.casefold(): name for name in known}
    near = get_close_matches(given.casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def require_choice(option: str, given: object, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known words."""
    words = list(known)
    if not isinstance(given, str) or given not in words:
        raise InputError(
            f"{option} cannot be {given!r}; choose from {', '.join(words)}."
            + did_you_mean(str(given), words)
        )
