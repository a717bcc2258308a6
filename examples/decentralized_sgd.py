"""Nodes train a small neural network by decentralized SGD, and mix while they take gradients.

    mpiexec -n 3 python -m mpi4py examples/decentralized_sgd.py

The step is x ← W·x − rate·∇f(x). Both terms start from the same x, so the messages can travel while
the gradient is computed. Each node sees points from its own eighth of the plane only.
"""

import numpy as np
from mpi4py import MPI

import mpicons

NODES, SAMPLES, BATCH, HIDDEN = 8, 256, 32, 16
RATE, STEPS = 0.5, 400

# Every rank draws the same data, and uses only its own nodes' rows. One class is inside a circle.
rng = np.random.default_rng(0)
angles = 2 * np.pi * (np.arange(NODES)[:, None] + rng.random((NODES, SAMPLES))) / NODES
radii = rng.uniform(0, 2, (NODES, SAMPLES))
points = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=2).astype(np.float32)
classes = (radii > 1)[:, :, None].astype(np.float32)
shapes = {"w1": (2, HIDDEN), "b1": (1, HIDDEN), "w2": (HIDDEN, 1), "b2": (1, 1)}
start = {name: rng.normal(0, 0.7, shape).astype(np.float32) for name, shape in shapes.items()}


def forward(model: dict, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hidden = np.tanh(x @ model["w1"] + model["b1"])
    return hidden, (1 + np.tanh((hidden @ model["w2"] + model["b2"]) / 2)) / 2


def gradients(model: dict, x: np.ndarray, y: np.ndarray) -> dict:
    """Of each node's cross-entropy, at its own model."""
    hidden, chance = forward(model, x)
    outer = (chance - y) / BATCH
    inner = outer @ model["w2"].mT * (1 - hidden**2)
    return {
        "w1": x.mT @ inner,
        "b1": inner.sum(axis=1, keepdims=True),
        "w2": hidden.mT @ outer,
        "b2": outer.sum(axis=1, keepdims=True),
    }


with mpicons.Network(f"exponential:{NODES}") as net:
    mine = net.labels
    model = {name: np.tile(array, (len(mine), 1, 1)) for name, array in start.items()}
    for step in range(STEPS):
        pending = net.start_mix(model)
        batch = rng.integers(SAMPLES, size=BATCH)
        slopes = gradients(model, points[mine][:, batch], classes[mine][:, batch])
        model = pending.wait()
        for name, slope in slopes.items():
            model[name] -= RATE * (1 - step / STEPS) * slope
    _, chances = forward(model, points.reshape(-1, 2))
    accuracy = net.gather(((chances > 0.5) == classes.reshape(-1, 1)).mean(axis=(1, 2)))

if MPI.COMM_WORLD.rank == 0:
    print(f"{NODES} nodes, {STEPS} steps")
    print(f"the worst node's accuracy on all the nodes' data: {accuracy.min():.0%}")
assert accuracy.min() > 0.95
