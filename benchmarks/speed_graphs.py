"""The benchmarks' graphs that are slow to make. They are kept in `common.CACHE`, already cut."""

import numpy as np
from common import CACHE, launch
from scipy import sparse


def _attachment():
    import networkx as nx

    return nx.to_scipy_sparse_array(nx.barabasi_albert_graph(1_000_000, 4, seed=0))


def _delaunay():
    from scipy.spatial import Delaunay

    points = np.random.default_rng(0).random((1_500_000, 2))
    indptr, neighbors = Delaunay(points).vertex_neighbor_vertices
    return sparse.csr_array((np.ones(len(neighbors)), neighbors, indptr))


MAKERS = {"attachment-1M": _attachment, "delaunay-1.5M": _delaunay}


def source_of(name):
    """A partition folder for one of `MAKERS`. Anything else is a source as it stands."""
    if name not in MAKERS:
        return name
    folder, whole = CACHE / f"{name}.parts", CACHE / f"{name}.npz"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        sparse.save_npz(whole, MAKERS[name](), compressed=False)
        launch(1, "-m", "mpicons", "partition", whole, "--parts", 2, "--out", folder)
        whole.unlink()
    return folder
