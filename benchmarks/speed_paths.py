"""What it costs to leave the default path, as ratios to that path in the same run.

python benchmarks/speed_paths.py [rounds chain call]
"""

import statistics
import sys

from common import launch, round_seconds, run, verdict

GRID, REPEATS = "grid:500x500", 3
CAP = "--max-rounds", 1500
# The options, and the most default rounds that one such round may cost.
PATHS = {
    ("--agreement", "node"): 6,
    ("--link-failure", 0.1, *CAP): 8,
    ("--method", "push-sum", *CAP): 4,
    ("--packet-loss", 0.1, "--max-rounds", 500): None,
}
CALL = """
import time, numpy, mpicons
from mpi4py import MPI
with mpicons.Network("grid:6x6") as net:
    random, times = numpy.random.default_rng(0), []
    for _ in range(300):
        x = net.scatter(random.random(36))
        began = time.perf_counter()
        result = net.average(x)
        between = time.perf_counter()
        for _ in range(result.rounds):
            x = net.mix(x)
        times.append((between - began, time.perf_counter() - between, result.rounds))
if MPI.COMM_WORLD.rank == 0:
    print(*numpy.median(times, axis=0))
"""


def rounds():
    times = {words: [] for words in [(), *PATHS]}
    for _ in range(REPEATS):
        for words, found in times.items():
            found.append(round_seconds(run(1, GRID, *words)))
    default = statistics.median(times[()])
    print(f"        a default round on {GRID}: {default * 1e6:.0f} µs")
    for words, most in PATHS.items():
        what = f"a round with {words[0]} {words[1]}, over that"
        ratio = statistics.median(times[words]) / default
        if most:
            verdict(what, ratio, most=most)
        else:
            print(f"        {what}: {ratio:.3g}")


def chain():
    short, long = (run(1, f"chain:{nodes}", "--values", "slope") for nodes in (40_000, 100_000))
    assert short["reason"] == long["reason"] == "converged"
    seconds = long["seconds"]["rounds"], short["seconds"]["rounds"]
    what = "chain:100000 from a slope ({:.1f} s), over chain:40000 ({:.1f} s)".format(*seconds)
    verdict(what, seconds[0] / seconds[1], most=10)


def call():
    certified, mixed, count = map(float, launch(2, "-c", CALL)[0].split())
    what = f"average on 36 nodes and 2 ranks ({certified * 1e3:.2f} ms)"
    verdict(f"{what}, over its {count:.0f} rounds through mix", certified / mixed, most=3)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (rounds, chain, call)}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
