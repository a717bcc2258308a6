"""The columns of a table that give the time, and the order of its steps."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from mpicons.arrays import Ints
from mpicons.io.tables.gaps import is_gap
from mpicons.io.tables.labels import is_integer, unescaped
from mpicons.io.tables.names import folded, is_key_name, is_time_name
from mpicons.io.tables.numbers import is_number
from mpicons.io.tables.table import Table

_UNITS = ("year", "month", "week", "date", "day", "hour", "time", "minute", "second")
_NAME = re.compile(r"year|month|week|minute|second|period|snapshot|ts|time(utc|s|ms|slot|index)")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([ap])m)?", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4})([./-])(\d\d?)\2(\d{1,4})(?:[ T,]+(.+))?")
_COLUMNS_SEEN = 50


def time_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """Those named like a time, or else those that hold dates or times of day."""
    free = [i for i in range(min(table.width, _COLUMNS_SEEN)) if i not in taken]
    names = {i: folded(table.heading(i)) for i in free}
    named = [i for i in free if is_time_name(names[i]) or _NAME.fullmatch(names[i])]
    if "night" in names.values():  # then `day` is a reading
        named = [i for i in named if names[i] != "day"]
    if len(named) > 1:  # beside a time, `T` is a temperature
        named = [i for i in named if names[i] != "t"]
    return named or [
        i
        for i in free
        if not is_key_name(names[i])
        and all(_CLOCK.fullmatch(cell) or _DATE.fullmatch(cell) for cell in table.preview(i))
    ]


def number_steps(table: Table, columns: Sequence[int], rows: Ints) -> tuple[list[str], Ints, bool]:
    """The steps' names, the step of each row, and whether they are in order of time.

    If the times cannot be understood, the steps are in the order in which they first appear.
    """
    texts, ranks, understood = {}, {}, True
    for column in columns:
        every = table.texts(column)
        texts[column] = cells = [every[row] for row in rows.tolist()]
        distinct = list(dict.fromkeys(cells))
        for gap in filter(is_gap, distinct):
            raise table.error(
                f"{table.describe(column)} gives no time. Give one, or remove the row.",
                rows[cells.index(gap)],
            )
        order = _order(table, column, distinct)
        understood &= order is not None
        rank = dict(zip(distinct, order or range(len(distinct))))
        ranks[column] = np.fromiter(map(rank.__getitem__, cells), np.int64, len(cells))
    steps = np.zeros(len(rows), np.int64)
    for column in sorted(columns, key=lambda i: _unit(table.heading(i))):
        keys = steps * len(rows) + ranks[column]
        _, first, steps = np.unique(keys, return_index=True, return_inverse=True)
    if not understood:
        steps, first = np.argsort(np.argsort(first))[steps], np.sort(first)
    names = [unescaped(" ".join(texts[i][row] for i in columns)) for row in first.tolist()]
    return names, steps, understood


def _unit(name: str) -> int:
    """Larger units come first. A name that is none of them counts as `time`."""
    found = (i for i, unit in enumerate(_UNITS) if folded(name).startswith(unit))
    return next(found, _UNITS.index("time"))


def _order(table: Table, column: int, texts: list[str]) -> list[int] | None:
    """The rank of each time, if every way to read them all gives the same."""
    readers: list[Callable[[str], Any]]
    if all(map(is_integer, texts)):
        readers = [int]
    elif all(map(is_number, texts)):
        readers = [dict(zip(table.texts(column), table.numbers([column])[:, 0])).__getitem__]
    else:
        readers = [datetime.fromisoformat, _seconds]
        readers += [partial(_date, form) for form in ("ymd", "dmy", "mdy")]
    orders = []
    for read in readers:
        with suppress(ValueError, TypeError):
            times: list[Any] = list(map(read, texts))
            rank = {time: i for i, time in enumerate(sorted(set(times)))}
            orders.append([rank[time] for time in times])
            if read == datetime.fromisoformat:
                break
    return orders[0] if orders and all(order == orders[0] for order in orders) else None


def _seconds(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hour, minute, second, half = found.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return 3600 * hours + 60 * int(minute) + float(second or 0)


def _date(form: str, text: str) -> tuple[datetime, float]:
    if not (found := _DATE.fullmatch(text)):
        raise ValueError(text)
    parts = dict(zip(form, map(int, found.group(1, 3, 4))))
    year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 69 else 1900)
    return datetime(year, parts["m"], parts["d"]), _seconds(found[5] or "0:00")
