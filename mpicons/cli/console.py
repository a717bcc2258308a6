"""Printing: once for the job, and with users' text kept as text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO


def printable(text: str) -> str:
    """Control characters from a file are shown, not obeyed by the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _finite(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_finite(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


class Console:
    """Every rank may call these; only the speaker prints."""

    def __init__(self, speaks: bool) -> None:
        self.speaks = speaks

    def _print(self, text: str, stream: TextIO) -> None:
        if self.speaks:
            encoding = stream.encoding or "utf-8"
            print(
                printable(text).encode(encoding, "backslashreplace").decode(encoding),
                file=stream,
                flush=True,
            )

    def say(self, text: str = "") -> None:
        self._print(text, sys.stdout)

    def warn(self, text: str) -> None:
        self._print(f"mpicons: {text}", sys.stderr)

    def json(self, report: dict[str, Any]) -> None:
        """One object. JSON has no inf or NaN, so they become null."""
        self.say(json.dumps(_finite(report), allow_nan=False))

    def facts(self, lines: Iterable[tuple[str, str]]) -> None:
        self.say("\n".join(f"{name:<10}{text}".rstrip() for name, text in lines))

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """The first column to the left, and the others to the right."""
        widths = [max(map(len, column)) for column in zip(*rows)]
        for first, *rest in rows:
            self.say(
                "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            )
