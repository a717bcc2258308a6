"""The schedule for failing links: constant momentum, tuned to the rate seen, and backed off."""

from collections.abc import Sequence

from mpicons import theory
from mpicons.consensus.schedules import Check, Schedule

LAZINESS = 0.65  # takes an eigenvalue of −1 to −0.3


class LinkSchedule(Schedule):
    """Two taps tuned to (1 − P)·gap, the gap of the mean W when links fail with probability P.

    Nothing proves this stable. When the spread grows, W is made lazier, since eigenvalues near −1
    are the usual cause. If it grows again or stops shrinking, the momentum is reduced for good, in
    steps that end at plain consensus.
    """

    def __init__(
        self, chance: float, gap: float, theta: tuple[float, float], learns: bool, lazy: bool
    ) -> None:
        self._up, self._theta, self._learns = 1 - chance, theta, learns
        # A link forgets its momentum in about 1/P rounds, so a longer memory gains nothing.
        self.least_gap = (chance / 40) ** 2
        self.lazy, self.backed_off = lazy, False
        self.done = 0
        self._tune(self._up * gap)

    def _tune(self, gap: float) -> None:
        self.gap: float = min(max(gap, self.least_gap, theory.SMALLEST_GAP), 1.0)
        _, self.rho, self.a, self.b = theory.two_tap(self.gap, self._theta)
        self.tuned_at = self.best_at = self.since = self.done
        self.best = self.excess_since = 0.0

    def restart(self) -> None:
        self._tune(self.gap)

    def coefficients(self, rounds: int) -> tuple[Sequence[float], Sequence[float]]:
        self.done += rounds
        return [self.a] * rounds, [self.b * (LAZINESS if self.lazy else 1)] * rounds

    def amplification(self) -> float:
        return 2 / max(1 - self.a * self._up, 1 / (self.done + 1))

    def _gap_shown_by(self, rate: float) -> float:
        """The mean W's gap, if `rate` is a root of the mean dynamics of its slowest mode."""
        return (1 - rate) * (rate - self.a * self._up) / (rate * self.b)

    def review(self, check: Check) -> int:
        at, excess = self.done - check.lag, min(check.excess(), 1e300)
        if self.best == 0 or excess < 0.99 * self.best:
            self.best, self.best_at = excess, at
        if self.excess_since == 0:
            self.since, self.excess_since = at, excess
        memory = 1 / (1 - self.rho * self._up)
        idle = at - self.best_at > 100 * memory + self.best_at
        if self.gap < 1 and (excess > 4 * self.best or (self.backed_off and idle)):
            if self.lazy:
                self.least_gap = max(4 * self.gap, (1 - self._up) ** 2 / 64)
            self.lazy = self.backed_off = True
            self._tune(self.gap)
        elif self._learns and at - self.since >= max(6, 2 * memory):
            log_rate = min(0.0, theory.log(excess / self.excess_since) / (at - self.since))
            self.since, self.excess_since = at, excess
            if self.gap > self.least_gap and log_rate > 0.7 * theory.log(max(self.rho, 1e-9)):
                shown = self._gap_shown_by(theory.exp(log_rate))
                if shown < 0.7 * self.gap:
                    self._tune(max(shown, self.gap / 8))
                    self.best = self.excess_since = excess
        return max(0 if check.lag else 1, max(3, min((at - self.tuned_at) // 8, 24)) - check.lag)
