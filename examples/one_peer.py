"""One-peer exponential mixing: one message a node and step, and the mean after log₂ N steps.

    mpiexec -n 3 python -m mpi4py examples/one_peer.py

In step k, node i sends to node i + 2^k and averages with what node i − 2^k sent. That is exact when
N is a power of two.
"""

import numpy as np
from mpi4py import MPI

import mpicons

STEPS = 4
NODES = 2**STEPS

values = np.random.default_rng(0).normal(size=(NODES, 3))

with mpicons.Network(f"exponential:{NODES}") as net:
    x = values[net.labels]
    node, neighbor = net.links.T
    for step in range(STEPS):
        source, target = (node - 2**step) % NODES, (node + 2**step) % NODES
        net.mix(x, out=x, weights=0.5 * (neighbor == source), send=neighbor == target)
    found = net.gather(x)

difference = abs(found - values.mean(axis=0)).max()
if MPI.COMM_WORLD.rank == 0:
    print(f"{NODES} nodes, {STEPS} steps")
    print("node 0's values: ", found[0].round(6))
    print("the mean:        ", values.mean(axis=0).round(6))
    print(f"largest difference at any node: {difference:.1e}")
assert difference < 1e-14
