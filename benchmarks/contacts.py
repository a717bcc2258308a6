"""Traces of contacts: the slots of `auto` over those of `plain`, and the cost of a sparse slot.

python benchmarks/contacts.py
"""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np

import mpicons

Trace = list[list[tuple[int, int]]]


def grid(side: int) -> list[tuple[int, int]]:
    return list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges)


def moving(random: np.random.Generator, nodes: int, reach: float, speed: float) -> Trace:
    """Points that bounce about the unit square."""
    start, velocity = random.random((nodes, 2)), random.normal(size=(nodes, 2)) * speed
    places = (abs((start + velocity * slot) % 2 - 1) for slot in range(2000))
    near = (np.linalg.norm(at[:, None] - at, axis=2) < reach for at in places)
    return [list(map(tuple, np.argwhere(np.triu(pairs, 1)).tolist())) for pairs in near]


def meetings(random: np.random.Generator, nodes: int, slots: int) -> Trace:
    """Groups of two to four, whose stays have a heavy tail."""
    trace: Trace = [[] for _ in range(slots)]
    for start in random.integers(slots, size=slots // 3):
        group = random.choice(nodes, random.choice([2, 2, 2, 3, 4]), replace=False).tolist()
        for links in trace[start : start + int(1 + 2 * random.pareto(1.2))]:
            links += itertools.combinations(group, 2)
    return trace


def cases(random: np.random.Generator) -> Iterator[tuple[str, Trace]]:
    for name, links, down in (
        ("chain:50", nx.path_graph(50).edges, 0.01),
        ("grid:12x12", grid(12), 0.1),
    ):
        up = [[link for link in links if random.random() > down] for _ in range(500)]
        yield f"{name}, each link missing from {down:.0%} of the slots", up
    yield "60 moving nodes, mostly connected", moving(random, 60, 0.25, 0.002)
    yield "40 moving nodes, mostly alone", moving(random, 40, 0.12, 0.005)
    yield "40 people who meet in small groups", meetings(random, 40, 3000)
    rows = [(i, j) for i, j in grid(6) if j == i + 1]
    yield "grid:6x6, whose rows are apart for 1,000 slots", [rows] * 1000 + [grid(6)] * 1000


def save(path: Path, trace: Trace) -> None:
    rows = (f"{slot},{i},{j}\n" for slot, links in enumerate(trace) for i, j in links)
    path.write_text("time,i,j\n" + "".join(rows))


def seconds_a_round(net: mpicons.Network, rounds: int, **options: object) -> float:
    values, times = net.scatter("random"), []
    for _ in range(4):
        began = time.process_time()
        net.average(values, rounds=rounds, method="plain", **options)  # type: ignore[arg-type]
        times.append(time.process_time() - began)
    return min(times) / rounds


def main(path: Path) -> None:
    random = np.random.default_rng(0)
    for name, trace in cases(random):
        save(path, trace)
        plain, auto = (
            mpicons.average(path, "random", contacts=path, method=method).slots
            for method in ("plain", "auto")
        )
        print(f"{name}: plain {plain:,} slots, auto {auto:,}, ratio {auto / plain:.2f}")
    links = random.permutation(grid(300)).tolist()
    save(path, [links[first : first + 20] for first in range(0, len(links), 20)])
    with mpicons.Network(path, contacts=path) as net:
        slot, whole = seconds_a_round(net, 50_000), seconds_a_round(net, 1000, contacts=None)
    print(f"grid:300x300, 20 contacts a slot: {slot * 1e6:.1f} µs, {slot / whole:.3f} of a round")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "trace.csv"))
