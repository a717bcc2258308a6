"""Generators share a load at the least total cost, and no bus knows the others' costs or loads.

    mpiexec -n 3 python -m mpi4py examples/economic_dispatch.py

At the optimum all generators run at one price, their marginal cost, or at a limit. The buses find
that price by bisection: for each trial price, one certified sum tells them all the mismatch.
"""

import numpy as np
from mpi4py import MPI
from scipy.optimize import LinearConstraint, minimize

import mpicons

BUSES = 60

# The simulated grid. Every rank draws the same one, and uses only its own buses' rows. One bus in
# four has a generator, whose cost is base·P + slope·P²/2.
rng = np.random.default_rng(0)
load = rng.uniform(0, 20, BUSES)
capacity = np.where(np.arange(BUSES) % 4 == 0, rng.uniform(30, 90, BUSES), 0)
base, slope = rng.uniform(10, 30, BUSES), rng.uniform(0.1, 0.5, BUSES)

with mpicons.Network("grid:6x10", weights="funnel", tol=0, atol=1e-6) as net:
    mine = net.labels
    low = net.minimum(base[mine]).estimate
    high = net.maximum((base + slope * capacity)[mine]).estimate
    rounds = 0
    for _ in range(60):
        price = (low + high) / 2
        output = np.clip((price - base[mine]) / slope[mine], 0, capacity[mine])
        short = net.sum(load[mine] - output)
        rounds += short.rounds + short.setup_rounds
        if abs(short.estimate) <= 2e-6:  # otherwise the bound makes its sign certain
            break
        low, high = (price, high) if short.estimate > 0 else (low, price)
    outputs = net.gather(output)

units = np.flatnonzero(capacity)
central = minimize(
    lambda p: base[units] @ p + slope[units] @ p**2 / 2,
    capacity[units] / 2,
    jac=lambda p: base[units] + slope[units] * p,
    bounds=[(0, most) for most in capacity[units]],
    constraints=LinearConstraint(np.ones(len(units)), load.sum(), load.sum()),
    method="SLSQP",
    options={"ftol": 1e-12},
).x
difference = abs(outputs[units] - central).max()
if MPI.COMM_WORLD.rank == 0:
    print(f"{BUSES} buses, {len(units)} generators, price {price:.4f}, {rounds} rounds")
    print(f"largest difference from the central dispatch: {difference:.1e} MW")
assert difference < 1e-3
