"""Nodes solve one least-squares problem by ADMM, with a constraint x_i = x_j on every edge.

    mpiexec -n 3 python -m mpi4py examples/admm.py

Each end of an edge keeps a multiplier for it. `exchange` brings the neighbour's estimate for each
entry of `net.links`, and both ends then update their multipliers by opposite amounts.
"""

import numpy as np
from mpi4py import MPI

import mpicons

NODES, SAMPLES, FEATURES = 20, 3, 5
PENALTY, STEPS = 1.0, 200

# Every rank draws the same data, and uses only its own nodes' rows. No node has enough alone.
rng = np.random.default_rng(0)
a = rng.normal(size=(NODES, SAMPLES, FEATURES))
y = a @ rng.normal(size=(FEATURES, 1)) + rng.normal(0, 0.1, (NODES, SAMPLES, 1))

with mpicons.Network(f"small-world:{NODES},p=0.3") as net:
    mine = net.labels
    row_of_link = np.repeat(np.arange(len(mine)), net.degrees)
    systems = a[mine].mT @ a[mine] + PENALTY * net.degrees[:, None, None] * np.eye(FEATURES)
    midpoints, multipliers = np.zeros((2, len(net.links), FEATURES, 1))
    for _ in range(STEPS):
        right_sides = a[mine].mT @ y[mine]
        np.add.at(right_sides, row_of_link, PENALTY * midpoints - multipliers)
        x = np.linalg.solve(systems, right_sides)
        midpoints = (x[row_of_link] + net.exchange(x)) / 2
        multipliers += PENALTY * (x[row_of_link] - midpoints)
    fits = net.gather(x[:, :, 0])

central = np.linalg.lstsq(a.reshape(-1, FEATURES), y.ravel())[0]
difference = abs(fits - central).max()
if MPI.COMM_WORLD.rank == 0:
    print(f"{NODES} nodes, {STEPS} steps")
    print("node 0's fit:    ", fits[0].round(6))
    print("centralized fit: ", central.round(6))
    print(f"largest difference at any node: {difference:.1e}")
assert difference < 1e-6
