"""The polynomial filter of Kokiopoulou and Frossard: repeat x ← p(W)x, with p(1) = 1.

A filter of n taps has degree n − 1. It is handed over as its roots r, because each factor
(W − r)/(1 − r) is one round of the usual update. The work here is on the eigenvalues of I − W,
called gaps, which keep their digits when λ is near 1.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from mpicons import seeded
from mpicons.arrays import Floats
from mpicons.graph.rows import Rows
from mpicons.graph.weights import laplacian

MOST_LP_NODES = 1500
"""Up to here the whole spectrum is found, and the best filter for it."""
_STEP = 2.0**-38  # the bits below this vary with the linear algebra library's threads


def filter_roots(rows: Rows, weights: Floats, taps: int) -> list[float]:
    """The roots, all below 1, of the filter that damps the worst mode of a connected graph most.

    There are `taps` − 1, or fewer if fewer remove every mode. Past `MOST_LP_NODES` the filter is
    Chebyshev's for the ends of the spectrum. No filter mends a W with a second eigenvalue at or
    above 1: it gets plain rounds, so that the run ends as stalled or diverged.
    """
    matrix, degree = laplacian(rows, weights), taps - 1
    whole = len(rows.ids) <= MOST_LP_NODES
    found = np.linalg.eigvalsh(matrix.toarray()) if whole else _ends(matrix, 200 + 8 * degree)
    gaps = np.delete(found, abs(found).argmin()) if whole else found
    if not gaps[0] > 1e-14 * abs(gaps[-1]):
        return [0.0]
    unit = math.ldexp(1.0, math.frexp(gaps[-1] * 1.1)[1])
    coarse = np.unique(_rounded(gaps, unit))
    choices = [_chebyshev_roots(coarse[0], coarse[-1], degree)]
    if whole:
        choices += [coarse] if len(coarse) <= degree else _best_roots(coarse, degree)
    # A long filter tailored to single eigenvalues may not bear their rounding: judge it with that.
    blurred = np.concatenate([coarse - unit * _STEP / 2, coarse + unit * _STEP / 2])
    best = min((_rounded(roots, unit) for roots in choices), key=lambda r: _rate(r, blurred))
    return [1 - gap for gap in _leja_order(best)]


def _rounded(gaps: Floats, unit: float) -> Floats:
    return np.maximum(np.rint(gaps / (unit * _STEP)), 1) * (unit * _STEP)


def _rate(roots: Floats, gaps: Floats) -> float:
    """The factor on the worst mode, for each round."""
    with np.errstate(over="ignore", invalid="ignore"):
        factors = abs(np.prod(1 - gaps[:, None] / roots, axis=1))
    return float(np.nan_to_num(factors, nan=np.inf).max()) ** (1 / len(roots))


def _between(low: float, high: float, points: Floats) -> Floats:
    """From the Chebyshev variable, which is 1 at the smallest gap and −1 at the largest."""
    return low + (high - low) * (1 - points) / 2


def _chebyshev_roots(low: float, high: float, degree: int) -> Floats:
    return _between(low, high, chebyshev.chebpts1(degree))


def _best_roots(gaps: Floats, degree: int) -> list[Floats]:
    """Maximise p(1) subject to |p(λ)| ≤ 1, in the Chebyshev basis. Empty if float64 cannot."""
    from scipy.optimize import linprog

    low, high = gaps[0], gaps[-1]
    basis = chebyshev.chebvander((high + low - 2 * gaps) / (high - low), degree)
    with np.errstate(over="ignore", invalid="ignore"):
        at_one = chebyshev.chebvander((high + low) / (high - low), degree)[0]
    if not np.isfinite(at_one).all():
        return []
    solved = linprog(
        -at_one / at_one[-1],
        A_ub=np.concatenate([basis, -basis]),
        b_ub=np.ones(2 * len(gaps)),
        bounds=(None, None),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not solved.success:
        return []
    points = chebyshev.chebroots(solved.x)
    if len(points) != degree or np.iscomplexobj(points):
        return []
    return [_between(low, high, points.clip(-1, 1))]


def _ends(matrix: Any, steps: int) -> Floats:
    """About the smallest gap, and a little over the largest, by Lanczos without threaded sums.

    Too large a first one only slows the filter; too small a second would make it diverge.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    vector = seeded.uniform(0, seeded.Purpose.ESTIMATE, np.arange(matrix.shape[0]))[:, 0]
    vector -= vector.mean()
    vector /= math.sqrt(np.square(vector).sum())
    ceiling = float(abs(matrix).sum(axis=1).max())
    earlier, length, diagonal, beside = np.zeros_like(vector), 0.0, [], []
    for _ in range(steps):
        ahead = matrix @ vector - length * earlier
        diagonal.append(float((ahead * vector).sum()))
        ahead -= diagonal[-1] * vector
        ahead -= ahead.mean()
        beside.append(length := math.sqrt(np.square(ahead).sum()))
        if length <= 1e-8 * ceiling:
            break
        earlier, vector = vector, ahead / length
    found = eigvalsh_tridiagonal(diagonal, beside[:-1], lapack_driver="sterf")
    return np.array([found[0], min(1.005 * found[-1], ceiling)])


def _leja_order(gaps: Floats) -> list[float]:
    """Each as far as can be from those before it, so that no mode grows much within a cycle."""
    left, distance, ordered = np.sort(gaps)[::-1], np.ones(len(gaps)), []
    while len(left):
        pick = int(distance.argmax())
        ordered.append(float(left[pick]))
        left, distance = np.delete(left, pick), np.delete(distance * abs(left - left[pick]), pick)
        distance /= distance.max(initial=0.0) or 1.0
    return ordered
