"""Sensors fit one temperature field to all their readings, talking only to their neighbours.

    mpiexec -n 3 python -m mpi4py examples/least_squares.py

The normal equations are sums over the sensors, so one average gives every sensor the whole system.
"""

import networkx as nx
import numpy as np
from mpi4py import MPI

import mpicons

SENSORS = 300

# The simulated world. Every rank draws the same one, and uses only its own sensors' rows.
rng = np.random.default_rng(0)
places = rng.random((SENSORS, 2))
graph = nx.random_geometric_graph(SENSORS, 0.13, pos=dict(enumerate(places)))
east, north = places.T
basis = np.column_stack([np.ones(SENSORS), east, north, east * north])
readings = basis @ [18.0, 4.0, -3.0, 2.5] + rng.normal(0, 0.2, SENSORS)

with mpicons.Network(graph) as net:
    mine = net.labels.astype(int)
    a, y = basis[mine], readings[mine]
    terms = a[:, :, None] * np.column_stack([a, y])[:, None, :]  # each sensor's [a·aᵀ | a·y]
    result = net.average(terms.reshape(len(mine), 20), tol=1e-10)
    systems = result.values.reshape(terms.shape)
    fits = net.gather(np.linalg.solve(systems[:, :, :4], systems[:, :, 4:])[:, :, 0])

central = np.linalg.lstsq(basis, readings)[0]
difference = abs(fits - central).max()
if MPI.COMM_WORLD.rank == 0:
    print(f"{SENSORS} sensors, {result.rounds} rounds")
    print("sensor 0's fit:  ", fits[0].round(6))
    print("centralized fit: ", central.round(6))
    print(f"largest difference at any sensor: {difference:.1e}")
assert difference < 1e-6
