"""The schedule for a trace of contacts: momentum that grows as the run goes on.

The spread falls in bursts, so its rate says nothing of a gap. But a run that has lasted t slots has
only modes left that are slow on that scale, so it takes the momentum that suits a gap of (RAMP/t)².
"""

import math
from dataclasses import dataclass

import numpy as np

from mpicons.methods.schedules import Check, Coefficients, Cycle, CycleState

RAMP = 30.0  # less is faster on steady links, and rings for longer if they change late


@dataclass
class ContactScheduleState(CycleState):
    caution: float = 1.0
    """How many times shorter the momentum's memory has been cut."""
    best: float = 0.0
    """The least spread since the last cut."""


class ContactSchedule(Cycle):
    """With b = 1, so a link that has no momentum does plain consensus. Nothing proves it stable:
    when the spread grows the momentum is cut, in steps that end at none.
    """

    def __init__(self, gap: float | None, learns: bool) -> None:
        super().__init__([0.0], [1.0])
        self.state: ContactScheduleState = ContactScheduleState(gap)
        self._learns = learns

    def coefficients(self, rounds: int) -> Coefficients:
        state = self.state
        root = np.full(rounds, math.sqrt(state.gap or 1.0))
        if self._learns:
            root = np.minimum(root, RAMP / (state.done + 1 + np.arange(rounds)))
        state.done += rounds
        rho = 1 - np.minimum(root * state.caution, 1.0)
        return (rho * rho).tolist(), [1.0] * rounds

    def review(self, check: Check) -> int:
        state, level = self.state, min(check.level(), 1e300)
        if 0 < 4 * state.best < level:
            state.caution, state.best = 4 * state.caution, level
        state.best = min(state.best or level, level)
        return super().review(check)
