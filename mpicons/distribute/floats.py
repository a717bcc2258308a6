"""Turning a caller's numbers into float64, and noticing when that rounds them."""

from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mpicons.arrays import Array, Floats
from mpicons.errors import InputError

ROUNDED = (
    "Some values have more digits than float64 holds. They were rounded, and the bound allows "
    "for that."
)


class Gaps(NamedTuple):
    """Whether a missing reading comes back as NaN or is refused, and a number that means one."""

    allowed: bool = False
    code: float | None = None


class Rounded(np.ndarray):
    """Floats that stand for numbers up to half an ulp away. Views and slices keep the mark."""


def _same_number(given: Any, number: float) -> bool:
    if isinstance(given, Integral):
        return int(given) == number
    if hasattr(given, "as_integer_ratio") and np.isfinite(number):
        return Fraction(*given.as_integer_ratio()) == number
    return True


def _is_exact(values: Any, array: Array, floats: Floats) -> bool:
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return bool((array == floats).all())
    if array.dtype == object:
        return all(map(_same_number, array.flat, floats.ravel().tolist()))
    if array.dtype.kind == "f" and isinstance(values, np.ndarray):
        return True
    large = abs(floats) >= 2.0**53  # a list or a table may have had its integers rounded already
    if not large.any():
        return True
    given = array if array.dtype.kind in "iu" else _as_objects(values)
    return all(map(_same_number, given[large], floats[large].tolist()))


def _as_objects(values: Any) -> Array:
    return np.asarray(values.astype(object) if hasattr(values, "astype") else values, object)


def as_floats(values: Any, axes: tuple[int, ...] = (1, 2)) -> Floats:
    """A float64 array, which may be the caller's own and so must not be changed."""
    try:
        array = np.asarray(values)
        texts = array.dtype == object and any(isinstance(item, str | bytes) for item in array.flat)
        if array.dtype.kind in "biufO" and array.ndim in axes and not texts:
            floats = array.astype(float, copy=False)
            exact = not isinstance(values, Rounded) and _is_exact(values, array, floats)
            if isinstance(values, np.ndarray) and hasattr(values, "mask"):
                floats = np.where(values.mask, np.nan, floats)
            return floats if exact else floats.view(Rounded)
        found = f"an array of shape {array.shape} and type {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        found = f"not an array of numbers ({error})"
    raise InputError(f"The values are {found}. Give real numbers, a row for each node.")


def require_finite(rows: Floats, labels: Array) -> Floats:
    if 0 in rows.shape[1:]:
        raise InputError("The values are empty. Give at least one for each node.")
    if not np.isfinite(rows).all():
        where = tuple(np.argwhere(~np.isfinite(rows))[0])
        raise InputError(
            f"Node {labels[where[0]]} has the value {rows[where]}. Give finite values."
        )
    return rows
