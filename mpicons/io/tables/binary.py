"""NumPy's .npy and .npz files. Nothing is unpickled, and no header is taken on trust."""

import io
import math
import os
import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from mpicons.arrays import Array, Floats
from mpicons.errors import InputError
from mpicons.graph.limits import require_memory
from mpicons.io.tables.archive import open_archive, read_member
from mpicons.io.tables.source import Source, shown

_ARRAY_ALLOWANCE = 2**30  # a dense matrix of a sparse graph packs very well


def _read_header(stream: BinaryIO, version: tuple[int, int]) -> tuple[tuple[int, ...], bool, Any]:
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    return read(stream)


class NpyFile(Source):
    """A .npy file of real numbers of which only the header has been read."""

    def __init__(self, name: str, path: str) -> None:
        self.name, self._path = name, path
        with open(path, "rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            version = npy.read_magic(file)
            self.shape, self._by_column, self._dtype = _read_header(file, version)
            self._start = file.tell()
        end = self._start + math.prod(self.shape) * self._dtype.itemsize
        whole = min(self.shape) >= 0 and end <= os.path.getsize(path)
        if version > (3, 0) or self._dtype.kind not in "biuf" or not whole:
            raise ValueError

    @classmethod
    def at(cls, name: str, path: str) -> "NpyFile | None":
        """None for a pipe, a packed file, and whatever `read_npy` should put into words."""
        try:
            return cls(name, path) if os.path.isfile(path) else None
        except Exception:  # the header is parsed as Python text, which fails in many ways
            return None

    def stretch(self, axis: int, first: int, stop: int, chosen: Sequence[int]) -> Array | None:
        """A row for each of these places on an axis, of the chosen places on the other.

        None if the file cannot be read.
        """
        length, count = self.shape[axis], stop - first
        width = math.prod(self.shape) // length

        def read(start: int, items: int) -> Array:
            file.seek(self._start + start * self._dtype.itemsize)
            return np.frombuffer(file.read(items * self._dtype.itemsize), self._dtype, items)

        try:
            with open(self._path, "rb") as file:
                if axis == self._by_column:  # the places on this axis lie one after another
                    return read(first * width, count * width).reshape(count, width)[:, chosen]
                return np.column_stack([read(i * length + first, count) for i in chosen])
        except (OSError, ValueError):
            return None


def read_npy(source: Source, content: bytes | None = None) -> Array:
    """The array in the file, or in `content`, a member of it."""
    content = source.raw if content is None else content
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about headers written by Python 2
            shape, _, dtype = _read_header(stream, npy.read_magic(stream))
            if dtype.hasobject:
                raise source.error(
                    "the array holds pickled objects, which could run code when loaded. "
                    "Save it with a numeric dtype."
                )
            if math.prod(shape) * max(dtype.itemsize, 1) > len(content) - stream.tell():
                raise source.error(
                    f"the file is too short for its shape {shape}. Save or copy it again."
                )
            return np.load(io.BytesIO(content), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # the header is parsed as Python text, which fails in many ways
        raise source.error(
            f"this is not a sound NumPy array ({shown(error)}). Save or copy it again."
        ) from None


def read_npz(source: Source) -> dict[str, Array]:
    try:
        with open_archive(source, _ARRAY_ALLOWANCE, 2, "save it uncompressed") as archive:
            arrays = {
                member.filename[:-4]: read_npy(source, read_member(archive, member))
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            }
    except InputError:
        raise
    except Exception as error:  # zipfile and its decompressors have many kinds
        raise source.error(
            f"the archive is damaged or cut short ({shown(error)}). Save or copy it again."
        ) from None
    if not arrays:
        raise source.error("this zip archive holds no NumPy arrays. Unpack it and name one file.")
    return arrays


def real_array(source: Source, array: Array) -> Floats:
    if array.dtype.kind not in "biuf":
        raise source.error(f"the array holds {array.dtype}. Save it as real numbers.")
    require_memory(
        f"Reading {source.name}", 10 * array.size, "Use a smaller array, or more memory."
    )
    with np.errstate(all="ignore"):
        return array.astype(np.float64)
