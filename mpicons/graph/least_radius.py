"""The least radius that connects some points: the longest link of their least spanning tree."""

import math
from bisect import bisect_left

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mpicons.arrays import Floats, Ints
from mpicons.graph.geometric import EARTH_RADIUS_KM, distances, on_unit_sphere, pairs_within

_GROWTH = 1.2
_TIE = 1e-9  # distances that differ by less, relatively, are equal but for rounding


def least_radius(points: Floats) -> float:
    """For `pairs_within`. It takes in the distances that tie with it, as those of a lattice do."""
    return _short_decimal(_longest_link(points))


def least_radius_km(longitude: Floats, latitude: Floats) -> float:
    """The same for `pairs_within_km`."""
    chord = _longest_link(on_unit_sphere(longitude, latitude))
    km = 2 * math.asin(min(chord / 2, 1)) * EARTH_RADIUS_KM
    return _short_decimal(km * (1 + 1e-12))


def _short_decimal(least: float) -> float:
    """A number that is hardly larger, and has few digits to type."""
    rounded = (float(f"{least * (1 + _TIE / 2):.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if least <= number <= least * (1 + _TIE))


def _longest_link(points: Floats) -> float:
    """Join within a growing reach, which costs a few times what the final graph does."""
    points = points[np.lexsort(points.T)]
    points = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
    n = len(points)
    if n == 1:
        return 0.0
    noise = 8 * float(np.spacing(abs(points).max()))

    def with_ties(length: float) -> float:
        return length * (1 + _TIE) + noise

    needed = reach = cKDTree(points, balanced_tree=False).query(points, [2])[0].max()
    while True:
        first, second = pairs_within(points, with_ties(with_ties(reach)))
        count, component = _components(n, first, second)
        if count == 1:
            break
        inside = component == np.bincount(component).argmin()
        gap = _gap(points[inside], points[~inside])
        needed, reach = max(reach, gap), max(_GROWTH * with_ties(reach), gap)

    lengths = distances(points, first, second)
    if (optional := lengths > needed).any():
        count, component = _components(n, first[~optional], second[~optional])
        first, second = component[first], component[second]
        crossing = np.flatnonzero(first != second)
        crossing = crossing[np.argsort(lengths[crossing])]

        def connects(taken: int) -> bool:
            return _components(count, first[crossing[:taken]], second[crossing[:taken]])[0] == 1

        taken = bisect_left(range(len(crossing)), True, key=connects)
        needed = lengths[crossing[:taken]].max(initial=needed)
    return float(lengths[lengths <= with_ties(needed)].max())


def _gap(some: Floats, others: Floats) -> float:
    """The least distance between two sets. A sample bounds it, which spares the far points."""
    tree = cKDTree(others, balanced_tree=False)
    most = tree.query(some[:: len(some) // 1000 + 1])[0].min()
    return min(most, tree.query(some, distance_upper_bound=most)[0].min())


def _components(n: int, first: Ints, second: Ints) -> tuple[int, Ints]:
    links = coo_array((np.ones(len(first), bool), (first, second)), (n, n))
    return connected_components(links, directed=False)
