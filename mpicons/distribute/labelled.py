"""Values that carry their nodes' labels: mappings, and pandas objects, without importing pandas."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mpicons.arrays import Array, Floats, Ints
from mpicons.distribute.floats import as_floats
from mpicons.errors import InputError, did_you_mean


def is_mapping(values: Any) -> bool:
    """A dict, or anything labelled in one dimension, such as a pandas Series."""
    return isinstance(values, Mapping) or (
        hasattr(values, "items") and getattr(values, "ndim", 0) == 1
    )


def is_frame(values: Any) -> bool:
    return hasattr(values, "iloc") and getattr(values, "ndim", 0) == 2


def within_range(labels: Array, count: int) -> bool:
    """Whether every label is one of the integers 0 to count − 1."""
    if labels.dtype == object:
        return all(isinstance(label, Integral) and 0 <= int(label) < count for label in labels)
    return bool(((labels >= 0) & (labels < count)).all())


def has_default_index(frame: Any) -> bool:
    index = frame.index
    counting = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return bool(counting and index.name is None)


def chosen_columns(frame: Any, key: Any, columns: Sequence[Any]) -> Any:
    """The frame with its `key` column as the index, and with only the named columns, if any."""
    known = list(frame.columns)
    for keyword, name in [("key", key), *(("columns", name) for name in columns)]:
        is_index = keyword == "key" and key in (None, frame.index.name)
        if name not in known and not is_index:
            raise InputError(
                f"{keyword}= names {name!r}, and the DataFrame has no such column. Choose from "
                f"{', '.join(map(repr, known[:12]))}.{did_you_mean(str(name), map(str, known))}"
            )
    if key is not None and key in known:
        frame = frame.set_index(key, drop=key not in columns)
    return frame[list(columns)] if columns else frame


def _places(given: list[Any], wanted: list[Any]) -> Ints:
    """Where each wanted label is, or −1. As in a file, 7 and "7" name the same node."""
    place = {label: at for at, label in enumerate(given)}
    if len(place) < len(given):
        twice = next(label for at, label in enumerate(given) if place[label] != at)
        raise InputError(f"Node {twice!r} has more than one value. Keep one for each node.")
    if not all(label in place for label in wanted):
        by_text = {str(label): at for label, at in place.items()}
        if len(by_text) == len(place) and len(set(map(str, wanted))) == len(wanted):
            return np.array([by_text.get(str(label), -1) for label in wanted], np.int64)
    return np.array([place.get(label, -1) for label in wanted], np.int64)


def by_label(values: Any, labels: Array, others_ok: bool) -> Floats:
    """A row for each label, from a mapping, a Series or a DataFrame."""
    in_pandas, wanted = hasattr(values, "iloc"), labels.tolist()
    given = list(values.index) if in_pandas else [label for label, _ in values.items()]
    places = _places(given, wanted)
    if (missing := np.flatnonzero(places < 0)).size:
        fix = "Give one for every node."
        if in_pandas:
            fix = "Index the rows by node, or pass .to_numpy() to take them in the nodes' order."
        raise InputError(
            f"Node {wanted[missing[0]]!r} has no value ({len(missing):,} in all). {fix}"
        )
    if len(given) > len(wanted) and not others_ok:
        stray = given[np.setdiff1d(np.arange(len(given)), places)[0]]
        raise InputError(f"There is a value for {stray!r}, which is not a node. Remove it.")
    if in_pandas:
        return as_floats(values.iloc[places])
    return as_floats([values[given[at]] for at in places.tolist()])
