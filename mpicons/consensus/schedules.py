"""A method is a schedule: the (a, b) of each round, and when to look at the spread."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from mpicons import theory
from mpicons.arrays import Flags, Floats
from mpicons.consensus.state import Stateful


class Check(NamedTuple):
    """What one component has agreed. The arrays have an entry for each column."""

    spread: Floats
    wanted: Floats
    """The spread at which a column is finished."""
    unfinished: Flags
    """Only these columns may steer. There is at least one."""
    lag: int
    """Rounds done since the nodes had this spread: 0 unless they flood hop by hop."""

    def excess(self) -> float:
        """How many times too wide the worst column is."""
        return float((self.spread[self.unfinished] / self.wanted[self.unfinished]).max())


class Schedule(Stateful, ABC):
    """For one component. It sees agreed spreads and nothing else, so all ranks decide alike."""

    gap: float | None = None
    """The gap that it is tuned to."""

    @abstractmethod
    def coefficients(self, rounds: int) -> tuple[Sequence[float], Sequence[float]]:
        """(a, b) for the next rounds. However the rounds are cut up, the numbers are the same."""

    @abstractmethod
    def review(self, check: Check) -> int:
        """Learn from a check, the first being at round 0; return the rounds until the next."""

    @abstractmethod
    def amplification(self) -> float:
        """How far momentum carries a rounding error, as a factor: about 1/(1 − a)."""

    def restart(self) -> None:
        """Go on from values whose momentum is lost."""


class Cycle(Schedule):
    """Coefficients that repeat: one pair for plain, two-tap and push-sum, more for a filter."""

    def __init__(self, a: Sequence[float], b: Sequence[float], gap: float | None = None) -> None:
        self.a, self.b, self.gap = list(a), list(b), gap
        self.done = 0
        self.checked_at, self.excess = 0, 0.0

    def coefficients(self, rounds: int) -> tuple[Sequence[float], Sequence[float]]:
        phase = self.done % len(self.a)
        laps = (phase + rounds) // len(self.a) + 1
        self.done += rounds
        return (self.a * laps)[phase : phase + rounds], (self.b * laps)[phase : phase + rounds]

    def amplification(self) -> float:
        return max(1.0, *map(abs, self.b)) / (1 - max(self.a))

    def review(self, check: Check) -> int:
        at, excess = self.done - check.lag, check.excess()
        wait = max(4.0, at / 8)
        if 1 < excess < self.excess < math.inf:  # land the last check where the rate says it ends
            rate = theory.log(self.excess / excess) / max(1, at - self.checked_at)
            wait = min(wait, 1 + 1.02 * theory.log(excess) / max(rate, 1e-300))
        self.checked_at, self.excess = at, excess
        wait = max(0 if check.lag else 1, int(wait) - check.lag)
        return wait + -(self.done + wait) % len(self.a)


class Chebyshev(Schedule):
    """Chebyshev iteration for the eigenvalues in [low, 1 − gap]."""

    def __init__(self, gap: float, low: float) -> None:
        self.gap: float = min(gap, 1 - low)
        self.low = low
        self.omega = 0.0
        self.done = 0
        """Since the last restart."""

    def restart(self) -> None:
        self.omega, self.done = 0.0, 0

    def coefficients(self, rounds: int) -> tuple[Sequence[float], Sequence[float]]:
        a, b, self.omega = theory.chebyshev_coefficients(self.gap, self.low, self.omega, rounds)
        self.done += rounds
        return a, b

    def amplification(self) -> float:
        return 2 / max(2 - self.omega, 1e-9)

    def review(self, check: Check) -> int:
        return max(4, self.done // 8)
