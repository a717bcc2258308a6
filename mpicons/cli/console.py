"""Printing: once for the job, with users' text kept as text, and without ever raising."""

import contextlib
import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mpicons.cli import streams
from mpicons.wording import in_columns, printable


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
        self.failure: OSError | None = None
        """Why standard output stopped taking text, if it did."""
        self._undelivered: list[str] = []

    def _print(self, lines: Iterable[str]) -> None:
        if not self.speaks:
            return
        text = "\n".join(map(printable, lines))
        if self.failure is None:
            self.failure = streams.write(sys.stdout, text)
        if self.failure is not None:
            self._undelivered.append(text)

    def repeat_undelivered(self) -> None:
        """Put on standard error what standard output did not take."""
        for text in self._undelivered:
            streams.write(sys.stderr, text)

    def say(self, text: str = "") -> None:
        """The program's own prose, whose newlines are kept. Users' text goes to the others."""
        self._print(text.split("\n"))

    def warn(self, text: str, details: str = "") -> None:
        """One line on standard error, with any lines of detail indented below it."""
        if self.speaks:
            lines = [f"mpicons: {text}", *(f"  {line}" for line in details.splitlines())]
            streams.write(sys.stderr, "\n".join(map(printable, lines)))

    def json(self, report: dict[str, Any]) -> None:
        """One object. JSON has no inf or NaN, so they become null."""
        self.say(json.dumps(_finite(report), allow_nan=False))

    def facts(self, lines: Iterable[tuple[str, str]]) -> None:
        self._print(f"{name:<9} {text}".rstrip(" ") for name, text in lines)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        for line in in_columns([[printable(cell) for cell in row] for row in rows]):
            self.say(line)


def _show_warning(text: str) -> None:
    """A warning is raised on one rank, which need not be the speaker."""
    Console(speaks=True).warn(f"warning: {text}")


def show_python_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stands in for `warnings.showwarning`, since a library's warning may quote a user's file."""
    _show_warning(str(message))


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Print the warnings that any logger gets during the block. Other handlers still see them."""
    import logging

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            _show_warning(record.getMessage())

    handler = Handler(logging.WARNING)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
