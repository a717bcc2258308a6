"""Rounds under failing links, over 20 seeds, with every answer checked against the exact mean.

python benchmarks/faults.py
"""

import math
import os
import statistics

import networkx as nx
from common import verdict

import mpicons

GRAPHS = {
    "chain:200": lambda seed: "chain:200",
    "grid:48x48": lambda seed: "grid:48x48",
    "rgg:200": lambda seed: "rgg:200",
    "star:300": lambda seed: "star:300",
    "attachment, 1000": lambda seed: nx.barabasi_albert_graph(1000, 2, seed=seed),
}
CHANCES = (0, 0.01, 0.1, 0.3)


def rounds(graph, seed, chance, method):
    with mpicons.Network(graph, seed=seed) as net:
        start = net.scatter(("random", "slope", "spike")[seed % 3])
        result = net.average(start, method=method, link_failure=chance, tol=1e-6)
    assert abs(result.values - math.fsum(start) / len(start)).max() <= result.bound
    return result.rounds


if __name__ == "__main__":
    os.environ["MPICONS_KERNEL"] = "numba"
    print("Median rounds of auto to tol 1e-6, at P =", *CHANCES, "and of plain at 0.1")
    gains = {}
    for name, make in GRAPHS.items():
        auto = {p: [rounds(make(seed), seed, p, "auto") for seed in range(20)] for p in CHANCES}
        plain = [rounds(make(seed), seed, 0.1, "plain") for seed in range(20)]
        medians = [statistics.median(counts) for counts in (*auto.values(), plain)]
        gains[name] = min(slow / fast for slow, fast in zip(plain, auto[0.1]))
        print(f"{name:<18}", *(f"{median:>9,.0f}" for median in medians), flush=True)
    for name, least in (("grid:48x48", 7), ("rgg:200", 2)):
        verdict(f"plain over auto at P = 0.1, {name}, the worst seed", gains[name], least=least)
