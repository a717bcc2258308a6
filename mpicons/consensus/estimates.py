"""Estimates of each component's gap, by neighbour exchange alone. They are not bounds."""

import math

import numpy as np

from mpicons import seeded, theory
from mpicons.arrays import Floats
from mpicons.consensus.agreement import Agreement, both_signs, split
from mpicons.consensus.driver import Progress, Task
from mpicons.consensus.options import Options


class Estimate(Task):
    """Starts from seeded random columns, and ends with `gap`, `residual` and `settled`."""

    COLUMNS = 1

    def __init__(self, agreement: Agreement, options: Options) -> None:
        self._agreement, self._mixer, self._options = agreement, agreement.mixer, options
        self._site = agreement.mixer.site
        self.gap = np.ones(len(self._site.sizes))
        self.residual = np.zeros(len(self.gap))
        self.settled = self._site.sizes == 1
        self.until = 0
        self.spent = 0
        """Rounds, once finished."""

    def choose_kernel(self) -> None:
        self._mixer.use("two-tap", self.COLUMNS)

    def _start_at_random(self) -> None:
        ids, seed = self._site.block.ids, self._options.seed
        self._mixer.kernel.start(seeded.uniform(seed, seeded.Purpose.ESTIMATE, ids, self.COLUMNS))

    def _normalize(self) -> Floats:
        """Subtract the midrange and scale by a power of two; return the spread that is left.

        Dividing by the largest |v| alone would let a constant, left by rounding, take over.
        """
        high, low = split(self._agreement.now())
        usable = np.isfinite(high - low)
        spread, exponent = np.frexp(np.where(usable, high - low, 0.0))
        self._mixer.kernel.shift(np.where(usable, low + (high - low) / 2, 0.0))
        self._mixer.kernel.scale(-exponent)
        return spread

    def _plain(self, rounds: int) -> tuple[Floats, Floats]:
        b = np.repeat([np.where(self.settled, 0.0, 1.0)], rounds, axis=0)
        return np.zeros_like(b), b

    def _finish(self) -> None:
        self.finished, self.spent = True, self._mixer.rounds

    def wait(self) -> int:
        return self.until - self._mixer.rounds

    def progress(self) -> Progress:
        return Progress("estimating", self._mixer.rounds)


class PowerIteration(Estimate):
    """The paper's Algorithm 1, for μ = max(λ₂, −λ_N).

    v ← Wv − v; then K times v ← Wv, normalised every L rounds; then one round more. The estimate
    is √(spread(W²v)/spread(v)) over the last two rounds, which holds when λ_N ≈ −λ₂ too. Without
    a K, it is taken at every normalisation, until it settles.
    """

    def begin(self) -> None:
        self._start_at_random()
        self.done = -1
        """Products with W since v ← Wv − v."""
        self.read_at = (self._options.power_rounds or 11) - 1
        self.before: Floats | None = None
        """The spread two rounds before an estimate."""
        self.until = 1
        if self._options.max_rounds < 3 or self.settled.all():
            self._finish()

    def coefficients(self, rounds: int) -> tuple[Floats, Floats]:
        self.done += rounds
        return self._plain(rounds)

    def _room(self) -> int:
        """The rounds that the cap leaves before a last reading must start."""
        return self._options.max_rounds - self._mixer.rounds - 2 - 2 * self._agreement.delay

    def check(self) -> None:
        kernel, options = self._mixer.kernel, self._options
        if self.done == 0:
            taps = kernel.arrays()
            kernel.start(taps["x"] - taps["previous"])
        if self.before is not None:
            self._read(self.before)
            if self.settled.all() or self._room() < 0:
                self._finish()
                return
        every = options.normalize_every or (10 if options.power_rounds else 2**62)
        if self.done >= self.read_at or self._room() <= 0:
            self.before = self._normalize()[:, 0]
            self.until = self._mixer.rounds + 2
            return
        if self.done and self.done % every == 0:
            self._normalize()
        wait = min(self.read_at - self.done, every - self.done % every, self._room())
        self.until = self._mixer.rounds + max(wait, 1)

    def _read(self, before: Floats) -> None:
        high, low = split(self._agreement.now())
        ratio = np.where(before > 0, (high - low)[:, 0] / before, 0.0)
        # A graph of this size can hardly have a smaller gap, and the estimate must stay under 1.
        least = np.clip(self._site.least_weight / self._site.sizes**2.0, theory.SMALLEST_GAP, 0.5)
        gap = np.maximum(1 - np.sqrt(np.fmin(ratio, 1.0)), least)
        change = abs(gap - self.gap) / gap
        self.gap = np.where(self.settled, self.gap, gap)
        self.residual = np.where(self.settled, self.residual, change)
        # Until the faster modes have died, the reading falls like 1/rounds.
        self.settled |= ((change < 0.005) & (gap * self.done > 2)) | (ratio == 0)
        if self._options.power_rounds and self.done > self._options.power_rounds:
            self.settled[:], self.residual[:] = True, np.nan
        self.before, self.read_at = None, self.done + max(8, self.done // 4)


class FilteredIteration(Estimate):
    """λ₂ in about the rounds of a few averages: Chebyshev rounds damp everything but the slowest
    modes of some random columns, and spread(Wv − v)/spread(v) is read off the slowest column.
    """

    COLUMNS = 4

    def begin(self) -> None:
        self._start_at_random()
        self.gap = np.where(self.settled, 1.0, 0.25)
        self.margin = np.ones(len(self.gap))
        self._plan_filter()

    def _edge(self, component: int) -> tuple[float, float]:
        """The gap and the low end of the interval to damp."""
        low = float(self._site.low[component])
        return min(float((1 + self.margin[component]) * self.gap[component]), 0.9 * (1 - low)), low

    def _plan_filter(self) -> None:
        self.lengths, self.omega = np.zeros(len(self.gap), np.int64), np.zeros(len(self.gap))
        for component in np.flatnonzero(~self.settled).tolist():
            rate = theory.chebyshev_rate(*self._edge(component))
            self.lengths[component] = math.ceil(6 / (rate * math.sqrt(self.margin[component])))
        self.before: Floats | None = None
        self.until = self._mixer.rounds + int(self.lengths.max())
        if self.settled.all() or self.until >= self._options.max_rounds:
            self._finish()

    def coefficients(self, rounds: int) -> tuple[Floats, Floats]:
        if self.before is not None:
            return self._plain(rounds)
        a, b = np.zeros((2, rounds, len(self.gap)))
        for component in np.flatnonzero(self.lengths).tolist():
            count = min(rounds, int(self.lengths[component]))
            a[:count, component], b[:count, component], self.omega[component] = (
                theory.chebyshev_coefficients(
                    *self._edge(component), float(self.omega[component]), count
                )
            )
            self.lengths[component] -= count
        return a, b

    def _spread_of(self, values: Floats) -> Floats:
        high, low = split(self._agreement.now(both_signs(values), of_values=False))
        return high - low

    def check(self) -> None:
        if self.before is None:
            self.before = self._normalize()
            self.until = self._mixer.rounds + 1
            return
        block, taps = self._site.block, self._mixer.kernel.arrays()
        step = taps["x"] - taps["previous"]
        readings = np.where(self.before > 0, self._spread_of(step) / self.before, np.inf)
        slowest = readings.argmin(axis=1)[:, None]
        gap = np.take_along_axis(readings, slowest, axis=1)
        gap = np.where(np.isfinite(gap), np.maximum(gap, theory.SMALLEST_GAP), 1.0)
        misfit = self._spread_of(step + block.at_nodes(gap) * taps["previous"]) / self.before
        residual = np.nan_to_num(np.take_along_axis(misfit, slowest, axis=1) / gap)[:, 0]
        steady = (residual < 0.01) & (abs(gap[:, 0] - self.gap) < 0.01 * gap[:, 0])
        self.gap = np.where(self.settled, self.gap, gap[:, 0])
        self.residual = np.where(self.settled, self.residual, residual)
        self.settled |= steady
        self.margin = np.clip(4 * residual, 0.25, 1)
        self._plan_filter()
