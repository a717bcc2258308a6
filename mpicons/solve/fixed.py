"""A fixed number of rounds with no agreement at all: one linear map, for an optimiser's loop."""

from typing import Self

import numpy as np

from mpicons.arrays import Floats, both_signs, split_signs
from mpicons.methods.iteration import Iteration
from mpicons.rounds.task import Progress, Task
from mpicons.solve.certificate import GROWTH_LIMIT


class FixedRounds(Task):
    def __init__(self, iteration: Iteration, values: Floats, rounds: int) -> None:
        self._iteration, self._values = iteration, values
        self._mixer = iteration.agreement.mixer
        self._until = self._mixer.rounds + rounds
        self._checked = False

    @classmethod
    def begin(cls, iteration: Iteration, values: Floats, rounds: int) -> Self:
        iteration.start(values)
        return cls(iteration, values, rounds)

    @property
    def finished(self) -> bool:
        return self._checked

    def wait(self) -> int:
        return self._until - self._mixer.rounds

    def advance(self, rounds: int) -> None:
        self._iteration.advance(rounds, range(len(self._mixer.graph.sizes)))

    def check(self) -> None:
        self._checked = True
        self._iteration.finish()

    def progress(self) -> Progress:
        return Progress("averaging", self._mixer.rounds)

    def observed(self) -> Floats:
        return self._iteration.values()

    def blew_up(self) -> bool:
        """Neighbor-collective, except for the maps that cannot."""
        graph, k = self._mixer.graph, self._values.shape[1]
        if not self._iteration.method.may_blow_up(self._iteration.setting.links):
            return False
        both = both_signs(np.concatenate([self._values, self.observed()], axis=1))
        high, low = split_signs(graph.halo.maximum(np.fmin(graph.block.highest(both), np.inf)))
        first = (high - low + np.spacing(np.maximum(abs(high), abs(low))))[:, :k]
        last = (high - low)[:, k:]
        return not (np.isfinite(last) & (last <= GROWTH_LIMIT * first)).all()
