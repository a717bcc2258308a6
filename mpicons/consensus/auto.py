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

FIRST_GAP = 0.28
"""Where the descent begins. Plain rounds serve for the gaps well above it."""
FIRST_GAP_BY_DIAMETER = 20.0
"""Over the square of the diameter bound: lagging checks are too slow for a long descent."""
OPENING_LAG = 4
"""With checks that lag by more, trying plain rounds first would waste too many."""

# The shortfall, as a logarithm, that is taken for a slower mode. Without one the spread still
# swings about its promise, most of all while fast modes are as strong as they began.
SLACK = 0.14
SLACK_REMEMBERED = 0.6
SLACK_LAGGING = 1.8
SLACK_UNDAMPED = 2.0
SETTLE = 2.5
"""A tuning is first checked when it promises this many times its slack, or a swing would pass for
a mode that does not move at all."""

STRIDE = 0.8
"""The part of the way to a measured gap that one tuning goes."""
STRIDE_LAGGING = 0.9
REACH = 2.5
"""t rounds cannot tell a rate under REACH/t from none, so no tuning goes below that."""
CARRY = 0.8
"""The part of the spread's present rate that a new tuning counts on."""
HANDOVER = 0.6
"""A remembered gap takes over when the spread shrinks at less than this part of its rate."""
CREEP = 1.03
"""A remembered gap that served is tried this much larger, so false alarms do not add up."""

WAIT = 1.8
"""The rounds between checks are WAIT/z, in which the spread should shrink about 6-fold."""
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
        self.opening = gap >= FIRST_GAP and diameter_bound <= OPENING_LAG
        """The rounds are plain, for as long as that is faster, as it is on dense graphs."""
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
        """Round and level at the last check; round and size of the largest shortfall."""

    def coefficients(self, rounds: int) -> tuple[Sequence[float], Sequence[float]]:
        self.age += rounds
        if not self.opening:
            return super().coefficients(rounds)
        self.done += rounds
        return [0.0] * rounds, [1.0] * rounds

    def amplification(self) -> float:
        return min(super().amplification(), 2 + 2 / self.rate())

    def rate(self) -> float:
        return theory.chebyshev_rate(self.gap, self.low)

    def review(self, check: Check) -> int:
        if self.unit is None:
            self.unit = check.wanted.copy()
        level = theory.log(min(float((check.spread / self.unit)[check.unfinished].max()), 1e300))
        at, (then, earlier) = self.done - check.lag, self.last
        self.last = at, level
        seen = (earlier - level) / (at - then) if self.base is not None and at > then else None
        if self.opening and (seen is None or seen > self.rate()):
            self.base = level
            wait = 1 if seen is None else min(LEAST_WAIT, 1 + int(max(level, 0.0) / seen))
            return max(0, wait - check.lag)
        if seen is not None and self._retuned(level, seen, at):
            self.base, self.last, at = None, (0, level), 0
            if check.lag:
                return 0  # the level at this moment is still to be learnt
        z, span = self.rate(), WAIT
        if self.base is None:
            self.base, self.mark = level + self._promised(at, z), (at, 0.0)
            span = max(WAIT, SETTLE * self.slack)
        return self._wait(max(span / z, LEAST_WAIT), z, check)

    def _promised(self, rounds: int, z: float) -> float:
        return _log_cosh(self.phase + rounds * z) - _log_cosh(self.phase)

    def _wait(self, usual: float, z: float, check: Check) -> int:
        """The usual rounds, unless the promised finish is about as near."""
        phase = self.phase + (self.done - check.lag) * z
        left = theory.log(max(1.0, min(check.excess(), 1e300)))
        to_finish = (_acosh_of_exp(left + _log_cosh(phase)) - phase) / z
        near = to_finish < max(1.3 * usual, max(usual, check.lag) + check.lag)
        return max(0 if check.lag else 1, int(to_finish + 1 if near else usual) - check.lag)

    def _retuned(self, level: float, seen: float, at: int) -> bool:
        """Tune anew if need be, `at` rounds into this tuning; `seen` is the level's last rate."""
        assert self.base is not None
        if self.opening:
            self.opening, self.done = False, 0
            return True
        z, known, lagging = self.rate(), self.known_gap, at < self.done
        shortfall = level - self.base + self._promised(at, z)
        slower = self._slower_rate(shortfall, at, z)
        if slower:
            self.mark = at, shortfall
        gap = self.gap
        if slower and shortfall > self.slack:
            stride = STRIDE_LAGGING if lagging else STRIDE
            part, reach = _sinh(slower / 2) / _sinh(z / 2), _tanh(REACH / self.age / 2)
            least = max((1 - self.low) * reach * reach, theory.SMALLEST_GAP)
            gap = max(gap * (1 - stride * part * part), least)
        if 0 < known < self.gap and (
            gap < known or seen < HANDOVER * theory.chebyshev_rate(known, self.low)
        ):
            gap = known
        if gap > 0.99 * self.gap:
            return False
        self.slack = SLACK_LAGGING if lagging else SLACK_REMEMBERED if gap == known else SLACK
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
    """The gaps on which each component's last two calls ended.

    The larger one counts, so that it takes two calls running to lower it. A gap that is too large
    is soon noticed and mended, but one that is too small only makes every call slow.
    """

    def __init__(self) -> None:
        self.gaps: dict[str, list[float]] = {}

    def schedule(
        self, component: int, low: float, given: float | None, diameter_bound: int
    ) -> Auto:
        known = given or max(self.gaps.get(str(component), []), default=None)
        return Auto(low, known, diameter_bound, bool(given))

    def learn(self, component: int, finished: Auto) -> None:
        """A call that ended before it came down to the remembered gap says nothing of it."""
        recent, gap = self.gaps.get(str(component), []), finished.gap
        if gap == finished.known_gap and finished.done * finished.rate() > 3:
            gap = min(gap * CREEP, 0.9)
        elif 0 < finished.known_gap <= gap:
            return
        self.gaps[str(component)] = [*recent[-1:], gap]
