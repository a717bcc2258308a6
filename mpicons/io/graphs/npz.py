"""SciPy's sparse .npz files, and dense matrices or edges saved by NumPy."""

import warnings
from typing import Any

import numpy as np

from mpicons.arrays import Array
from mpicons.graph.csr import Graph
from mpicons.io.graphs.entries import Entries, nonzero_entries, require_square
from mpicons.io.graphs.objects import from_array, holds_edges
from mpicons.io.tables.binary import read_npy, read_npz, real_array
from mpicons.io.tables.source import Source, listed, shown


def read(source: Source) -> Graph:
    arrays = _arrays(source)
    if len(arrays) == 1:
        (array,) = arrays.values()
        if holds_edges(array, source.name):
            return from_array(array)
        if array.ndim == 2 and array.shape.count(2) == 1:
            raise source.error(
                f"the array is {len(array)} by {array.shape[1]}, and holds no nodes' numbers. "
                "Give a square matrix, or edges as integers."
            )
    return _entries(source, arrays).to_graph(source)


def read_entries(source: Source) -> Entries:
    return _entries(source, _arrays(source))


def _arrays(source: Source) -> dict[str, Array]:
    return {"": read_npy(source)} if source.is_npy else read_npz(source)


def _entries(source: Source, arrays: dict[str, Array]) -> Entries:
    if len(arrays) == 1:
        return _dense(source, *arrays.values())
    if not {"format", "shape", "data"} <= set(arrays):
        raise source.error(
            f"the archive holds the arrays {listed(list(arrays))}, not one matrix. "
            "Save the adjacency matrix with scipy.sparse.save_npz."
        )
    shape = arrays["shape"]
    require_square(source, shape.ravel().tolist() if shape.dtype.kind in "iu" else [])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            matrix = _sparse(arrays)
    except Exception as error:  # SciPy's checks raise many kinds
        raise source.error(
            f"the sparse matrix is damaged ({shown(error)}). "
            "Save it again with scipy.sparse.save_npz."
        ) from None
    values = None if matrix.dtype.kind == "c" else real_array(source, matrix.data)
    rows, cols = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
    return Entries(matrix.shape[0], rows, cols, values, "a SciPy sparse matrix")


def _sparse(arrays: dict[str, Array]) -> Any:
    """The matrix in COO form. Unlike `load_npz`, this checks the indices before using them."""
    from scipy import sparse

    layout, shape, data = (
        arrays["format"].astype(str).item(),
        tuple(arrays["shape"]),
        arrays["data"],
    )
    for name in {"row", "col", "coords", "indices", "indptr", "offsets"} & set(arrays):
        if arrays[name].dtype.kind not in "iu":
            raise ValueError(f"{name} does not hold integers")
    if layout == "coo":
        places = tuple(arrays["coords"]) if "coords" in arrays else (arrays["row"], arrays["col"])
        return sparse.coo_array((data, places), shape=shape)
    if layout == "dia":
        return sparse.dia_array((data, arrays["offsets"]), shape=shape).tocoo()
    build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[layout]
    indices, indptr = arrays["indices"], arrays["indptr"]
    if indptr[-1] != len(indices) or (indptr[1:] < indptr[:-1]).any():
        raise ValueError("indptr does not fit the indices")
    matrix = build((data, indices, indptr), shape=shape)
    matrix.check_format(full_check=True)
    matrix = matrix.tocoo()
    if layout == "bsr":
        matrix.eliminate_zeros()  # they only fill up the blocks
    return matrix


def _dense(source: Source, array: Array) -> Entries:
    require_square(source, array.shape)
    matrix = real_array(source, array)
    for row, col in np.argwhere(~np.isfinite(matrix))[:1]:
        raise source.error(
            f"the entry [{row}, {col}] is {matrix[row, col]}. Put 0 where there is no edge."
        )
    return nonzero_entries(matrix, "a dense NumPy matrix")
