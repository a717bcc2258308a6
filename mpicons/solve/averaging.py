"""Averaging to a certified stop. Each component follows its own schedule, on a common clock."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mpicons.aggregates.base import Answer, Readout
from mpicons.aggregates.tolerance import half_ulp
from mpicons.arrays import Flags, Floats, Ints, some
from mpicons.methods.iteration import Iteration
from mpicons.methods.schedules import Check
from mpicons.rounds.records import Json, decode, encode
from mpicons.rounds.task import Progress, Reason, Task
from mpicons.solve.certificate import Centring, Certificate, CertificateState
from mpicons.solve.stopper import Stopper, StopperState


def _numbers(which: Flags) -> list[int]:
    return which.nonzero()[0].tolist()


class Columns(NamedTuple):
    """What is to be averaged."""

    values: Floats
    rounded: bool = False
    """They stand for numbers up to half an ulp away."""
    readout: Readout | None = None
    """If they were lifted from the readings."""

    @classmethod
    def of(cls, readout: Readout) -> "Columns":
        return cls(readout.columns, readout=readout)


@dataclass
class ChecksState:
    """The arrays go by component."""

    checked_at: Ints
    next_check: Ints
    due: Flags
    """Those that the last agreement is for."""
    asked_at: int | None = None
    """When it began, while it is under way."""


class Averaging(Task):
    """Joins an iteration, a certificate and a stopper."""

    def __init__(
        self,
        iteration: Iteration,
        columns: Columns,
        checks: ChecksState,
        certificate: CertificateState,
        stopper: StopperState,
    ) -> None:
        self._agreement, self._mixer = iteration.agreement, iteration.agreement.mixer
        self._options, self._block = iteration.setting.options, self._mixer.graph.block
        self._values, self.readout, self._checks = columns.values, columns.readout, checks
        self.iteration = iteration
        self.certificate = Certificate(certificate, self._options, columns.readout)
        patience = iteration.method.patience(iteration.setting.links)
        self.stopper = Stopper(stopper, self._options, patience, self._agreement.lag)
        self._running: list[int] = []
        self._soonest_check = 0
        self._asked: Floats | None = None  # the values whose spread is being flooded
        self._kept: Floats | None = None  # those of components that have stopped meanwhile

    @classmethod
    def begin(cls, iteration: Iteration, columns: Columns) -> Self:
        iteration.start(columns.values)
        extremes = iteration.agreement.now(iteration)
        centring = Centring(*np.zeros((3, len(extremes), columns.values.shape[1])))
        return cls.go_on(iteration, columns, extremes, extremes, centring, first_round=0)

    @classmethod
    def go_on(
        cls,
        iteration: Iteration,
        columns: Columns,
        extremes: Floats,
        reference: Floats,
        centring: Centring,
        first_round: int,
    ) -> Self:
        """From whatever the iteration holds, to the mean of `columns`: see `CertificateState`."""
        setting, now, count = iteration.setting, iteration.agreement.mixer.rounds, len(extremes)
        if columns.rounded:
            centring = centring._replace(drift=centring.drift + half_ulp(reference))
        checks = ChecksState(np.full(count, now), np.full(count, now), np.ones(count, bool))
        certificate = CertificateState.first(extremes, reference, centring, not iteration.gauge)
        stopper = StopperState.first(setting.options, count, first_round, now)
        self = cls(iteration, columns, checks, certificate, stopper)
        iteration.scale(-certificate.exponent)
        if iteration.gauge:
            iteration.gauge.sample(iteration.values())
        else:
            iteration.shift(self.certificate.recentre(checks.due[:, None]))
        self._decide(checks.due, 0, iteration.values() if iteration.agreement.lag else None)
        return self

    @classmethod
    def resume(
        cls, saved: Json, arrays: dict[str, Floats], iteration: Iteration, columns: Columns
    ) -> Self:
        iteration.resume(saved["iteration"], arrays, columns.values.shape[1])
        checks = decode(ChecksState, saved["checks"])
        certificate = decode(CertificateState, saved["certificate"])
        self = cls(iteration, columns, checks, certificate, decode(StopperState, saved["stopper"]))
        self._asked, self._kept = arrays.get("asked"), arrays.get("kept")
        if iteration.gauge:
            iteration.gauge.peaks = arrays.get("peaks")
        if arrays:
            reopened = self.stopper.reopen(self._mixer.rounds)
            checks.next_check[reopened] = self._mixer.rounds
            iteration.restart(_numbers(reopened))
        self._plan()
        return self

    def save(self) -> Json:
        return {
            "checks": encode(self._checks),
            "certificate": encode(self.certificate.state),
            "stopper": encode(self.stopper.state),
            "iteration": self.iteration.save(),
        }

    def node_arrays(self) -> dict[str, Floats]:
        arrays = {"asked": self._asked, "kept": self._kept}
        arrays["peaks"] = self.iteration.gauge.peaks if self.iteration.gauge else None
        return {name: rows for name, rows in arrays.items() if rows is not None}

    @property
    def finished(self) -> bool:
        return not self._running

    def wait(self) -> int:
        return self._agreement.wait(self._checks.asked_at, self._soonest_check)

    def advance(self, rounds: int) -> None:
        asking = self._checks.asked_at is None and rounds == self.wait()
        self.iteration.advance(rounds, self._running, checking=asking)

    def check(self) -> None:
        checks, now, lag = self._checks, self._mixer.rounds, self._agreement.lag
        if checks.asked_at is None:
            checks.asked_at = now
            checks.due = self.stopper.running
            if now + lag <= self.stopper.last_ask:  # else it is the last chance for them all
                checks.due &= checks.next_check <= now
            gauge = self.iteration.gauge
            self._agreement.ask(
                self.iteration, gauge.take(self.iteration.values) if gauge else None
            )
            if lag:
                self._asked = self.iteration.values()
                return
        roundings = np.zeros(len(checks.due))
        for component in _numbers(checks.due):
            since = checks.asked_at - int(checks.checked_at[component])
            roundings[component] = self.iteration.roundings(component, since)
            checks.checked_at[component] = checks.asked_at
        checks.asked_at = None
        extremes, size, norms = self._agreement.answer(), None, None
        if self.iteration.gauge:
            extremes, gauged = np.hsplit(extremes, 2)
            size, norms = np.hsplit(gauged, 2)
        diverged = self.certificate.update(extremes, checks.due, roundings, size)
        if some(diverged):
            self.stopper.state.reasons[diverged] = Reason.DIVERGED
            self.certificate.fall_back(diverged)
        self._decide(checks.due & ~diverged, lag, self._asked, norms)
        self._asked = None

    def _decide(
        self, due: Flags, lag: int, agreed: Floats | None, norms: Floats | None = None
    ) -> None:
        """Stop the due components that should stop, and plan the next check of the others.

        `agreed` are the values whose spread this is, if the iteration will not keep them. With a
        gauge, its `norms` steer the schedules in the place of the spreads.
        """
        now, verdict = self._mixer.rounds, self.certificate.verdict()
        self.stopper.judge(verdict, due, now, lag)
        going_on = due & self.stopper.running
        if agreed is not None and (stopped := due & ~going_on).any():
            earlier = 0.0 if self._kept is None else self._kept
            self._kept = np.where(self._block.at_nodes(stopped)[:, None], agreed, earlier)
        for n in _numbers(going_on):
            check = Check(
                verdict.spread[n], verdict.wanted[n], ~verdict.spent[n], lag, verdict.unit[n]
            )
            self._checks.next_check[n] = now + self._rounds_to_next_check(n, check, norms)
        if some(shrunk := going_on[:, None] & self.certificate.shrunk()):
            self.iteration.shift(self.certificate.recentre(shrunk))
        self.iteration.calibrate(self.certificate.state.size)
        at_risk = self.certificate.at_risk(going_on)
        if at_risk and self.iteration.guard_precision(
            at_risk, self._running, self.certificate.room()
        ):
            self._checks.next_check[:] = now
        self._plan()

    def _rounds_to_next_check(self, component: int, check: Check, norms: Floats | None) -> int:
        now = self._mixer.rounds
        left = self.stopper.last_ask - now
        if self._options.rounds is None and self.iteration.gauge:
            if norms is None or not norms[component].any():
                return min(left, 1)
            norm = norms[component] + 1e-300
            check = Check(norm, norm * (check.wanted / check.spread), check.unfinished, check.lag)
            return min(left, max(1, self.iteration.schedule(component).review(check)))
        if self._options.rounds is None:
            return min(left, self.iteration.schedule(component).review(check))
        if self._agreement.lag:
            return left
        return min(left, max(64, (now - self.stopper.state.began) // 2))  # only to keep recentring

    def _plan(self) -> None:
        self._running = _numbers(self.stopper.running)
        next_check = self._checks.next_check.tolist()
        self._soonest_check = min(map(next_check.__getitem__, self._running), default=2**62)

    def observed(self) -> Floats:
        certificate = self.certificate
        values = certificate.values(self._block, self.iteration.values())
        if self.readout:
            return self.readout.values(values, certificate.estimate(), certificate.bound())
        return values

    def progress(self) -> Progress:
        certificate = self.certificate
        spread, bound = certificate.in_users_units(certificate.state.spread), certificate.bound()
        if self.readout:
            summary = self.readout.summary(certificate.estimate(), bound)
            spread = bound = np.where(self.readout.empty, 0.0, summary[1])
        widths = float(spread.max()), float(bound.max())
        return Progress("averaging", self._mixer.rounds, *widths, self.stopper.remaining)

    def answer(self, with_values: bool = True) -> Answer:
        """The values whose spread was agreed; for a component that has none, its starting ones."""
        certificate, reasons = self.certificate, self.stopper.state.reasons
        if not self.finished:
            certificate.fall_back(self.stopper.running)
        values = self._values[:0]
        if with_values:
            working = self.iteration.values() if self._kept is None else self._kept
            values = certificate.values(self._block, working)
            if (lost := reasons >= Reason.DIVERGED).any():
                values = np.where(self._block.at_nodes(lost)[:, None], self._values, values)
        answer = Answer(values, certificate.estimate(), certificate.bound(), reasons)
        return self.readout.read(answer) if self.readout else answer
