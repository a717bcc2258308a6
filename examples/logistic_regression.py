"""Nodes train one classifier by gradient tracking, and each keeps its samples to itself.

    mpiexec -n 3 python -m mpi4py examples/logistic_regression.py

Each node holds a model and a running estimate of the mean gradient. A step mixes both with
`accelerate=True`: a fixed linear map that conserves the mean, and is safe in any optimiser.
"""

import numpy as np
from mpi4py import MPI
from scipy.optimize import root
from scipy.special import expit

import mpicons

NODES, SAMPLES, FEATURES = 64, 20, 5
RIDGE, STEP_SIZE, STEPS, ROUNDS = 0.05, 1.0, 120, 6

# Every rank draws the same data, and uses only its own nodes' rows. Each node's samples have
# their own centre, so no node could find the model alone.
rng = np.random.default_rng(0)
samples = rng.normal(size=(NODES, SAMPLES, FEATURES)) + rng.normal(size=(NODES, 1, FEATURES))
classes = rng.random((NODES, SAMPLES)) < expit(samples @ rng.normal(size=FEATURES))


def gradients(models: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Of each node's own loss, at its own model."""
    misfit = expit(np.einsum("nsf,nf->ns", samples[nodes], models)) - classes[nodes]
    return np.einsum("nsf,ns->nf", samples[nodes], misfit) / SAMPLES + RIDGE * models


with mpicons.Network("grid:8x8") as net:
    mine = net.labels
    model = np.zeros((len(mine), FEATURES))
    tracker = gradient = gradients(model, mine)
    for _ in range(STEPS):
        stepped = model - STEP_SIZE * tracker
        model, tracker = net.mix([stepped, tracker], rounds=ROUNDS, accelerate=True)
        earlier, gradient = gradient, gradients(model, mine)
        tracker = tracker + gradient - earlier
    models = net.gather(model)


def mean_gradient(model: np.ndarray) -> np.ndarray:
    return gradients(np.tile(model, (NODES, 1)), np.arange(NODES)).mean(axis=0)


central = root(mean_gradient, np.zeros(FEATURES), tol=1e-12).x
difference = abs(models - central).max()
if MPI.COMM_WORLD.rank == 0:
    print(f"{NODES} nodes, {STEPS} steps, {ROUNDS} rounds each")
    print("node 0's model:    ", models[0].round(6))
    print("centralized model: ", central.round(6))
    print(f"largest difference at any node: {difference:.1e}")
assert difference < 1e-6
