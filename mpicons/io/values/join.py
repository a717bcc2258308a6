"""Finding the node that each label in a file means."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mpicons.arrays import Array, Ints
from mpicons.errors import InputError, counted, did_you_mean
from mpicons.graph.csr import Nodes
from mpicons.io.tables.labels import first_repeat, locate
from mpicons.io.tables.names import folded, is_key_name
from mpicons.io.tables.source import Source, listed, shown


@dataclass(frozen=True)
class Join:
    """Labels from a file, and the global id that each means, or -1."""

    labels: Array
    ids: Ints
    known: Array
    """What they were compared with: the nodes' labels, or an attribute."""
    attribute: str | None = None

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.ids >= 0))

    @property
    def perfect(self) -> bool:
        """Is every node named once, and nothing else?"""
        n = len(self.known)
        return len(self.ids) == n == self.hits and bool(np.bincount(self.ids, minlength=n).all())

    @property
    def through(self) -> str:
        return f", through the node attribute {shown(self.attribute)}" if self.attribute else ""

    def require_known(self, source: Source, line_of: Callable[[int], int | None], fix: str) -> None:
        unknown = np.flatnonzero(self.ids < 0)
        if not len(unknown):
            return
        label = str(self.labels[unknown[0]])
        known = [str(label) for label in self.known[:5000]]
        more = f" ({len(unknown):,} such labels in all)" if len(unknown) > 1 else ""
        if self.known.dtype == object:
            hint = did_you_mean(label, known) if len(label) <= 200 else ""
        else:
            hint = f" The graph's nodes run from {self.known.min()} to {self.known.max()}."
        if not self.hits and self.known.dtype == object:
            hint = hint or f" The graph's labels begin {listed(known[:3])}."
        raise source.error(
            f"the graph has no node {shown(label)}{more}. {fix}{hint}", line_of(unknown[0])
        )

    def require_perfect(
        self, source: Source, line_of: Callable[[int], int | None], noun: str
    ) -> None:
        """Refuse labels that do not name each node once. `noun` is `row` or `column`."""
        if self.perfect:
            return
        other = ", or name another column with --key" if noun == "row" else ""
        self.require_known(source, line_of, f"Correct the label or remove the {noun}{other}.")
        if repeat := first_repeat(self.ids):
            earlier = f", on line {line_of(repeat[0])}" if noun == "row" else ""
            raise source.error(
                f"node {shown(self.labels[repeat[1]])} already has a value{earlier}. "
                f"Keep one {noun} for each node.",
                line_of(repeat[1]),
            )
        raise self._missing(source, noun)

    def _missing(self, source: Source, noun: str) -> InputError:
        missing = np.flatnonzero(np.bincount(self.ids, minlength=len(self.known)) == 0)
        some = listed([str(label) for label in self.known[missing[:5]]])
        who = f"node {some}" if len(missing) == 1 else f"{counted(len(missing), 'node')}: {some}"
        return source.error(
            f"there is no value for {who}{', ...' if len(missing) > 5 else ''}. "
            f"Add a {noun} for each node."
        )


def join(labels: Array, nodes: Nodes, heading: str = "") -> Join:
    """Match by the nodes' labels or, if that fails, by an attribute that tells them apart.

    `heading` names the column that the labels came from.
    """
    best = by_labels = Join(labels, locate(labels, nodes.labels), nodes.labels)
    for name, known in _identifiers(nodes):
        namesake = folded(name) == folded(heading)
        # Labels that half fit are more likely off by one than meant for some attribute.
        likely = known.dtype == object or (is_key_name(name) and not by_labels.hits)
        if not namesake and (by_labels.perfect or not likely):
            continue
        if first_repeat(known):
            continue
        found = Join(labels, locate(labels, known), known, name)
        if namesake and found.perfect and not by_labels.perfect:
            return found
        if (found.perfect, found.hits) > (best.perfect, best.hits):
            best = found
    return best


def _identifiers(nodes: Nodes) -> Iterator[tuple[str, Array]]:
    """The attributes that hold text or an integer at every node."""
    for name, array in nodes.attributes.items():
        if array.dtype == object:
            if all(isinstance(item, str | int) for item in array):
                yield name, array
        elif (np.abs(array) <= 2**53).all() and (array == np.floor(array)).all():
            yield name, array.astype(np.int64)
