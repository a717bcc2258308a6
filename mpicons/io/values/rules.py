"""What the user allows a table of values: gaps, several rows for a node, and rows for none."""

from dataclasses import dataclass

import numpy as np

from mpicons.arrays import Array
from mpicons.errors import counted, warn
from mpicons.io.tables.gaps import REFUSED, Gaps
from mpicons.io.tables.source import listed


@dataclass(frozen=True)
class Rules:
    gaps: Gaps = REFUSED
    combine: str | None = None
    """`sum` or `mean`."""
    skip_extra: bool = False


STRICT = Rules()


def passed_over(origin: str, labels: Array, unknown: Array, noun: str = "row") -> tuple[str, ...]:
    """The note on the `unknown` among the labels, with a warning if they are the most."""
    count = int(np.count_nonzero(unknown))
    if not count:
        return ()
    strays = list(dict.fromkeys(map(str, labels[unknown].tolist())))
    some = listed(strays[:3]) + ", ..." * (len(strays) > 3)
    if 2 * count > len(labels):
        warn(
            f"{origin}: --extra-rows skip passed over {count:,} of {len(labels):,} {noun}s "
            f"({some}). Check that the labels are the graph's."
        )
    return (f"passed over {counted(count, noun)} for nodes that are not in the graph ({some})",)
