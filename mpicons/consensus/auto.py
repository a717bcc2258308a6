"""`--method auto`: Chebyshev iteration that learns the gap from the averaging itself."""

import math

import numpy as np

from mpicons import theory
from mpicons.arrays import Floats
from mpicons.consensus.schedules import Chebyshev, Check
from mpicons.consensus.state import Stateful


def _log_cosh(x: float) -> float:
    return x + theory.log((1 + theory.exp(-2 * x)) / 2)


def _acosh_of_exp(x: float) -> float:
    return x + theory.log(1 + math.sqrt(1 - theory.exp(-2 * x)))


class Auto(Chebyshev):
    """Hageman and Young's adaptive procedure, with the spread as its norm.

    If the spread shrinks more slowly than the assumed gap promises, a slower mode exists. Its
    eigenvalue follows from the shortfall, and the iteration restarts tuned to it.
    """

    def __init__(self, low: float, known_gap: float | None, diameter_bound: int = 0) -> None:
        """`diameter_bound` is known only under `--agreement node`; it is then the checks' lag."""
        guess = min(0.5, 16 / diameter_bound**2) if diameter_bound else 0.5
        super().__init__(known_gap or guess, low)
        self.trusted = known_gap is not None
        self.base: Floats | None = None
        """The spreads at the last restart."""

    def restart(self) -> None:
        super().restart()
        self.base = None

    def review(self, check: Check) -> int:
        p = self.done - check.lag
        if p <= 0 or self.base is None:
            self.base = check.spread.copy()
            return max(0, 4 - check.lag)
        z = theory.chebyshev_rate(self.gap, self.low)
        steering = check.unfinished & (self.base > 0)
        shrunk = theory.log(
            float(np.max(check.spread[steering] / self.base[steering], initial=1e-300))
        )
        promised = _log_cosh(p * z)
        if p * z > (5 if self.trusted else 3) and shrunk > -0.7 * promised:
            slower = _acosh_of_exp(max(shrunk + promised, 0.0)) / p
            width = 1 - self.gap - self.low
            found = self.gap - (theory.exp(slower) + theory.exp(-slower) - 2) * width / 4
            self.gap = max(found, self.gap / 16, theory.SMALLEST_GAP)
            self.restart()
            if check.lag:
                return 0
            self.base = check.spread.copy()
            return 4
        to_finish = 1 + int(theory.log(min(check.excess(), 1e300)) / z)
        return max(0 if check.lag else 1, min(max(4, p // 8), to_finish) - check.lag)


class Memory(Stateful):
    """The gap that each component has learnt in earlier calls on one network."""

    def __init__(self) -> None:
        self.gaps: dict[str, float] = {}

    def schedule(
        self, component: int, low: float, given: float | None, diameter_bound: int
    ) -> Auto:
        return Auto(low, given or self.gaps.get(str(component)), diameter_bound)

    def learn(self, component: int, finished: Auto) -> None:
        """False alarms would add up, so only a much smaller gap replaces a remembered one."""
        if finished.gap < self.gaps.get(str(component), math.inf) / 4:
            self.gaps[str(component)] = finished.gap
