"""Values in NumPy files, which have no labels and so follow the node order."""

import numpy as np

from mpicons.errors import counted
from mpicons.io.tables.binary import read_npy, read_npz, real_array
from mpicons.io.tables.gaps import accept_gaps
from mpicons.io.tables.precision import array_rounded
from mpicons.io.tables.source import listed, shown
from mpicons.io.values.request import Request, Values


def array_values(request: Request) -> Values:
    source, n = request.source, request.n
    if request.key is not None and not request.key_is_graphs:
        raise source.error("an array has no column of labels. Leave --key out.")
    if source.is_npy:
        array = read_npy(source)
    else:
        arrays = read_npz(source)
        if len(arrays) > 1:
            raise source.error(
                f"the archive holds the arrays {listed(list(arrays))}. "
                "Save the values alone, as .npy or CSV."
            )
        (array,) = arrays.values()
    shape = array.shape
    if array.shape in ((n,), (1, n)):
        array = array.reshape(n, 1)
    elif request.series:
        array = array.T
    if array.ndim != 2 or len(array) != n or array.size == 0:
        wanted = f"(steps, {n})" if request.series else f"({n},) or ({n}, columns)"
        raise source.error(
            f"the array has the shape {shape}, and the graph has {counted(n, 'node')}. "
            f"Save it with the shape {wanted}."
        )
    noun = "step" if request.series else "column"
    names = [f"{noun} {i + 1}" for i in range(array.shape[1])]
    if names == ["column 1"]:
        names = ["value"]
    chosen = request.choose(names, range(len(names)), noun)
    given = array[:, chosen]
    array = np.ascontiguousarray(real_array(source, given))
    gaps = request.rules.gaps
    missing = np.isnan(array) | gaps.coded(array)
    for node, i in np.argwhere(np.isinf(array) | (missing & (not gaps.allowed)))[:1]:
        other = f", or {accept_gaps(request.series)}" if missing[node, i] else ""
        raise source.error(
            f"the value of node {shown(request.nodes.labels[node])} (index {node}, "
            f"{names[chosen[i]]}) is {array[node, i]}. Put a finite number there{other}."
        )
    array[missing] = np.nan
    rounded = array_rounded(given[~missing])
    note = f"values from {source.name}, {request.in_node_order()}"
    return Values(tuple(names[i] for i in chosen), array, (note,)).marked(rounded)
