"""`mix` against the best plain loop of `Sendrecv` and NumPy: 2 ranks, float32, in place.

python benchmarks/mixing.py
"""

import json
import resource
import statistics
import sys
import time

import numpy as np
from common import launch, verdict

# Nodes, values a node, steps in a turn, and the target.
CASES = [
    (2, 4, 2000, 2),
    (2, 10**5, 200, 1.25),
    (2, 10**6, 20, 1.25),
    (2, 10**7, 3, 1.25),
    (16, 10**5, 30, 0.7),
]
TURNS = 15


def pair_by_hand(comm, x):
    theirs, other, half = np.empty_like(x), 1 - comm.rank, np.array(0.5, x.dtype)

    def run(steps):
        for _ in range(steps):
            comm.Sendrecv(x, other, 0, theirs, other)
            np.add(x, theirs, x)
            np.multiply(x, half, x)
        return x

    return run


def ring_by_hand(comm, x):
    """The rows lie between two ghost rows, so that a step is three passes and no copy."""
    padded = np.zeros((len(x) + 2, x.shape[1]), x.dtype)
    own, sums, other, third = padded[1:-1], np.empty_like(x), 1 - comm.rank, np.float32(1 / 3)
    own[:] = x

    def run(steps):
        for _ in range(steps):
            comm.Sendrecv(padded[-2], other, 0, padded[0], other)
            comm.Sendrecv(padded[1], other, 0, padded[-1], other)
            np.add(padded[:-2], padded[2:], sums)
            np.add(sums, own, sums)
            np.multiply(sums, third, own)
        return own

    return run


def by_mix(net, x):
    def run(steps):
        for _ in range(steps):
            net.mix(x, out=x)
        return x

    return run


def seconds_a_step(comm, nodes, width, steps):
    """By hand and by `mix`: the medians of turns taken alternately."""
    with mpicons.Network(f"ring:{nodes}") as net:
        x = np.random.default_rng(comm.rank).random((len(net.labels), width), np.float32)
        loops = (pair_by_hand if nodes == 2 else ring_by_hand)(comm, x.copy()), by_mix(net, x)
        np.testing.assert_allclose(*(run(3) for run in loops), rtol=1e-5)
        found = [], []
        for _ in range(TURNS):
            for run, times in zip(loops, found):
                comm.Barrier()
                began = time.perf_counter()
                run(steps)
                times.append((time.perf_counter() - began) / steps)
    return list(map(statistics.median, found))


def memory_over_input(comm):
    with mpicons.Network("ring:2") as net:
        x = np.ones((1, 10**7), np.float32)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        by_mix(net, x)(100)
        grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return comm.allreduce(grown * 1024 / x.nbytes, MPI.MAX)


def measure(what):
    return json.loads(launch(2, "-m", "mpi4py", __file__, what)[0])


if __name__ == "__main__" and len(sys.argv) == 1:
    for (nodes, width, _, target), (hand, mix) in zip(CASES, measure("time")):
        times = f"{mix * 1e6:,.1f} µs against {hand * 1e6:,.1f}"
        verdict(f"{nodes} nodes, {width:,} values, {times}", mix / hand, most=target)
    verdict("peak memory above the input, in inputs", measure("memory"), most=2)
elif __name__ == "__main__":
    from mpi4py import MPI

    import mpicons

    world = MPI.COMM_WORLD
    if sys.argv[1] == "time":
        result = [seconds_a_step(world, *case[:3]) for case in CASES]
    else:
        result = memory_over_input(world)
    if world.rank == 0:
        print(json.dumps(result))
