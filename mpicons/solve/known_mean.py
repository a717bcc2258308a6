"""The true mean, by a collective: the yardstick for methods that may lose the sum."""

import math

import numpy as np

from mpicons.aggregates.tolerance import half_ulp
from mpicons.arrays import Floats, split_signs
from mpicons.distribute.graph import DistributedGraph

_DIGITS, _DIGIT_BITS = 4, 30


def known_mean(
    graph: DistributedGraph, values: Floats, extremes: Floats, rounded: bool
) -> tuple[Floats, Floats]:
    """Collective over the workers. Each component's mean, and how far that may be off.

    The values are cut into whole digits, whose sums are exact in any order.
    """
    block, (high, low) = graph.block, split_signs(extremes)
    exponent = np.frexp(np.maximum(abs(high), abs(low)))[1]
    rest = np.ldexp(values, -block.at_nodes(exponent))
    sums = np.zeros((_DIGITS, *high.shape), np.int64)
    for place in sums:
        rest, digits = np.modf(rest * 2.0**_DIGIT_BITS)
        if block.component is None:
            place[0] = digits.astype(np.int64).sum(axis=0)
        else:
            np.add.at(place, block.component, digits.astype(np.int64))
    total = np.zeros(high.shape, object)
    for place in np.sum(graph.workers.allgather(sums), axis=0):
        total = (total << _DIGIT_BITS) + place.astype(object)
    fraction = total / (graph.sizes.astype(object)[:, None] << _DIGITS * _DIGIT_BITS)
    mean = np.ldexp(fraction.astype(float), exponent).clip(low, high)
    error = np.spacing(abs(mean)) + np.ldexp(math.ldexp(1, -_DIGITS * _DIGIT_BITS), exponent)
    return mean, np.where(high > low, error, 0.0) + half_ulp(extremes) * rounded
