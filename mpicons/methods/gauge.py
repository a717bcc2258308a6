"""What nodes of unequal mass measure, since their plain spread says little until the end."""

from collections.abc import Callable

import numpy as np

from mpicons.arrays import Floats
from mpicons.distribute.funnel import Funnel
from mpicons.graph.block import Block
from mpicons.graph.funnel import natural_gap


class Gauge:
    """Its columns are those whose maxima give, for each column of the values:

    - the *size*, a bound on the mass-weighted mean of |y|, by which rounding goes;
    - the norm max √m·|Wy − y|, which shrinks as evenly as a spread does under a symmetric W.
    """

    def __init__(self, block: Block, funnel: Funnel) -> None:
        mass = funnel.mass[:, None]
        self._root_mass = np.sqrt(mass)
        # Σ m|y| ≤ max(m|y|/φ)·Σφ for any φ > 0. This φ is half even, and half like the masses.
        self._share = 2 * mass / (mass + block.at_nodes(funnel.mean_mass)[:, None])
        self._funnel = funnel
        self.peaks: Floats | None = None
        """The largest `sizes` that each node has had since they were last taken."""
        self._residual: Floats | None = None

    def sizes(self, values: Floats) -> Floats:
        sizes = abs(values)
        sizes *= self._share
        return sizes

    def sample(self, values: Floats) -> None:
        sizes = self.sizes(values)
        self.peaks = sizes if self.peaks is None else np.maximum(self.peaks, sizes, out=sizes)

    def stride(self, component: int, gap: float | None, lag: int) -> int | None:
        """The rounds between samples, if the checks are too few. With too much momentum, waves
        swell as they run inwards, at most e-fold in these rounds.
        """
        beta = float(self._funnel.steepness[component])
        smooth = gap is None or (gap > 0.4 * natural_gap(beta) and not lag)
        return None if smooth else 1 + int(2 / beta)

    def measure(self, before: dict[str, Floats], after: Floats, a: Floats, b: Floats) -> None:
        """From the taps before a round, the values after it, and its coefficients by node.

        The arrays are overwritten.
        """
        self.sample(after)
        momentum = np.subtract(before["x"], before["previous"], out=before["previous"])
        momentum *= a
        after -= before["x"]
        after -= momentum
        after *= self._root_mass
        after /= np.where(b > 0, b, np.inf)
        self._residual = np.abs(after, out=after)

    def take(self, values: Callable[[], Floats]) -> Floats:
        """(n_owned, 2k). The norms are 0 unless the last round was measured."""
        if self._residual is None:
            self.sample(values())
        assert self.peaks is not None
        residual = np.zeros(self.peaks.shape) if self._residual is None else self._residual
        columns = np.concatenate([self.peaks, residual], axis=1)
        self.peaks = self._residual = None
        return columns
