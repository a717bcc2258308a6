"""The graphs and starts of the round-count benchmark, and its yardstick.

Only the reading of files goes through mpicons. Weights, eigenvalues and the yardstick's rounds
come from SciPy alone.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import eigsh

STARTS = ("slope", "spike", "step", "signs", "random")

GRAPHS: dict[str, Callable[[], Any]] = {
    "chain 50": lambda: nx.path_graph(50),
    "chain 400": lambda: nx.path_graph(400),
    "ring 201": lambda: nx.cycle_graph(201),
    "grid 10x10": lambda: nx.grid_graph([10, 10]),
    "grid 48x48": lambda: nx.grid_graph([48, 48]),
    "grid 12x12x12": lambda: nx.grid_graph([12, 12, 12]),
    "geometric 200": lambda: nx.random_geometric_graph(200, 0.23, seed=1),
    "geometric 2000": lambda: nx.random_geometric_graph(2000, 0.04, seed=2),
    "binary tree 511": lambda: nx.balanced_tree(2, 8),
    "random tree 500": lambda: nx.random_labeled_tree(500, seed=3),
    "barbell 20+10+20": lambda: nx.barbell_graph(20, 10),
    "star 200": lambda: nx.star_graph(199),
    "attachment 1000": lambda: nx.barabasi_albert_graph(1000, 2, seed=4),
    "small world 1000": lambda: nx.watts_strogatz_graph(1000, 4, 0.05, seed=5),
    "expander 1000": lambda: nx.random_regular_graph(4, 1000, seed=6),
}

# Other families, sizes and weights, to confirm that the constants suit more than the graphs above.
HELD_OUT: dict[str, tuple[Callable[[], Any], str]] = {
    "chain 2": (lambda: nx.path_graph(2), "metropolis"),
    "chain 3": (lambda: nx.path_graph(3), "metropolis"),
    "chain 13": (lambda: nx.path_graph(13), "metropolis"),
    "chain 900": (lambda: nx.path_graph(900), "metropolis"),
    "ring 64": (lambda: nx.cycle_graph(64), "metropolis"),
    "complete 30": (lambda: nx.complete_graph(30), "metropolis"),
    "bipartite 20+20": (lambda: nx.complete_bipartite_graph(20, 20), "metropolis"),
    "bipartite 5+60": (lambda: nx.complete_bipartite_graph(5, 60), "metropolis"),
    "lollipop 30+60": (lambda: nx.lollipop_graph(30, 60), "metropolis"),
    "caterpillar 40x6": (lambda: nx.corona_product(nx.path_graph(40), nx.empty_graph(5)), "lazy"),
    "lobster": (lambda: nx.corona_product(nx.path_graph(25), nx.star_graph(3)), "metropolis"),
    "strip 4x150": (lambda: nx.grid_graph([4, 150]), "metropolis"),
    "torus 30x31": (lambda: nx.grid_graph([30, 31], periodic=True), "metropolis"),
    "hypercube 256": (lambda: nx.hypercube_graph(8), "metropolis"),
    "ternary tree 1093": (lambda: nx.balanced_tree(3, 6), "metropolis"),
    "caves 12x8": (lambda: nx.connected_caveman_graph(12, 8), "metropolis"),
    "wheel 80": (lambda: nx.wheel_graph(80), "metropolis"),
    "random 600": (lambda: nx.gnp_random_graph(600, 0.006, seed=11), "metropolis"),
    "attachment tree 700": (lambda: nx.barabasi_albert_graph(700, 1, seed=12), "metropolis"),
    "geometric 700": (lambda: nx.random_geometric_graph(700, 0.07, seed=13), "max-degree"),
    "grid 25x35": (lambda: nx.grid_graph([25, 35]), "best-constant"),
    "small world 300": (lambda: nx.watts_strogatz_graph(300, 6, 0.1, seed=14), "best-constant"),
    "ring 60, two hops": (lambda: nx.circulant_graph(60, [1, 2]), "negative"),
}

FILES: dict[str, dict[str, Any]] = {
    "4elt.graph": {},
    "test.mgraph": {},
    "bcspwr10.mtx": {},
    "cryg2500.mtx": {},
    "as20graph.txt": {},
    "flights-airport.csv": {},
    "Kdl.graphml": {},
    "USAir97.net": {},
    "rome99.gr": {},
    "germany50.json": {},
    "graph_sensor_locations.csv": {"radius": 7.0, "geo": True},
    "mote_locs.txt": {"radius": 6.25},
    "branch.csv": {},
}


@dataclass(frozen=True)
class Case:
    name: str
    links: Any
    """The adjacency matrix of a connected graph."""
    rule: str
    w: Any
    gap: float
    lowest: float
    """λ_N."""
    hops: Any
    """From a node at one end of the graph."""

    @property
    def weights(self) -> Any:
        """As `Network` takes them."""
        return self.w if self.rule == "negative" else self.rule

    @property
    def diameter(self) -> int:
        """From a double sweep, so never too large."""
        return int(self.hops.max())

    def start(self, kind: str, seed: int) -> Any:
        rng, n = np.random.default_rng([seed, STARTS.index(kind)]), len(self.hops)
        if kind == "slope":
            return self.hops / self.diameter if seed % 2 else np.arange(n) / n
        if kind == "spike":
            return (np.arange(n) == rng.integers(n)) + 0.0
        if kind == "step":
            order = np.argsort(np.argsort(self.hops, kind="stable")) if seed % 2 else np.arange(n)
            return (order < max(1, int(n * rng.uniform(0.3, 0.7)))) + 0.0
        if kind == "signs":
            return rng.permutation(np.arange(n) % 2 * 2.0 - 1)
        return rng.standard_normal(n)

    def yardstick(self, values: Any, tol: float = 1e-8) -> int:
        """The first round at which two taps, given max(λ₂, −λ_N), bring every spread to `tol`."""
        mu = max(1 - self.gap, -self.lowest)
        omega = 2 / (1 + math.sqrt(1 - mu * mu))
        x = before = values - values.mean(axis=0)
        wanted, rounds = tol * np.ptp(x, axis=0), 0
        while (x.max(axis=0) - x.min(axis=0) > wanted).any():
            x, before, rounds = omega * (self.w @ x) + (1 - omega) * before, x, rounds + 1
        return rounds


def _ends(laplacian: Any) -> tuple[float, float]:
    """The second smallest eigenvalue and the largest."""
    if laplacian.shape[0] <= 600:
        second, last = np.linalg.eigvalsh(laplacian.toarray())[[1, -1]]
        return float(second), float(last)
    options = {"v0": np.random.default_rng(0).random(laplacian.shape[0])}
    second = eigsh(laplacian.tocsc(), k=2, sigma=-1e-7, **options)[0].max()
    return float(second), float(eigsh(laplacian, k=1, which="LA", tol=1e-5, **options)[0][0])


def _edge_weights(links: Any, rule: str) -> Any:
    degree, (i, j) = links.sum(axis=1), links.nonzero()
    weights = 1 / (1 + np.maximum(degree[i], degree[j]))
    if rule == "lazy":
        weights = weights / 2
    elif rule == "max-degree":
        weights = np.full(len(i), 1 / (1 + degree.max()))
    elif rule == "best-constant":
        weights = np.full(len(i), 2 / sum(_ends(csgraph.laplacian(links))))
    elif rule == "negative":  # for a ring with links over two hops
        weights = np.where(np.isin(abs(i - j), (1, len(degree) - 1)), 0.45, -0.05)
    return sparse.csr_array((weights, (i, j)), links.shape)


def case_of(name: str, graph: Any, rule: str = "metropolis") -> Case:
    """From the largest component of a networkx graph or an adjacency matrix."""
    links = graph if sparse.issparse(graph) else nx.to_scipy_sparse_array(graph, dtype=float)
    component = csgraph.connected_components(links)[1]
    kept = np.flatnonzero(component == np.bincount(component).argmax())
    links = sparse.csr_array(links[kept][:, kept])
    laplacian = sparse.csr_array(csgraph.laplacian(_edge_weights(links, rule)))
    gap, top = _ends(laplacian)
    end = csgraph.shortest_path(links, unweighted=True, indices=0).argmax()
    hops = csgraph.shortest_path(links, unweighted=True, indices=end)
    w = sparse.csr_array(sparse.eye_array(len(kept)) - laplacian)
    return Case(name, links, rule, w, gap, 1 - top, hops)


def cases(folder: Path | None, held_out: bool = False) -> Iterator[Case]:
    from mpicons.io.graphs import read_graph

    if held_out:
        yield from (case_of(name, make(), rule) for name, (make, rule) in HELD_OUT.items())
        return
    yield from (case_of(name, make()) for name, make in GRAPHS.items())
    for name, options in FILES.items():
        if folder is not None and (folder / name).exists():
            graph = read_graph(folder / name, **options)
            rows = np.ones(len(graph.neighbors)), graph.neighbors, graph.indptr
            yield case_of(name, sparse.csr_array(rows, (graph.n_nodes, graph.n_nodes)))
