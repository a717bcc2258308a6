"""`--method auto`: Chebyshev iteration that learns the gap from the averaging itself.

Tuned to a gap, p rounds shrink every mode that it covers by cosh(φ + p·z)/cosh φ, where z is the
rate and φ the phase at which the tuning began. A slower mode falls short of that by a factor
cosh(p·z′), and z′ gives its eigenvalue. This is Hageman and Young's adaptive procedure, with the
spread as its norm, except that a new tuning keeps the momentum. See `docs/rounds.md`.
"""

import math
from collections.abc import Sequence

from mpicons import theory
from mpicons.arrays import Floats
from mpicons.consensus.schedules import Chebyshev, Check
from mpicons.consensus.state import Stateful

FIRST_GAP = 0.3
FIRST_GAP_BY_DIAMETER = 18.0
"""Over the square of the diameter bound: lagging checks are too slow for a long descent."""

# The shortfall, as a logarithm, that is taken for a slower mode. Without one the spread still
# swings about its promise, most of all while fast modes are as strong as they began.
SLACK = 0.16
SLACK_REMEMBERED = 1.0
SLACK_LAGGING = 1.3
SLACK_UNDAMPED = 2.0
DIP = 0.25
"""A shortfall this far under the one before it is a swing, and nothing is measured from it."""

STRIDE = 0.75
"""The part of the way to a measured gap that one tuning goes."""
STRIDE_LAGGING = 0.9
REACH = 2.5
"""t rounds cannot tell a rate under REACH/t from none, so no tuning goes below that."""
CARRY = 0.8
"""The part of the spread's present rate that a new tuning counts on."""
HANDOVER = 0.4
"""A remembered gap takes over when the spread shrinks at less than this part of its rate."""
CREEP = 1.03
"""A remembered gap that served is tried this much larger, so false alarms do not add up."""

# The rounds between checks, in units of 1/z: after a tuning, and after a check that changed none.
FIRST_WAIT = 1.4
LATER_WAIT = 2.0
LEAST_WAIT = 3


def _log_cosh(x: float) -> float:
    return abs(x) + theory.log((1 + theory.exp(-2 * abs(x))) / 2)


def _acosh_of_exp(x: float) -> float:
    return x + theory.log(1 + math.sqrt(1 - theory.exp(-2 * x)))


def _tanh(x: float) -> float:
    return 2 / (1 + theory.exp(-2 * x)) - 1


def _sinh(x: float) -> float:
    return (theory.exp(x) - theory.exp(-x)) / 2


class Auto(Chebyshev):
    """Starts from a large gap, which damps the fast modes cheaply, and lowers it as needed."""

    def __init__(
        self, low: float, known_gap: float | None, diameter_bound: int = 0, given: bool = False
    ) -> None:
        """`known_gap` is remembered, or else `given` by the user. `diameter_bound` is known only
        under `--agreement node`; it is then the checks' lag.
        """
        gap, self.slack = FIRST_GAP, SLACK
        if known_gap and (given or diameter_bound or known_gap >= gap):
            gap, self.slack = known_gap, SLACK_UNDAMPED
        elif diameter_bound:
            gap, self.slack = min(gap, FIRST_GAP_BY_DIAMETER / diameter_bound**2), SLACK_LAGGING
        super().__init__(gap, low)
        self.known_gap = known_gap or 0.0
        self.opening = gap >= FIRST_GAP and diameter_bound <= 2
        """A plain round is still to come first. It is all that a complete graph needs."""
        self.age = 0
        """Rounds, over all tunings."""
        self.restart()

    def restart(self) -> None:
        super().restart()
        self.phase = 0.0
        self.unit: Floats | None = None
        """Each column's spread is measured in this; the level is the logarithm of the largest."""
        self.base: float | None = None
        """The level when this tuning began."""
        self.last = self.mark = (0, 0.0)
        """Round and level at the last check; round and shortfall at the last that was no dip."""

    def coefficients(self, rounds: int) -> tuple[Sequence[float], Sequence[float]]:
        self.age += rounds
        if not (self.opening and rounds):
            return super().coefficients(rounds)
        self.opening = False
        a, b = super().coefficients(rounds - 1)
        return [0.0, *a], [1.0, *b]

    def amplification(self) -> float:
        return min(super().amplification(), 2 + 2 / self.rate())

    def rate(self) -> float:
        return theory.chebyshev_rate(self.gap, self.low)

    def review(self, check: Check) -> int:
        if self.opening:
            return 1
        if self.unit is None:
            self.unit = check.wanted.copy()
        level = theory.log(min(float((check.spread / self.unit)[check.unfinished].max()), 1e300))
        if self.base is not None and self._retuned(level, self.done - check.lag):
            self.base = None
            if check.lag:
                return 0  # the level at this moment is still to be learnt
        at, z = self.done - check.lag, self.rate()
        wait = LATER_WAIT
        if self.base is None:
            self.base, self.mark, wait = level + self._promised(at, z), (at, 0.0), FIRST_WAIT
        self.last = at, level
        return self._wait(max(wait / z, LEAST_WAIT), z, check)

    def _promised(self, rounds: int, z: float) -> float:
        return _log_cosh(self.phase + rounds * z) - _log_cosh(self.phase)

    def _wait(self, usual: float, z: float, check: Check) -> int:
        """The usual rounds, unless the promised finish is about as near."""
        phase = self.phase + (self.done - check.lag) * z
        left = theory.log(max(1.0, min(check.excess(), 1e300)))
        to_finish = (_acosh_of_exp(left + _log_cosh(phase)) - phase) / z
        near = to_finish < max(1.3 * usual, max(usual, check.lag) + check.lag)
        return max(0 if check.lag else 1, int(to_finish + 1 if near else usual) - check.lag)

    def _retuned(self, level: float, at: int) -> bool:
        """Lower the gap if the level, `at` rounds into this tuning, calls for it."""
        assert self.base is not None
        if at <= self.last[0]:
            return False
        z, known = self.rate(), self.known_gap
        shortfall = level - self.base + self._promised(at, z)
        slower = self._slower_rate(shortfall, at, z)
        if shortfall > self.mark[1] - DIP:
            self.mark = at, shortfall
        gap = self.gap
        if slower and shortfall > self.slack:
            stride = STRIDE if at == self.done else STRIDE_LAGGING
            part, reach = _sinh(slower / 2) / _sinh(z / 2), _tanh(REACH / self.age / 2)
            least = max((1 - self.low) * reach * reach, theory.SMALLEST_GAP)
            gap = max(gap * (1 - stride * part * part), least)
        if 0 < known < self.gap:
            seen = (self.last[1] - level) / (at - self.last[0])
            if gap < known or seen < HANDOVER * theory.chebyshev_rate(known, self.low):
                gap = known
        if gap > 0.99 * self.gap:
            return False
        self.slack = SLACK_REMEMBERED if gap == known else SLACK
        if at < self.done:
            self.slack = SLACK_LAGGING
        now = z * _tanh(self.phase + self.done * z) - slower * _tanh(self.done * slower)
        self._tune(gap, now)
        return True

    def _slower_rate(self, shortfall: float, at: int, z: float) -> float:
        """The z′ for which cosh(p·z′) has grown since the mark as the shortfall has."""
        (then, earlier), slower = self.mark, z
        if shortfall <= earlier:
            return 0.0
        for _ in range(12 if then else 1):
            slower = min(z, _acosh_of_exp(shortfall - earlier + _log_cosh(then * slower)) / at)
        return slower

    def _tune(self, gap: float, present_rate: float) -> None:
        """Join the iteration for this gap at the phase where its slowest mode has that rate."""
        self.gap, self.done = gap, 0
        z = self.rate()
        pace = min(max(CARRY * present_rate / z, 0.0), 0.99)
        self.phase = theory.log((1 + pace) / (1 - pace)) / 2
        sinh = _sinh(z)
        cosh = math.sqrt(1 + sinh * sinh)
        self.omega = 2 * cosh * (cosh - pace * sinh)


class Memory(Stateful):
    """The gap that each component has learnt in earlier calls on one network."""

    def __init__(self) -> None:
        self.gaps: dict[str, float] = {}

    def schedule(
        self, component: int, low: float, given: float | None, diameter_bound: int
    ) -> Auto:
        return Auto(low, given or self.gaps.get(str(component)), diameter_bound, bool(given))

    def learn(self, component: int, finished: Auto) -> None:
        """A call that ended before it came down to the remembered gap says nothing of it."""
        known = self.gaps.get(str(component), math.inf)
        if finished.gap < known:
            self.gaps[str(component)] = finished.gap
        elif finished.gap == known and finished.done * finished.rate() > 3:
            self.gaps[str(component)] = min(known * CREEP, 1.0)
