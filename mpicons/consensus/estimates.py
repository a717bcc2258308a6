"""Estimates of each component's gap, by neighbour exchange alone. They are not bounds."""

import math

import numpy as np

from mpicons import seeded, theory
from mpicons.arrays import Flags, Floats
from mpicons.consensus.agreement import Agreement, both_signs, split
from mpicons.consensus.averaging import CONVERGED, DIVERGED, MAX_ROUNDS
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
        self.failed = np.zeros(len(self.gap), bool)
        """Given up, since W shows no sign of converging."""
        self.until = 0
        self.spent = 0
        """Rounds, once finished."""

    def choose_kernel(self) -> None:
        self._mixer.use("two-tap", self.COLUMNS)

    def _start_at_random(self) -> None:
        ids, seed = self._site.block.ids, self._options.seed
        self._mixer.kernel.start(seeded.uniform(seed, seeded.Purpose.ESTIMATE, ids, self.COLUMNS))

    def _open(self) -> Flags:
        return ~(self.settled | self.failed)

    def _least_gap(self) -> Floats:
        return np.clip(self._site.least_gap, theory.SMALLEST_GAP, 0.5)

    def _normalize(self) -> tuple[Floats, Floats]:
        """Subtract the midrange and scale by a power of two; return the spread after and before.

        Dividing by the largest |v| alone would let a constant, left by rounding, take over.
        """
        high, low = split(self._agreement.now())
        usable = np.isfinite(high - low)
        spread, exponent = np.frexp(np.where(usable, high - low, 0.0))
        self._mixer.kernel.shift(np.where(usable, low + (high - low) / 2, 0.0))
        self._mixer.kernel.scale(-exponent)
        self.failed |= self._open() & ~usable.all(axis=1)
        return spread, high - low

    def _plain(self, rounds: int) -> tuple[Floats, Floats]:
        b = np.repeat([np.where(self._open(), 1.0, 0.0)], rounds, axis=0)
        return np.zeros_like(b), b

    def _finish(self) -> None:
        self.finished, self.spent = True, self._mixer.rounds

    def reason(self) -> int:
        if self.settled.all():
            return CONVERGED
        return DIVERGED if self.failed.any() else MAX_ROUNDS

    def wait(self) -> int:
        return self.until - self._mixer.rounds

    def progress(self) -> Progress:
        return Progress("estimating", self._mixer.rounds)


class PowerIteration(Estimate):
    """The paper's Algorithm 1, for μ = max(λ₂, −λ_N).

    v ← Wv − v; then K times v ← Wv, normalised every L rounds; then one round more. The estimate
    is √(spread(W²v)/spread(v)) over the last two rounds, which holds when λ_N ≈ −λ₂ too. Without
    a K, it is taken again and again until it settles, and the first step is a plain round too:
    spreads ignore the mean anyway, and Wv − v would weaken the wanted mode by its gap.
    """

    STEADY = 0.005
    """It has settled when, twice running, a quarter more rounds move the gap by less than this."""
    PATIENCE = 3.0
    """But not before this many times 1/gap rounds, which give a slower mode time to show."""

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
        if self.done == 0 and options.power_rounds:
            taps = kernel.arrays()
            kernel.start(taps["x"] - taps["previous"])
        if self.before is not None:
            self._read(self.before)
            if not self._open().any() or self._room() < 0:
                self._finish()
                return
        every = options.normalize_every or (10 if options.power_rounds else 2**62)
        if self.done >= self.read_at or self._room() <= 0:
            self.before = self._normalize()[0][:, 0]
            self.until = self._mixer.rounds + 2
            return
        if self.done and self.done % every == 0:
            self._normalize()
        wait = min(self.read_at - self.done, every - self.done % every, self._room())
        self.until = self._mixer.rounds + max(wait, 1)

    def _read(self, before: Floats) -> None:
        high, low = split(self._agreement.now())
        ratio = np.where(before > 0, (high - low)[:, 0] / before, 0.0)
        gap = np.maximum(1 - np.sqrt(np.fmin(ratio, 1.0)), self._least_gap())  # keeps μ under 1
        change, reading = abs(gap - self.gap) / gap, self._open()
        self.gap, earlier = np.where(reading, gap, self.gap), self.residual
        self.residual = np.where(reading, change, earlier)
        if not self._options.power_rounds:
            # Until the faster modes have died, the reading falls like 1/rounds.
            steady = (np.maximum(change, earlier) < self.STEADY) & (gap * self.done > self.PATIENCE)
            self.failed |= reading & steady & ~(ratio < 1 - theory.SMALLEST_GAP * 16)
            self.settled |= self._open() & (steady | (ratio == 0))
        elif self.done > self._options.power_rounds:
            self.settled, self.residual[:] = ~self.failed, np.nan
        self.before, self.read_at = None, self.done + max(4, self.done // 4)


class FilteredIteration(Estimate):
    """λ₂ in about the rounds of a few averages.

    Each stage of Chebyshev rounds damps every mode of some random columns but those within a
    margin of the last reading. Then spread(Wv − v)/spread(v) is read off the slowest column.
    """

    COLUMNS = 4
    GAIN = 5.0
    """In a stage, the slowest mode gains about e to this power on those that are damped."""
    LEAST_MARGIN = 0.05
    """A narrow margin parts close eigenvalues soonest, but is slow to damp all the others."""
    RECENTRE = 8.0
    """The constant vector gains on every mode: remove it when it has gained e to this power."""
    ACCURACY = 0.02
    """The aim: no mode whose gap is smaller than the reading by this part."""
    FAINTEST = 100.0
    """No mode is looked for that starts more than this many times fainter than its column."""
    LARGEST_RESIDUAL = 0.01
    MOST_STAGES = 64
    """A W that converges needs about a dozen."""

    def begin(self) -> None:
        self._start_at_random()
        self.gap = np.where(self.settled, 1.0, 0.25)
        self.margin = np.ones(len(self.gap))
        self.exposed = np.zeros(len(self.gap))
        """The logarithm of what a mode slower by `ACCURACY` would have gained on the reading's."""
        self.stages = 0
        self._plan_stage()

    def _interval(self, component: int) -> tuple[float, float]:
        """The gap and the low end of the interval to damp."""
        edge = float((1 + self.margin[component]) * self.gap[component])
        return edge, min(float(self._site.low[component]), 1 - 1.1 * edge)

    def _plan_stage(self) -> None:
        self.lengths, self.omega = np.zeros(len(self.gap), np.int64), np.zeros(len(self.gap))
        self.stride = 1
        """Rounds between two removals of the constant vector."""
        for component in np.flatnonzero(self._open()).tolist():
            (edge, low), gap = self._interval(component), float(self.gap[component])
            gaining = theory.chebyshev_rate(edge - gap, low + gap)
            hidden = gap * (1 - self.ACCURACY)
            rounds = self.lengths[component] = math.ceil(self.GAIN / gaining)
            self.exposed[component] += rounds * (
                theory.chebyshev_rate(edge - hidden, low + hidden) - gaining
            )
            stride = math.ceil(self.RECENTRE / theory.chebyshev_rate(edge, low))
            self.stride = max(self.stride, stride)
        self.before: Floats | None = None
        """The spreads before the plain round that ends a stage."""
        self.stages += 1
        self._plan_stretch()

    def _plan_stretch(self) -> None:
        left = int(self.lengths.max())
        self.until = self._mixer.rounds + min(left, self.stride)
        reserve = left + 1 + 3 * self._agreement.delay
        capped = self._mixer.rounds + reserve > self._options.max_rounds
        if self.stages > self.MOST_STAGES:
            self.failed |= self._open()
        if left == 0 or capped or self.stages > self.MOST_STAGES:
            self._finish()

    def coefficients(self, rounds: int) -> tuple[Floats, Floats]:
        if self.before is not None:
            return self._plain(rounds)
        a, b = np.zeros((2, rounds, len(self.gap)))
        for component in np.flatnonzero(self.lengths).tolist():
            count = min(rounds, int(self.lengths[component]))
            a[:count, component], b[:count, component], self.omega[component] = (
                theory.chebyshev_coefficients(
                    *self._interval(component), float(self.omega[component]), count
                )
            )
            self.lengths[component] -= count
        return a, b

    def _spread_of(self, values: Floats) -> Floats:
        high, low = split(self._agreement.now(both_signs(values), of_values=False))
        return high - low

    def check(self) -> None:
        if self.before is not None:
            self._read(self.before)
            self._plan_stage()
            return
        spread, unscaled = self._normalize()
        self.failed |= self._open() & (unscaled > 16).any(axis=1)  # it was under 1: W diverges
        self.lengths[self.failed] = 0
        if self.lengths.any():
            self._plan_stretch()
        elif self._mixer.rounds + 1 + 2 * self._agreement.delay > self._options.max_rounds:
            self._finish()  # the first flood has only now shown how long one takes
        else:
            self.before, self.until = spread, self._mixer.rounds + 1

    def _read(self, before: Floats) -> None:
        block, taps = self._site.block, self._mixer.kernel.arrays()
        step = taps["x"] - taps["previous"]
        readings = np.where(before > 0, self._spread_of(step) / before, np.inf)
        slowest = readings.argmin(axis=1)[:, None]
        gap = np.take_along_axis(readings, slowest, axis=1)
        gap = np.where(np.isfinite(gap), np.maximum(gap, theory.SMALLEST_GAP), 1.0)
        misfit = self._spread_of(step + block.at_nodes(gap) * taps["previous"]) / before
        residual = np.nan_to_num(np.take_along_axis(misfit, slowest, axis=1) / gap)[:, 0]
        self._judge(gap[:, 0], residual)

    def _judge(self, gap: Floats, residual: Floats) -> None:
        """A slower mode starts with some 1/√N of a column's spread, so it would show as a residual
        of that share × `ACCURACY` × its gain. The reading stands once the residual is less.
        """
        reading = self._open()
        self.exposed[abs(gap - self.gap) > 0.25 * gap] = 0.0
        gained = np.array([theory.exp(x) for x in self.exposed.tolist()])
        showing = self.ACCURACY * gained / np.minimum(3 * np.sqrt(self._site.sizes), self.FAINTEST)
        self.gap = np.where(reading, gap, self.gap)
        self.residual = np.where(reading, residual, self.residual)
        steady = residual < np.minimum(showing, self.LARGEST_RESIDUAL)
        flat = np.maximum(self._least_gap() / 1024, theory.SMALLEST_GAP)
        # These are an eigenvalue of 1, as far as anyone can tell, and one of −1 or less.
        self.failed |= reading & ((gap <= flat) | (steady & (gap >= 2)))
        self.settled |= self._open() & steady
        self.margin = np.clip(4 * residual, self.LEAST_MARGIN, 1)
