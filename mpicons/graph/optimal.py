"""The fastest symmetric weights (Xiao and Boyd), by a semidefinite program on one rank.

With W = I − Σ w_e·b_e·b_eᵀ over the edges, and weights of any sign: minimise s subject to
−sI ⪯ W − J ⪯ sI.
"""

import math
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from mpicons.arrays import Floats, Ints, run_numbers
from mpicons.errors import InputError, warn
from mpicons.graph.rows import Rows
from mpicons.graph.weights import laplacian, metropolis

MOST_NODES, MOST_EDGES = 300, 10_000
ACCURACY = 0.005
"""The weights are final once their gap is within this share of the solver's own objective."""


def has_solver() -> bool:
    return find_spec("cvxpy") is not None


def require_solver() -> None:
    if not has_solver():
        raise InputError(
            "Optimal weights need CVXPY. Run `pip install cvxpy` (the `optimal` extra), or use "
            "--weights best-constant."
        )


def optimal_weights(rows: Rows) -> Floats:
    """A weight for each entry of a connected graph's rows, the same at both ends of an edge.

    The W always converges, and is no slower than Metropolis or best-constant weights. If the
    solver does not settle, as happens when the gap is tiny, a warning is logged.
    """
    n, degree = len(rows.ids), np.diff(rows.indptr)
    n_edges = len(rows.neighbors) // 2
    if n > MOST_NODES or n_edges > MOST_EDGES:
        raise InputError(
            f"Optimal weights are solved centrally, for at most {MOST_NODES} nodes and "
            f"{MOST_EDGES:,} edges; this graph has {n:,} and {n_edges:,}. Use --weights "
            "best-constant or metropolis."
        )
    if n_edges == n * (n - 1) // 2:
        return np.full(2 * n_edges, 1 / n)
    if n_edges == n - 1 and degree.max() == 2:  # a chain
        return np.full(2 * n_edges, 0.5)
    require_solver()
    here, there = run_numbers(rows.indptr), rows.columns()
    keys, edge = np.unique(
        np.minimum(here, there) * n + np.maximum(here, there), return_inverse=True
    )
    simple = (np.ones(len(edge)), metropolis(degree, degree[there]))
    best = max((_centred(rows, weights) for weights in simple), key=_gap_of)
    for solution, claimed, tolerance in _solutions(n, *np.divmod(keys, n)):
        best = max(best, _centred(rows, solution[edge]), key=_gap_of)
        if tolerance <= best[0] / 100 and abs(claimed - best[0]) <= ACCURACY * best[0]:
            break
    else:
        warn(
            "the solver for optimal weights did not settle. The best that it found converge, "
            f"with a gap of {best[0]:.3g}, but faster ones may exist."
        )
    # Rounding hides the last bits, which vary with the linear algebra library's threads.
    return np.rint(best[1] * 2.0**26) / 2.0**26


def _gap_of(candidate: tuple[float, Floats]) -> float:
    return candidate[0]


def _centred(rows: Rows, weights: Floats) -> tuple[float, Floats]:
    """The best multiple of these weights, for which λ_N = −λ₂, and its gap; 0 if it has none."""
    gaps = np.linalg.eigvalsh(laplacian(rows, weights).toarray())
    if gaps[0] < -1e-12 or gaps[1] < 1e-12:
        return 0.0, weights
    scale = 2 / (gaps[1] + gaps[-1])
    return float(gaps[1] * scale), weights * scale


def _program(n: int, tails: Ints, heads: Ints) -> tuple[Any, Any]:
    import cvxpy
    from scipy.sparse import csc_array

    count = len(tails)
    cells = [tails * n + tails, heads * n + heads, tails * n + heads, heads * n + tails]
    to_laplacian = csc_array(
        (np.repeat([1.0, 1, -1, -1], count), (np.concatenate(cells), np.tile(np.arange(count), 4))),
        shape=(n * n, count),
    )
    weights, radius = cvxpy.Variable(count), cvxpy.Variable()
    rest = np.eye(n) - 1 / n - cvxpy.reshape(to_laplacian @ weights, (n, n), order="C")
    limits = [rest << radius * np.eye(n), rest >> -radius * np.eye(n)]
    return cvxpy.Problem(cvxpy.Minimize(radius), limits), weights


def _solutions(n: int, tails: Ints, heads: Ints) -> Iterator[tuple[Floats, float, float]]:
    """Ever more accurate edge weights, each with the gap claimed and the tolerance met.

    Iterations are counted, not seconds, so that the outcome does not depend on the clock.
    """
    import cvxpy

    problem, weights = _program(n, tails, heads)
    budget = min(20_000, 3 * 10**8 // n**2)
    for stage in range(12):
        tolerance = 1e-3 / 3**stage
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the caller judges the accuracy
                problem.solve(solver="SCS", eps=tolerance, max_iters=budget, warm_start=True)
        except cvxpy.SolverError:
            return
        if weights.value is None or not np.isfinite(weights.value).all():
            return
        met = tolerance if problem.status == "optimal" else math.inf
        yield weights.value, 1 - problem.value, met
        if (budget := budget - problem.solver_stats.num_iters) <= 0:
            return
