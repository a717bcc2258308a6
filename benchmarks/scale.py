"""Everything but the round itself: start-up, reading, memory, growth, vectors and the cost model.

python benchmarks/scale.py [start-up reading labels memory values growth columns calls model funnel]
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import geometric, launch, round_seconds, run, verdict

from mpicons.arrays import run_numbers
from mpicons.graph import generators

PEAKS = """
import resource, sys, numpy
from mpi4py import MPI
from mpicons.__main__ import main
if sys.argv[1:]:
    main()
peaks = MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
if peaks:
    print(peaks)
"""
PEERS = {  # the usual way to number both columns at once, and the quickest
    "to_numpy().ravel()": "pandas.factorize(pandas.read_csv(path).to_numpy().ravel())",
    "concat": "t = pandas.read_csv(path); pandas.factorize(pandas.concat([t.src, t.dst]))",
}
TIMED = """
import sys, time
{}
path, began = sys.argv[1], time.perf_counter()
{}
print(time.perf_counter() - began)
"""
COLUMNS = """
import sys, numpy, mpicons
with mpicons.Network(sys.argv[1], component="largest") as net:
    for k in (1, 16) * 3:
        try:
            net.average(numpy.random.default_rng(0).random((net.n_nodes, k)), max_rounds=400)
        except mpicons.NotConverged as missed:
            print(missed.result.seconds["rounds"] / missed.result.rounds)
"""
SECOND_CALL = """
import sys, mpicons
from mpi4py import MPI
with mpicons.Network(sys.argv[1], weights=sys.argv[2], component="largest") as net:
    values = net.scatter("slope")
    net.average(values)
    result = net.average(values)
if MPI.COMM_WORLD.rank == 0:
    print(result.seconds["rounds"], result.rounds)
"""
CALLS = """
import resource, time, mpicons
with mpicons.Network("grid:6x6") as net:
    for calls in (1000, 10_000):
        began = time.perf_counter()
        for call in range(calls):
            net.average(net.labels * (call + 1.0), tol=1e-3)
        if net.labels[0] == 0:
            seconds = (time.perf_counter() - began) / calls
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, seconds)
"""


def median_of(repeats, measure):
    """The medians of a tuple of figures that are measured in turn."""
    return [statistics.median(found) for found in zip(*(measure() for _ in range(repeats)))]


def set_up_seconds(report):
    return sum(report["seconds"][phase] for phase in ("read", "partition", "compile"))


def with_peaks(ranks, *words):
    """The JSON of a run, and each rank's peak bytes above an interpreter with NumPy and MPI."""
    report, peaks = map(json.loads, launch(ranks, "-c", PEAKS, *words, "--json")[0].splitlines())
    return report, np.array(peaks) - json.loads(launch(ranks, "-c", PEAKS)[0])


def start_up():
    idle = "import numpy; from mpi4py import MPI"
    demo, bare = median_of(5, lambda: (launch(16, "-m", "mpicons")[1], launch(16, "-c", idle)[1]))
    verdict(f"the demonstration ({demo:.2f} s) over starting 16 ranks", demo / bare, most=2.5)


def shuffled_edges(nodes):
    """About four for each node."""
    rows = generators.parse(geometric(nodes), 0).rows(0, 1)
    edges = np.column_stack([run_numbers(rows.indptr), rows.neighbors])
    return np.random.default_rng(0).permutation(edges[edges[:, 0] < edges[:, 1]])


def reading():
    edges = shuffled_edges(1_250_000)
    peer = (
        "import sys, time, networkx as nx; began = time.perf_counter();"
        "g = nx.read_edgelist(sys.argv[1], nodetype=int); print(time.perf_counter() - began)"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        path.write_text("".join(f"{a} {b}\n" for a, b in edges.tolist()))

        def measure():
            seconds = run(2, path, "--component", "largest", "--max-rounds", 0)["seconds"]
            return seconds["read"] + seconds["partition"], float(launch(1, "-c", peer, path)[0])

        ours, theirs = median_of(3, measure)
    verdict(
        f"{len(edges):,} edges to 2 ranks ({ours:.1f} s) over read_edgelist",
        ours / theirs,
        most=0.5,
    )


def labels():
    """From the file to the checked and sorted graph, against only splitting and numbering."""
    imports = "import pyarrow.compute, pyarrow.csv; from mpicons.io.graphs import read_graph"
    scripts = [TIMED.format(imports, "read_graph(path)")]
    scripts += [TIMED.format("import pandas", peer) for peer in PEERS.values()]
    edges = shuffled_edges(500_000).tolist()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")

        def measure():
            return [float(launch(1, "-c", script, path)[0]) for script in scripts]

        for kind, row in ("plain", "bus_{},bus_{}\n"), ("quoted", '"Bus {}, N","Bus {}, N"\n'):
            path.write_text("src,dst\n" + "".join(row.format(*edge) for edge in edges))
            ours, *theirs = median_of(3, measure)
            what = f"{len(edges):,} edges with {kind} labels ({ours:.1f} s)"
            for peer, seconds in zip(PEERS, theirs):
                verdict(f"{what} over read_csv, {peer} and factorize", ours / seconds, most=1.2)


def memory():
    report, peaks = with_peaks(4, "grid:5000x5000", "--max-rounds", 100)
    verdict("peak bytes a node, grid:5000x5000 on 4 ranks", peaks.sum() / report["nodes"], most=300)
    verdict("the largest rank over the mean", peaks.max() / peaks.mean(), most=1.3)


def values(side=5000):
    with tempfile.TemporaryDirectory() as folder:
        given, out, saves = (Path(folder, name) for name in ("x.npy", "out.npy", "saves"))
        np.save(given, np.random.default_rng(0).random(side * side))
        files = "--values", given, "--out", out, "--checkpoint", saves
        report, peaks = with_peaks(4, f"grid:{side}x{side}", "--max-rounds", 100, *files)
    what = f"rank 0's peak over the mean, {report['nodes']:,} values read, saved and written"
    verdict(what, peaks[0] / peaks.mean(), most=1.3)


def growth():
    for small, large in (
        ("grid:1000x1000", "grid:3162x3162"),
        (geometric(400_000), geometric(4_000_000)),
    ):

        def measure(graphs=(small, large)):
            figures = []
            for graph in graphs:
                report, peaks = with_peaks(2, graph, "--component", "largest", "--max-rounds", 500)
                figures.append([set_up_seconds(report), peaks.sum(), round_seconds(report)])
            return np.divide(*figures[::-1])

        for what, ratio, most in zip(
            ("set-up time", "memory", "round time"), median_of(3, measure), (12, 12, 15)
        ):
            verdict(f"{what}, ten times {small.split(',')[0]}", ratio, most=most)


def columns():
    for graph in (geometric(1_000_000), "grid:1000x1000"):
        one, many = np.median(
            np.array(launch(1, "-c", COLUMNS, graph)[0].split(), float).reshape(-1, 2), axis=0
        )
        verdict(
            f"16 columns ({many * 1e3:.1f} ms) over one, {graph.split(',')[0]}", many / one, most=6
        )


def calls():
    before, _, after, seconds = map(float, launch(2, "-c", CALLS)[0].split())
    verdict(
        f"peak memory after 10,000 more calls ({seconds * 1e3:.1f} ms each)",
        after / before,
        most=1.01,
    )


def model():
    """Fit each term of the cost model on one kind of run, and predict others from them."""

    def plain(ranks, graph, rounds):
        words = graph, "--method", "plain", "--tol", 0, "--max-rounds", rounds
        return median_of(
            3, lambda: [round_seconds(run(ranks, *words, env={"MPICONS_KERNEL": "numba"}))]
        )[0]

    compute = plain(2, "grid:1000x2000", 1000) / 1e6
    latency = plain(2, "chain:400", 50_000) - 200 * compute
    # Half of a star's leaves are ghosts of its hub: all halo, against the same work on one rank.
    per_byte = (plain(2, "star:200000", 2000) - plain(1, "star:200000", 2000)) / 8e5
    print(
        f"compute {compute * 1e9:.2f} ns a node; exchange {latency * 1e6:.1f} µs; "
        f"{per_byte * 1e9:.2f} ns a halo byte"
    )
    for side in (100, 300, 1000, 3000):
        predicted = compute * side * side / 2 + latency + 8 * side * per_byte
        measured = plain(2, f"grid:{side}x{side}", max(500, int(2e8 / side**2)))
        print(
            f"grid:{side}x{side} on 2: predicted {predicted * 1e6:,.0f} µs, "
            f"measured {measured * 1e6:,.0f}"
        )


def funnel():
    for graph in ("grid:1000x1000", "chain:40000", geometric(1_000_000)):
        found = [launch(2, "-c", SECOND_CALL, graph, rule)[0] for rule in ("funnel", "metropolis")]
        (ours, rounds), (theirs, more) = (map(float, text.split()) for text in found)
        what = f"{graph.split(',')[0]}: {rounds:,.0f} rounds in {ours:.1f} s, against {more:,.0f}"
        verdict(f"a second call, funnel over Metropolis, {what}", ours / theirs, most=0.6)


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (start_up, reading, labels, memory, values, growth, columns, calls, model, funnel)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
