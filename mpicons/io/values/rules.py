"""What the user allows a table of values: gaps, several rows for a node, and rows for none."""

from dataclasses import dataclass

import numpy as np

from mpicons.arrays import Array
from mpicons.errors import counted, warn
from mpicons.io.tables.gaps import REFUSED, Gaps
from mpicons.io.tables.labels import is_integer, without_zero_fraction
from mpicons.io.tables.names import folded
from mpicons.io.tables.source import listed


@dataclass(frozen=True)
class Rules:
    gaps: Gaps = REFUSED
    combine: str | None = None
    """`sum` or `mean`."""
    skip_extra: bool = False


STRICT = Rules()


def passed_over(
    origin: str, labels: Array, unknown: Array, known: Array, noun: str = "row"
) -> tuple[str, ...]:
    """The note on the `unknown` labels, with a warning if they are the most or seem misspelt."""
    count = int(np.count_nonzero(unknown))
    if not count:
        return ()
    strays = list(dict.fromkeys(map(str, labels[unknown].tolist())))
    some = listed(strays[:3]) + ", ..." * (len(strays) > 3)
    opening = f"{origin}: --extra-rows skip passed over"
    if 2 * count > len(labels):
        warn(
            f"{opening} {count:,} of {len(labels):,} {noun}s ({some}). "
            "Check that the labels are the graph's."
        )
    elif slips := _slips(strays, known):
        warn(f"{opening} {listed(slips[:3])}, which may be a node's label misspelt. Check it.")
    return (f"passed over {counted(count, noun)} for nodes that are not in the graph ({some})",)


def _slips(strays: list[str], known: Array) -> list[str]:
    """Text among whole numbers, or a node's label but for letter case and punctuation."""
    if known.dtype != object:
        return [label for label in strays if not is_integer(without_zero_fraction(label))]
    letters = {_letters(str(label)) for label in known}
    return [label for label in strays if _letters(label) in letters]


def _letters(label: str) -> str:
    return "".join(filter(str.isalnum, folded(label)))
