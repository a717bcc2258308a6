"""Codes for a missing reading, such as -999, which would be averaged like any other number."""

import numpy as np

from mpicons.arrays import Array, Floats
from mpicons.errors import counted, warn
from mpicons.io.tables.source import shown
from mpicons.io.values.request import Values

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 13) for part in range(5)]
_LIMITS = [2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1, 2**63 - 1, -(2**15), 1 - 2**15, -(2**31)]
_OTHERS = [-777, -888, -7777, -8888, -9998, -77777, -88888, -(2**63)]
# 99 and 99.9 are too often true readings, as percentages.
_SIGNED_NINES = [*(-code for code in _NINES), *(code for code in _NINES if code >= 999)]
_CODES = np.unique(np.array([*_SIGNED_NINES, *_LIMITS, *_OTHERS], np.float32))
_HUGE = 1e19  # from here on any number may be a code: 1e20, 1e30, netCDF's 9.97e36, 3.4e38


def warn_of_sentinels(values: Values, labels: Array, origin: str, *, together: bool) -> None:
    """Warn once if some value looks like such a code. `origin` opens the message.

    With `together`, the columns are readings of one quantity, and so are judged as one.
    """
    array = values.array
    found = _is_code(array)
    if not found.any():
        return
    if together:
        found[found] = _stand_apart(array[found], array[~found])
    else:
        for column in np.flatnonzero(found.any(axis=0)):
            readings, codes = array[:, column], found[:, column].copy()
            found[codes, column] = _stand_apart(readings[codes], readings[~codes])
    if not found.any():
        return
    node, column = divmod(int(found.argmax()), found.shape[1])
    count = int(np.count_nonzero(found))
    more = f" ({counted(count, 'such value')} in all)" if count > 1 else ""
    warn(
        f"{origin}: node {shown(labels[node])} has {array[node, column]:.10g} in "
        f"{shown(values.names[column])}{more}, which looks like a code for a missing reading. "
        "It is used as it stands. If it is such a code, give it as --missing-value."
    )


def _is_code(array: Floats) -> Array:
    """The comparison is in single precision, in which a file may have held the code."""
    found = np.abs(array) >= 99
    with np.errstate(over="ignore"):
        large = array[found].astype(np.float32)
    nearest = _CODES[np.searchsorted(_CODES[:-1], large)]
    found[found] = (nearest == large) | (np.abs(large) >= np.float32(_HUGE))
    return found


def _stand_apart(codes: Floats, readings: Floats) -> Array:
    """Which of the codes lie far from all the other readings?"""
    sizes, readings = np.abs(codes), readings[~np.isnan(readings)]
    if not len(readings):
        return (codes <= -999) & (sizes < _HUGE)
    low, high = readings.min(), readings.max()
    spread = high - low
    above = (codes > 2 * abs(high)) & (codes - high > 3 * spread)
    below = (codes < 2 * min(low, 0)) & (low - codes > spread)
    only_negative = (codes <= -999) & (low >= 0)
    dwarfing = sizes > 1e6 * max(-low, high)
    return np.where(sizes >= _HUGE, dwarfing, above | below | only_negative)
