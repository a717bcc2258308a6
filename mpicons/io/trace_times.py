"""From the times of a trace to slots, each as long as the greatest step that divides them all."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from mpicons.arrays import Ints
from mpicons.errors import counted
from mpicons.io.tables.labels import is_integer
from mpicons.io.tables.source import shown
from mpicons.io.tables.table import Table

MOST_SLOTS = 10**9
_ROUND = "Round the times to the length of a slot."


def moment(text: str) -> datetime | None:
    """An ISO date with any time of day, or a time of day alone."""
    for whole in (text, f"2000-01-01 {text:0>5}" if ":" in text else ""):
        try:
            return datetime.fromisoformat(whole)
        except ValueError:
            continue
    return None


def slots_of(table: Table, columns: Sequence[int]) -> tuple[Ints, str]:
    """The slot of each row, and a note on how times became slots."""
    numeric = len(columns) == 1 and table.is_numeric(columns[0])
    ticks, decimals = _of_numbers(table, columns[0]) if numeric else _of_dates(table, columns)
    first, span = int(ticks.argmin()), int(ticks.max()) - int(ticks.min())
    step = int(np.gcd.reduce(ticks - ticks[first])) or 1
    length, start = (
        f"{Decimal(int(n)).scaleb(-decimals).normalize():f}" for n in (step, ticks[first])
    )
    if not numeric:
        length, start = f"{length} s", " ".join(table.texts(column)[first] for column in columns)
    if span // step >= MOST_SLOTS or span >= 2**63:
        raise table.error(
            f"the times go in steps of {length}, which makes {span // step + 1:,} slots, and the "
            f"limit is {MOST_SLOTS:,}. {_ROUND}"
        )
    slots = counted(span // step + 1, "slot")
    note = f"made {slots} of the times, in steps of {length} from {start}; then the trace repeats"
    return (ticks - ticks[first]) // step, note


def _of_numbers(table: Table, column: int) -> tuple[Ints, int]:
    """Whole numbers, and by how many decimal places they were shifted."""
    times = table.finite([column])[:, 0]
    if abs(times).max() >= 2**53 and all(map(is_integer, table.preview(column))):
        exact = table.labels([column])[:, 0]  # nanoseconds since 1970
        if exact.dtype != object:
            return exact, 0
    for decimals in range(10):
        scaled = times * 10.0**decimals
        if abs(scaled).max() >= 2**53:
            break
        ticks = np.rint(scaled)
        # A program that adds up its steps writes 0.30000000000000004.
        if (abs(scaled - ticks) <= 1e-9 + 2 * np.spacing(abs(scaled)) * bool(decimals)).all():
            return ticks.astype(np.int64), decimals
    raise table.error(f"the times in {table.describe(column)} have no common step. {_ROUND}")


def _of_dates(table: Table, columns: Sequence[int]) -> tuple[Ints, int]:
    """In microseconds."""
    texts = list(map(" ".join, zip(*map(table.texts, columns))))
    origin, ticks = moment(texts[0]), {}
    for text in dict.fromkeys(texts):
        found = moment(text)
        if found is None or origin is None:
            raise table.error(
                f"{shown(text)} is not a time. Give rows of time,i,j, where a time is a number or "
                "is written like 2024-05-31 14:30:20.",
                texts.index(text),
            )
        if bool(found.tzinfo) != bool(origin.tzinfo) or _is_clock(text) != _is_clock(texts[0]):
            raise table.error(
                f"only one of {shown(texts[0])} and {shown(text)} has a date or a time zone. "
                "Write all the times alike.",
                texts.index(text),
            )
        ticks[text] = (found - origin) // timedelta(microseconds=1)
    return np.fromiter(map(ticks.__getitem__, texts), np.int64, len(texts)), 6


def _is_clock(text: str) -> bool:
    return ":" in text[:3]
