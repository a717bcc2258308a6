"""Round time against PETSc's Chebyshev iteration and a SciPy loop, on 1 and 2 ranks.

    micromamba create -p petsc -c conda-forge petsc4py mpich
    python benchmarks/speed.py --petsc petsc/bin/python --mesh 4elt.graph

The time of mpicons is `seconds.rounds / rounds` of an ordinary `auto` run, checks included. The
peers get the same partition, reverse Cuthill-McKee order within each part, and no norms. All
three must also reproduce the same Chebyshev iterate, or the benchmark fails.
"""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from common import geometric, launch, round_seconds, run, verdict
from scipy import sparse
from speed_graphs import export, source_of

HERE = Path(__file__).parent
GAP = 1e-4  # of the iterate that all must reproduce
# The source, and the least speed-up over PETSc by rank count.
GRAPHS = {
    "grid-2d": ("grid:2000x2000", {1: 2.5, 2: 2.5}),
    "grid-3d": ("grid:126x126x126", {1: 2.5, 2: 2.5}),
    "geometric-2M": (geometric(2_000_000), {1: 4, 2: 2.5}),
    "geometric-1M": (geometric(1_000_000), {}),
    "geometric-50k": (geometric(50_000), {1: 2}),
    "delaunay-1.5M": ("delaunay-1.5M", {1: 4}),
    "attachment-1M": ("attachment-1M", {1: 1.3, 2: 2}),
    "mesh": (None, {1: 2, 2: 2}),
}


def scipy_loop(matrix, start, low, rounds):
    """The loop that a user would write. Returns its iterate and its seconds a round."""
    step, inverse_sigma = 2 / (1 + GAP - low), (1 - GAP - low) / (1 + GAP - low)
    w = (sparse.eye_array(len(start)) - step * matrix).tocsr()
    x, before, omega = start, start, 1.0
    began = time.perf_counter()
    for done in range(rounds):
        x, before = omega * (w @ x) + (1 - omega) * before, x
        omega = 1 / (1 - (omega if done else 2) * inverse_sigma**2 / 4)
    return x, (time.perf_counter() - began) / rounds


def measure(source, ranks, arguments, folder):
    facts, matrix, start, iterate = export(source, ranks, folder, GAP, "random")
    times = {"mpicons": [], "aij": [], "sell": [], "scipy": []}
    for _ in range(arguments.repeats):
        report = run(ranks, source, "--component", "largest", "--max-rounds", arguments.rounds)
        (column,) = report["columns"]
        assert abs(column["estimate"] - start.mean()) <= column["bound"] < 0.05, report
        times["mpicons"].append(round_seconds(report))
        if arguments.petsc:
            words = folder / "peer.npz", GAP, 1 - facts["low"], facts["rounds"]
            found = json.loads(
                launch(ranks, HERE / "speed_petsc.py", *words, python=arguments.petsc)[0]
            )
            for kind, seconds in found.items():
                times[kind].append(seconds)
        if ranks == 1:
            theirs, seconds = scipy_loop(matrix, start, facts["low"], facts["rounds"])
            np.testing.assert_allclose(theirs, iterate, rtol=0, atol=1e-9)
            times["scipy"].append(seconds)
    median = {name: statistics.median(found) if found else np.nan for name, found in times.items()}
    median["petsc"] = min(median["aij"], median["sell"])
    # What a round that streams a CSR matrix must move: 12 bytes a link, and 28 a node.
    streamed = 12 * (matrix.nnz - len(start)) + 28 * len(start)
    return median, len(start), streamed / facts["bandwidth"]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--petsc", help="a Python that has petsc4py, with its mpiexec beside it")
    parser.add_argument("--mesh", help="a mesh file, such as 4elt.graph from the METIS sources")
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="GRAPH[:RANKS]",
        choices=[name + ranks for name in GRAPHS for ranks in ("", ":1", ":2")],
        default=list(GRAPHS),
        help=", ".join(GRAPHS),
    )
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=1000, help="the cap on each run of mpicons")
    arguments = parser.parse_args()

    print("Nanoseconds a node and round. Bandwidth: the traffic of a streaming CSR round, at this")
    print("speed, over the measured bandwidth; cache blocking takes it past 100%.\n")
    print("graph          ranks  mpicons   PETSc   SciPy  x PETSc  x SciPy  bandwidth  (PETSc)")
    found = {}
    for name, _, count in (row.partition(":") for row in arguments.only):
        counts = [int(count)] if count else arguments.ranks
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            source = source_of(GRAPHS[name][0] or arguments.mesh)
            for ranks in counts if source else ():
                median, nodes, at_bandwidth = measure(source, ranks, arguments, folder)
                ours, petsc, loop = median["mpicons"], median["petsc"], median["scipy"]
                found[name, ranks] = median
                line = (
                    f"{name:<15}{ranks:>5}{ours / nodes * 1e9:>9.2f}{petsc / nodes * 1e9:>8.2f}"
                    f"{loop / nodes * 1e9:>8.2f}{petsc / ours:>9.1f}{loop / ours:>9.1f}"
                    f"{at_bandwidth / ours:>11.0%}{at_bandwidth / petsc:>9.0%}"
                )
                print(line.replace("nan%", "   -").replace("nan", "  -"), flush=True)

    print()
    for (name, ranks), median in found.items():
        if arguments.petsc and (least := GRAPHS[name][1].get(ranks)):
            verdict(
                f"PETSc over mpicons, {name} on {ranks}",
                median["petsc"] / median["mpicons"],
                least=least,
            )
    if median := found.get(("geometric-1M", 1)):
        verdict("SciPy over mpicons, geometric-1M", median["scipy"] / median["mpicons"], least=2)
    if ("grid-2d", 1) in found and ("grid-2d", 2) in found:
        verdict(
            "1 rank over 2, grid-2d",
            found["grid-2d", 1]["mpicons"] / found["grid-2d", 2]["mpicons"],
            least=1.7,
        )


if __name__ == "__main__":
    main()
