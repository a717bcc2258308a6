"""Labels of an edge list that look like mistakes.

There may be millions, so each test looks first at all of them joined into one text.
"""

import re
from bisect import bisect_left
from itertools import repeat

import numpy as np

from mpicons.arrays import Array, distinct
from mpicons.io.tables.labels import Numbered, is_integer
from mpicons.io.tables.names import folded
from mpicons.io.tables.source import listed, shown
from mpicons.io.tables.table import Table

_BROKEN = r"\d+(\t\d+|;\d*|[)\]]|:)|[(\[]\d+"


def refuse_broken_labels(table: Table, ends: Numbered) -> None:
    """A stray quote, or a wrong separator, shows as a label that holds several cells."""
    if ends.dtype != object:
        return
    joined = "\0".join(["", *ends.labels.tolist(), ""])
    if "\n" not in joined and not re.search(rf"\0(?:{_BROKEN})\0", joined):
        return
    for place, label in enumerate(ends.labels):
        if "\n" in label or re.fullmatch(_BROKEN, label):
            raise table.error(
                f"{shown(label)} does not look like one node's label. "
                "Check the quotes and separators of this row.",
                int(np.argwhere(place == ends.ids.T)[0, 0]),
            )


def odd_labels(labels: Array) -> list[str]:
    """Notes on labels that may be slips of the pen, and yet are nodes of their own."""
    if labels.dtype != object:
        return []
    notes = []
    integers = bisect_left(labels, True, key=lambda label: not is_integer(label))  # they come first
    texts = labels[integers:].tolist()
    if texts and 4 * len(texts) <= len(labels):
        notes.append(f"labels that are not plain integers, as the others are: {listed(texts, 4)}")
    joined = "\0".join(texts)
    forms = folded(joined).split("\0")
    hashes = np.fromiter(map(hash, map(str.rstrip, forms, repeat("."))), np.int64, len(forms))
    if len(distinct(hashes)) == len(forms) == len(texts):  # sooner told than by a set
        return notes
    seen: dict[str, str] = {}
    for label in texts:
        if (twin := seen.setdefault(folded(label).rstrip("."), label)) != label:
            return [*notes, f"{shown(twin)} and {shown(label)} are different nodes"]
    return notes
