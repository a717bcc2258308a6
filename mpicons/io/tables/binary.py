"""NumPy's .npy and .npz files. Nothing is unpickled, and no header is taken on trust."""

import io
import math
import warnings

import numpy as np
from numpy.lib import format as npy

from mpicons.arrays import Array, Floats
from mpicons.errors import InputError
from mpicons.graph.limits import require_memory
from mpicons.io.tables.archive import open_archive, read_member
from mpicons.io.tables.source import Source, shown

_ARRAY_ALLOWANCE = 2**30  # a dense matrix of a sparse graph packs very well


def read_npy(source: Source, content: bytes | None = None) -> Array:
    """The array in the file, or in `content`, a member of it."""
    content = source.raw if content is None else content
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about headers written by Python 2
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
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
