"""Averaging by a custom method, to a stop that is certified against the known mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpicons.aggregates.base import Answer
from mpicons.aggregates.tolerance import tolerated
from mpicons.arrays import Flags, Floats, both_signs, split_signs
from mpicons.methods.custom import Stepping
from mpicons.methods.schedules import Check, Cycle, CycleState
from mpicons.rounds.agreement import Agreement
from mpicons.rounds.records import Json, decode, encode
from mpicons.rounds.task import Progress, Reason, Task
from mpicons.solve.averaging import Columns
from mpicons.solve.certificate import GROWTH_LIMIT, Verdict
from mpicons.solve.known_mean import known_mean
from mpicons.solve.stopper import Stopper, StopperState

_TINY = 5e-324


@dataclass
class DistanceState:
    """The arrays go by component and column, in the users' units."""

    reference: Floats
    """The extremes of the values to be averaged; and those last agreed."""
    extremes: Floats
    mean: Floats
    mean_error: Floats
    outside: Floats
    """How far the mean lay outside the extremes at the check before, if the nodes agreed then."""
    next_check: int = 0
    asked_at: int | None = None


class CustomAveraging(Task):
    """All the components are checked together. One that stops keeps the values of that check."""

    uses_kernel = False

    def __init__(
        self, stepping: Stepping, columns: Columns, state: DistanceState, stopper: StopperState
    ) -> None:
        self._stepping, self._agreement = stepping, stepping.agreement
        self._mixer, self._options = stepping.agreement.mixer, stepping.setting.options
        self._block, self._columns, self._state = self._mixer.graph.block, columns, state
        self._patience = stepping.method.patience(stepping.setting.links)
        self._stopper = Stopper(stopper, self._options, self._patience, self._agreement.lag)
        self._pace = Cycle([0.0], [1.0])
        self._kept = columns.values  # the values whose extremes were last agreed
        self._asked: Floats | None = None  # those whose extremes are being flooded

    @classmethod
    def unstarted(cls, stepping: Stepping, columns: Columns, agreement: Agreement) -> Self:
        """Collective over the workers. It has an answer for the columns as they are."""
        mixer, extremes = agreement.mixer, agreement.now(None, both_signs(columns.values))
        mean, error = known_mean(mixer.graph, columns.values, extremes, columns.rounded)
        state = DistanceState(extremes, extremes.copy(), mean, error, np.full(mean.shape, np.inf))
        stopper = StopperState.first(stepping.setting.options, len(mean), 0, mixer.rounds)
        return cls(stepping, columns, state, stopper)

    @classmethod
    def begin(cls, stepping: Stepping, columns: Columns) -> Self:
        self = cls.unstarted(stepping, columns, stepping.agreement)
        stepping.start(columns.values)
        self._decide(lag=0)
        return self

    @classmethod
    def resume(
        cls, saved: Json, arrays: dict[str, Floats], stepping: Stepping, columns: Columns
    ) -> Self:
        state = decode(DistanceState, saved["distance"])
        self = cls(stepping, columns, state, decode(StopperState, saved["stopper"]))
        self._pace.state = decode(CycleState, saved["pace"])
        if arrays:
            stepping.go_on(saved["stepping"], arrays, columns.values)
            self._kept, self._asked = arrays["kept"], arrays.get("asked")
            if self._stopper.reopen(self._mixer.rounds).any():
                state.next_check = self._mixer.rounds
        return self

    def save(self) -> Json:
        return {
            "distance": encode(self._state),
            "stopper": encode(self._stopper.state),
            "pace": encode(self._pace.state),
            "stepping": self._stepping.save(),
        }

    def node_arrays(self) -> dict[str, Floats]:
        asked = {} if self._asked is None else {"asked": self._asked}
        return self._stepping.node_arrays() | asked | {"kept": self._kept}

    def link_arrays(self) -> dict[str, Floats]:
        return self._stepping.link_arrays()

    @property
    def finished(self) -> bool:
        return not self._stopper.running.any()

    def wait(self) -> int:
        return self._agreement.wait(self._state.asked_at, self._state.next_check)

    def advance(self, rounds: int) -> None:
        self._stepping.advance(rounds)

    def check(self) -> None:
        state, running = self._state, self._stopper.running
        if self._asked is None:
            state.asked_at, self._asked = self._mixer.rounds, self._stepping.values()
            self._agreement.ask(self._stepping)
            if self._agreement.lag:
                return
        extremes = self._agreement.answer()
        first = np.maximum(np.subtract(*split_signs(state.reference)), self._least_target())
        spread = np.subtract(*split_signs(extremes))
        diverged = running & ~(abs(spread) / GROWTH_LIMIT <= first).all(axis=1)
        self._keep(running, self._asked, extremes)
        self._keep(diverged, self._columns.values, state.reference)
        self._stopper.state.reasons[diverged] = Reason.DIVERGED
        state.asked_at = self._asked = None
        self._decide(self._agreement.lag)

    def _keep(self, which: Flags, values: Floats, extremes: Floats) -> None:
        if which.any():
            self._kept = np.where(self._block.at_nodes(which)[:, None], values, self._kept)
            self._state.extremes[which] = extremes[which]

    def _decide(self, lag: int) -> None:
        """Stop the components that should stop, and plan the next check."""
        state, stopper, now = self._state, self._stopper, self._mixer.rounds
        (high, low), bound, target = split_signs(state.extremes), self._bound(), self._target()
        spread, within, due = high - low, bound <= target, stopper.running
        # Nodes that agree may still be on their way to the mean, so it takes two checks to tell.
        outside = np.maximum(low - state.mean, state.mean - high)
        drifted = (spread <= target) & (outside > target) & (outside >= state.outside - target)
        state.outside = np.where(spread <= target, outside, np.inf)
        wanted = np.maximum(target, _TINY)
        unit = np.maximum(np.subtract(*split_signs(state.reference)), _TINY)
        # The spread may fall while the bound stands, or the other way round. Either is progress.
        level = np.sqrt(np.maximum(spread, np.minimum(wanted, bound))) * np.sqrt(bound)
        stopper.judge(Verdict(level, wanted, unit, within, within | drifted), due, now, lag)
        reasons = stopper.state.reasons
        reasons[due & (reasons == Reason.ROUNDING_FLOOR)] = Reason.DRIFTED
        rounding = self._patience[:, None] * np.spacing(np.maximum(abs(high), abs(low)))
        at_floor = (within | (bound <= rounding)).all(axis=1)
        reasons[due & (reasons == Reason.STALLED) & at_floor] = Reason.ROUNDING_FLOOR
        if self.finished:
            self._stepping.finish()
            return
        self._pace.state.done = self._stepping.steps
        unfinished = stopper.running[:, None] & ~within
        wait = self._pace.review(Check(bound, wanted, unfinished, lag))
        state.next_check = min(now + wait, stopper.last_ask)

    def _least_target(self) -> Floats:
        return tolerated(self._state.reference, self._options)

    def _target(self) -> Floats:
        readout = self._columns.readout
        return readout.targets(self._estimate(), self._bound()) if readout else self._least_target()

    def _estimate(self) -> Floats:
        high, low = split_signs(self._state.extremes)
        return low + (high - low) / 2

    def _bound(self) -> Floats:
        state = self._state
        high, low = split_signs(state.extremes)
        bound = np.maximum(high - state.mean, state.mean - low) + state.mean_error
        return bound + 2 * np.spacing(bound) * (bound > 0)

    def observed(self) -> Floats:
        running = self._block.at_nodes(self._stopper.running)[:, None]
        values, readout = (
            np.where(running, self._stepping.values(), self._kept),
            self._columns.readout,
        )
        return readout.values(values, self._estimate(), self._bound()) if readout else values

    def progress(self) -> Progress:
        spread, bound = np.subtract(*split_signs(self._state.extremes)), self._bound()
        if readout := self._columns.readout:
            summary = readout.summary(self._estimate(), bound)
            spread = bound = np.where(readout.empty, 0.0, summary[1])
        widths = float(spread.max()), float(bound.max())
        return Progress("averaging", self._mixer.rounds, *widths, self._stopper.remaining)

    def answer(self, with_values: bool = True) -> Answer:
        values = self._kept[: None if with_values else 0].copy()
        answer = Answer(values, self._estimate(), self._bound(), self._stopper.state.reasons)
        return self._columns.readout.read(answer) if self._columns.readout else answer
