"""From a caller's arrays, tensors, lists and dicts to a few tables with a row a node, and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mpicons.arrays import Array
from mpicons.errors import InputError
from mpicons.parallel.wire import SHORT_BYTES

_REALS = np.dtype(np.float32), np.dtype(np.float64)


def _leaves(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(tree, list | tuple):
        for index, item in enumerate(tree):
            yield from _leaves(item, f"{path}[{index}]")
    elif isinstance(tree, np.ndarray) or not isinstance(tree, Mapping):
        yield path, tree
    else:
        for key in sorted(tree, key=str):
            yield from _leaves(tree[key], f"{path}[{_named(key)}]")


def _named(key: Any) -> str:
    return repr(str(key)) if isinstance(key, str) else str(key)


def _rebuilt(tree: Any, leaves: Iterator[Array]) -> Any:
    if isinstance(tree, list | tuple):
        items = [_rebuilt(item, leaves) for item in tree]
        return items if isinstance(tree, list) else getattr(tree, "_make", tuple)(items)
    if isinstance(tree, np.ndarray) or not isinstance(tree, Mapping):
        return next(leaves)
    found = {key: _rebuilt(tree[key], leaves) for key in sorted(tree, key=str)}
    return {key: found[key] for key in tree}


def _view(leaf: Any, name: str) -> Array:
    """The leaf's own memory, if it offers that."""
    if type(leaf) is np.ndarray:
        return leaf
    if hasattr(leaf, "iloc") or isinstance(leaf, np.ma.MaskedArray):
        raise InputError(f"{name} has labels or a mask, which mixing ignores. Give a plain array.")
    try:
        if hasattr(leaf, "__dlpack__") and not hasattr(leaf, "__array__"):
            return np.from_dlpack(leaf)
        return np.asarray(leaf)
    except Exception as error:  # each tensor library has its own
        raise InputError(
            f"{name} cannot be seen as an array ({error}). "
            "Give a float32 or float64 tensor on the CPU, detached from any gradient."
        ) from None


def _input(leaf: Any, name: str, rows: int) -> Array:
    array = _view(leaf, name)
    if array.ndim == 0:
        raise InputError(
            f"{name} is a {type(leaf).__name__}, not an array with a row for each of `net.labels`. "
            "Give such an array, or a list or dict of them; np.array() makes one from numbers."
        )
    if array.dtype not in _REALS:
        raise InputError(f"{name} has dtype {array.dtype}. Give float32 or float64.")
    if len(array) != rows:
        raise InputError(
            f"{name} has shape {array.shape}, and its rank owns {rows:,} of the nodes. Give a row "
            "for each of `net.labels`" + (", as in x[None]." if rows == 1 else ".")
        )
    return array


def _output(leaf: Any, name: str, like: Array, rows: int) -> Array:
    array, shape = _view(leaf, name), (rows, *like.shape[1:])
    if array.shape != shape or array.dtype != like.dtype:
        raise InputError(
            f"{name} is {array.dtype} of shape {array.shape}. Give {like.dtype} of shape {shape}."
        )
    is_copy = array is not leaf and array.size and not np.may_share_memory(array, _view(leaf, name))
    if is_copy or not array.flags.writeable:
        raise InputError(f"{name} cannot be written in place. Give a writable array as out=.")
    return array


def _tangled(inputs: list[Array], outputs: list[Array]) -> bool:
    """Whether any of these contiguous arrays overlap, other than an output with its own input."""
    x, out = inputs[0], outputs[0]
    if len(inputs) == 1 and (x is out or not np.may_share_memory(x, out)):
        return False
    spans = {
        (array.ctypes.data, array.nbytes, index)
        for arrays in (inputs, outputs)
        for index, array in enumerate(arrays)
        if array.size
    }
    return any(first[0] + first[1] > second[0] for first, second in pairwise(sorted(spans)))


def _table(array: Array) -> Array:
    if array.ndim == 2:
        return array
    return array.reshape(len(array), math.prod(array.shape[1:]))


def stands_apart(out: Any, x: Array) -> bool:
    """Whether `out` is a plain array like x, in other memory."""
    alike = type(out) is np.ndarray and out.shape == x.shape and out.dtype == x.dtype
    return alike and out.flags.carray and not np.may_share_memory(out, x)


def bundled(x: Any, out: Any, rows: int, by_link: int | None, snapshot: bool) -> "Bundle":
    """The result has `by_link` rows, if given. A `snapshot` works on a copy of x."""
    if type(x) is np.ndarray and out is None:
        return _Single(_input(x, "x", rows), by_link, snapshot)
    return _Tree(x, out, rows, by_link, snapshot)


class Bundle(ABC):
    form: tuple[tuple[str, Any, tuple[int, ...]], ...]
    """Each array's path, dtype and trailing shape, which must be the same on every rank."""
    inputs: list[Array]
    outputs: list[Array]
    """C-contiguous tables. An output is its own input, or overlaps no other table."""

    @abstractmethod
    def result(self) -> Any:
        """What the `outputs` hold, in `out`, or in new arrays laid out like x."""


class _Single(Bundle):
    """One array and no `out`, which is common enough to spare it the rest."""

    def __init__(self, x: Array, by_link: int | None, snapshot: bool) -> None:
        self.form = (("", x.dtype, x.shape[1:]),)
        given = x.copy() if snapshot or not (x.flags.c_contiguous and x.flags.aligned) else x
        shape = x.shape if by_link is None else (by_link, *x.shape[1:])
        self._result = given if snapshot else np.empty(shape, x.dtype)
        self.inputs, self.outputs = [_table(given)], [_table(self._result)]

    def result(self) -> Any:
        return self._result


class _Tree(Bundle):
    """Short arrays of one dtype share a table, and each long one is a table where it lies."""

    def __init__(self, x: Any, out: Any, rows: int, by_link: int | None, snapshot: bool) -> None:
        self._out = out
        self._rows = rows if by_link is None else by_link
        named = [(path, _input(leaf, "x" + path, rows)) for path, leaf in _leaves(x)]
        self._arrays = arrays = [array for _, array in named]
        self._x = _rebuilt(x, iter(arrays))  # the caller may refill a list or a dict
        self.form = tuple((path, array.dtype, array.shape[1:]) for path, array in named)
        self._targets = self._check_out([path for path, _ in named])

        groups: dict[Any, list[int]] = {}
        for index, (_, dtype, shape) in enumerate(self.form):
            long = math.prod(shape) * dtype.itemsize > SHORT_BYTES
            groups.setdefault(index if long else dtype.char, []).append(index)
        self._groups = list(groups.values())
        self.inputs, self.outputs = [], []
        self._direct: list[bool] = []
        for first, *rest in self._groups:
            flags = arrays[first].flags
            copied = bool(rest) or snapshot or not (flags.c_contiguous and flags.aligned)
            table = _table(arrays[first])
            if rest:
                table = np.concatenate([table, *(_table(arrays[index]) for index in rest)], axis=1)
                table = np.ascontiguousarray(table)
            elif copied:
                table = table.copy()
            target = self._targets[first] if self._targets and not (rest or snapshot) else None
            self._direct.append(target is not None and target.flags.carray)
            self.inputs.append(table)
            if target is not None and self._direct[-1]:
                self.outputs.append(
                    table if target is arrays[first] and not copied else _table(target)
                )
            else:
                self.outputs.append(table if copied and by_link is None else self._blank(table))
        aliased = by_link is not None and any(map(np.may_share_memory, self.inputs, self.outputs))
        if any(self._direct) and (aliased or _tangled(self.inputs, self.outputs)):
            self.outputs = [self._blank(table) for table in self.inputs]
            self._direct = [False] * len(self.inputs)

    def _blank(self, table: Array) -> Array:
        return np.empty((self._rows, table.shape[1]), table.dtype)

    def _check_out(self, paths: list[str]) -> list[Array]:
        if self._out is None:
            return []
        leaves = list(_leaves(self._out))
        if [path for path, _ in leaves] != paths:
            raise InputError("out= is not laid out like x. Give it the same items and keys.")
        return [
            _output(leaf, f"out{path or '='}", like, self._rows)
            for (path, leaf), like in zip(leaves, self._arrays)
        ]

    def result(self) -> Any:
        results = self._targets or list(self._arrays)
        for group, table, direct in zip(self._groups, self.outputs, self._direct):
            start = 0
            for index in () if direct else group:
                shape = self._arrays[index].shape[1:]
                stop = start + math.prod(shape)
                found = table[:, start:stop].reshape(self._rows, *shape)
                if self._targets:
                    results[index][...] = found
                else:
                    results[index] = found.copy() if len(group) > 1 else found
                start = stop
        return _rebuilt(self._x, iter(results)) if self._out is None else self._out
