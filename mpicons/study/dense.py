"""What an observer with the whole of a small W can work out. No method of the network uses it."""

import math

import numpy as np

from mpicons.arrays import Floats, Ints, find
from mpicons.distribute.weights import gather_components
from mpicons.graph.weights import laplacian
from mpicons.internal import InternalNetwork


def whole_matrices(net: InternalNetwork) -> list[tuple[Ints, Floats]]:
    """Collective. On rank 0, the W of each component that has an edge, after its rows' positions
    in `net.gather`.
    """
    graph = net.graph
    ids = graph.gather(graph.block.ids)
    parts = gather_components(graph, net.weights)
    return [
        (
            find(ids, rows.ids),
            np.eye(len(rows.ids)) - laplacian(rows, rows.link_data["weight"]).toarray(),
        )
        for piece in graph.team.gather(parts)
        for _, rows in piece
    ]


def other_eigenvalues(matrix: Floats) -> Floats:
    """Ascending, without the 1 of the constant vector."""
    return np.asarray(np.linalg.eigvalsh(matrix)[:-1], float)


def two_tap_radius(eigenvalues: Floats, alpha: float, theta: tuple[float, float]) -> float:
    """The rate of the two-tap update at any α: the largest root that these eigenvalues give."""
    theta2, theta3 = theta
    beta = alpha * (theta2 + theta3 - 1)
    half = ((1 + alpha * (theta3 - 1)) * eigenvalues + alpha * theta2) / 2
    real = abs(half) + np.sqrt(np.maximum(half * half - beta, 0))
    return max(float(real.max()), math.sqrt(beta))


def searched_alpha(eigenvalues: Floats, theta: tuple[float, float]) -> float:
    """The α with the best rate, by a search of the stable range that knows no closed form."""
    low, high = 0.0, 1 / (theta[0] + theta[1] - 1)
    for _ in range(90):
        left, right = low + (high - low) / 3, high - (high - low) / 3
        if two_tap_radius(eigenvalues, left, theta) < two_tap_radius(eigenvalues, right, theta):
            high = right
        else:
            low = left
    return high
