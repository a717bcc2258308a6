"""Weighted means of powers of the readings, taken about their midrange."""

import numpy as np

from mpicons.aggregates.base import Consensus, Readings, Readout
from mpicons.aggregates.ratio import Ratio, quotient
from mpicons.aggregates.tolerance import half_ulp, safe_exponent
from mpicons.arrays import Floats, split_signs


def survey_range(readings: Readings) -> Floats:
    """The columns whose maxima `Moments` needs."""
    parts = [readings.masked(readings.values), readings.masked(-readings.values)]
    return np.concatenate(parts if readings.weights is None else [*parts, readings.weights], axis=1)


class Moments(Readout):
    """Its columns are c·z, c·z², … and then c, where z = reading · 2^−exponent − middle.

    Lengths are in the units of z, and arrays are (components, k).
    """

    def __init__(
        self,
        consensus: Consensus,
        readings: Readings,
        maxima: Floats,
        powers: int,
        centre: Floats | None = None,
    ) -> None:
        """The middle is the midrange, unless a `centre` is given."""
        self._block, self._options = consensus.block, consensus.options
        self._k = k = readings.values.shape[1]
        self._powers = powers
        self.empty = np.isinf(maxima[:, :k])
        self._extremes = np.where(np.tile(self.empty, 2), 0.0, maxima[:, : 2 * k])
        self._exponent = safe_exponent(np.maximum(*np.hsplit(abs(self._extremes), 2)))
        self._high, self._low = np.ldexp(split_signs(self._extremes), -self._exponent)
        self._spread = self._high - self._low
        self._middle = self._low + self._spread / 2
        if centre is not None:
            self._middle = np.ldexp(centre, -self._exponent).clip(self._low, self._high)
        self._radius = np.maximum(self._high - self._middle, self._middle - self._low)
        self._unseen = np.ldexp(half_ulp(self._extremes), -self._exponent) * readings.rounded
        """How far rounding to float64 may have moved a reading."""
        self._weighted = readings.weights is not None
        self.columns = self._lifted(readings, heaviest=maxima[:, 2 * k :])

    def _lifted(self, readings: Readings, heaviest: Floats) -> Floats:
        at_nodes = self._block.at_nodes
        z = np.ldexp(readings.values, -at_nodes(self._exponent)) - at_nodes(self._middle)
        if readings.weights is None:
            return np.concatenate([z, z * z][: self._powers], axis=1)
        weights = np.ldexp(readings.weights, -at_nodes(safe_exponent(heaviest)))
        z = np.where(weights > 0, z, 0.0)
        return np.concatenate([*[weights * z, weights * z * z][: self._powers], weights], axis=1)

    def _moment(self, power: int, means: Floats, bounds: Floats) -> Ratio:
        own = slice((power - 1) * self._k, power * self._k)
        v, v_bound = np.ones((len(means), 1)), np.zeros((len(means), 1))
        if self._weighted:
            v, v_bound = means[:, self._powers * self._k :], bounds[:, self._powers * self._k :]
        largest = self._radius if power == 1 else self._radius * self._radius
        return Ratio(means[:, own], bounds[:, own], v, v_bound, largest * 1.001)

    def _own_moment(self, power: int, own_means: Floats) -> Floats:
        u = own_means[:, (power - 1) * self._k : power * self._k]
        return quotient(u, own_means[:, self._powers * self._k :]) if self._weighted else u

    def _targets(self, means: Floats, bounds: Floats, *allowed: Floats) -> Floats:
        """Given the bound that each moment may have."""
        pairs = [self._moment(n + 1, means, bounds).targets(each) for n, each in enumerate(allowed)]
        for_u, for_v = zip(*pairs)
        return np.concatenate([*for_u, *[np.min(for_v, axis=0)] * self._weighted], axis=1)
