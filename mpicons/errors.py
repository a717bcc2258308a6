"""The error for bad input, warnings, and help with wording them."""

from collections.abc import Iterable

from mpicons.wording import respelt


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; every rank raises the same one."""


def warn(message: str) -> None:
    """Log a warning, which reaches standard error under `--quiet` too. Call it on one rank."""
    import logging

    logging.getLogger("mpicons").warning("%s", respelt(message))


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
