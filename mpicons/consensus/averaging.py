"""Averaging to a certified stop. Each component follows its own schedule, on a common clock."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpicons.arrays import Flags, Floats, Ints
from mpicons.consensus import rounding
from mpicons.consensus.agreement import Agreement, split
from mpicons.consensus.certificate import Carry, Certificate, half_ulp
from mpicons.consensus.driver import Progress, Task
from mpicons.consensus.options import Options
from mpicons.consensus.schedules import Check, Schedule

# In rising order of trouble: a run reports the last that any of its components has.
REASONS = (
    "converged", "fixed-rounds", "rounding-floor", "max-rounds", "stalled", "diverged",
    "checkpointed",
)  # fmt: skip
CONVERGED, FIXED_ROUNDS, ROUNDING_FLOOR, MAX_ROUNDS, STALLED, DIVERGED, RUNNING = range(7)


@dataclass(frozen=True)
class Method:
    """All that averaging needs to know of a method."""

    kernel: tuple[str, float]
    """Its kind, and the chance of a fault."""
    schedule: Callable[[int], Schedule]
    """A new schedule for a component."""
    patience: Floats
    """For each component, the rounds without progress that count as a stall."""
    may_move_momentum: bool
    """Whether the run may change to the link kernel: see `Averaging._guard_precision`."""
    rounded_input: bool = False
    """The values stand for numbers up to half an ulp away."""

    @property
    def keeps_weights(self) -> bool:
        return self.kernel[0] == "push-sum"


def coefficient_table(
    schedules: dict[int, Schedule], running: Iterable[int], rounds: int, components: int
) -> tuple[Floats, Floats]:
    """(a, b) for the next rounds, each (rounds, components), and 0 for those not running."""
    a, b = np.zeros((2, rounds, components))
    for component in running:
        a[:, component], b[:, component] = schedules[component].coefficients(rounds)
    return a, b


def _numbers(which: Flags) -> list[int]:
    return which.nonzero()[0].tolist()


class Averaging(Task):
    def __init__(self, agreement: Agreement, options: Options, method: Method, values: Floats):
        self._agreement, self._mixer, self._options = agreement, agreement.mixer, options
        self._method, self._values = method, values
        self._block = agreement.mixer.site.block
        self._certificate = Certificate()
        self._schedules: dict[int, Schedule] = {}
        self._running: list[int] = []
        self._asked: Floats | None = None  # the values whose spread is being flooded
        self._kept: Floats | None = None  # those of components that have stopped meanwhile
        self._remaining: float | None = None
        self.momentum_on_links = False
        self.counts_hubs = True

    @property
    def certificate(self) -> Certificate:
        return self._certificate

    @property
    def schedules(self) -> dict[int, Schedule]:
        return self._schedules

    def choose_kernel(self) -> None:
        kind, chance = ("links", 0.0) if self.momentum_on_links else self._method.kernel
        self._mixer.use(kind, self._values.shape[1], chance, self._options.seed)

    def begin(self) -> None:
        self._mixer.kernel.start(self._values)
        extremes = self._agreement.now()
        self.begin_with(
            extremes, extremes, Carry(*np.zeros((3, *split(extremes)[0].shape))), first_round=0
        )

    def begin_with(
        self, extremes: Floats, reference: Floats, carry: Carry, first_round: int
    ) -> None:
        """Go on from whatever the kernel holds; see `Certificate.start`."""
        options, now, count = self._options, self._mixer.rounds, self._block.n_components
        if self._method.rounded_input:
            carry = carry._replace(error=carry.error + half_ulp(reference))
        self._certificate.start(self._mixer.kernel, extremes, reference, carry)
        self.first_round, self.began = first_round, now
        self.limits = [options.tol, options.atol, options.max_rounds]
        self.reason = np.full(count, RUNNING)
        self.checked_at, self.next_check, self.best_at = (np.full(count, now) for _ in range(3))
        self.best = np.full(count, np.inf)
        self.asked_at: int | None = None
        self.due = np.ones(count, bool)
        self._aim()
        agreed = self._mixer.kernel.values() if self._agreement.delay else None
        self._decide(self.due, 0, agreed)

    def _aim(self) -> None:
        options = self._options
        self._certificate.aim(options.tol, options.atol)
        self._last_ask = self.first_round + options.max_rounds - self._agreement.delay
        if options.rounds is not None:
            self._last_ask = self.began + options.rounds

    def wait(self) -> int:
        due_at = self._soonest if self.asked_at is None else self.asked_at + self._agreement.delay
        return max(0, due_at - self._mixer.rounds)

    def coefficients(self, rounds: int) -> tuple[Floats, Floats]:
        return coefficient_table(self._schedules, self._running, rounds, self._block.n_components)

    def check(self) -> None:
        now, delay = self._mixer.rounds, self._agreement.delay
        if self.asked_at is None:
            self.asked_at = now
            self.due = (self.reason == RUNNING) & (
                (self.next_check <= now) | (now + delay > self._last_ask)
            )
            self._agreement.ask()
            if delay:
                self._asked = self._mixer.kernel.values()
                return
        exposure = np.zeros(len(self.due))
        for component in _numbers(self.due):
            since = self.asked_at - int(self.checked_at[component])
            exposure[component] = self._roundings(component, since)
        self.checked_at[self.due] = self.asked_at
        diverged = self._certificate.update(self._agreement.answer(), self.due, exposure)
        if diverged.any():
            self.reason[diverged] = DIVERGED
            self._certificate.fall_back(diverged)
        asked, self.asked_at, self._asked = self._asked, None, None
        self._decide(self.due & ~diverged, delay, asked)

    def _roundings(self, component: int, rounds: int) -> float:
        site = self._mixer.site
        if self._method.keeps_weights:  # the rounds during a flood come before any recentring
            return rounding.push_sum(rounds + self._agreement.delay, site.max_degree[component])
        return rounding.two_tap(rounds, self._amplification(component), site.mean_degree[component])

    def _amplification(self, component: int) -> float:
        return 1.0 if self.momentum_on_links else self._schedules[component].amplification()

    def _guard_precision(self, at_risk: Flags) -> None:
        """Momentum kept at the nodes carries every rounding error on into the mean. Kept on the
        links it cannot, but rounds cost several times more; so it moves there only when the drift
        begins to threaten the tolerance.
        """
        if any(self._amplification(component) > 64 for component in _numbers(at_risk)):
            values, self.momentum_on_links = self._mixer.kernel.values(), True
            self.choose_kernel()
            self._mixer.kernel.start(values)
            for component in self._running:
                self._schedules[component].restart()
            self.next_check[:] = self._mixer.rounds

    def _decide(self, due: Flags, lag: int, agreed: Floats | None) -> None:
        """Stop the due components that should stop, and plan the next check of the others.

        `agreed` are the values whose spread this is, if the kernel will not keep them.
        """
        now, certificate = self._mixer.rounds, self._certificate
        within, spent, wanted = certificate.verdict()
        late = now > self._last_ask or (now == self._last_ask and not lag)
        if self._options.rounds is None:
            self.reason[due] = self._reasons(within, spent, wanted, due, late)[due]
        elif late:
            self.reason[due] = FIXED_ROUNDS
        running = self.reason == RUNNING
        if agreed is not None and (stopped := due & ~running).any():
            earlier = 0.0 if self._kept is None else self._kept
            self._kept = np.where(self._block.at_nodes(stopped)[:, None], agreed, earlier)
        for component in _numbers(due & running):
            if component not in self._schedules:
                self._schedules[component] = self._method.schedule(component)
            wait = self._last_ask - now
            if self._options.rounds is not None and not self._agreement.delay:
                wait = min(wait, max(64, (now - self.began) // 2))  # only to keep recentring
            elif self._options.rounds is None:
                check = Check(
                    certificate.spread[component], wanted[component], ~spent[component], lag
                )
                wait = min(wait, self._schedules[component].review(check))
            self.next_check[component] = now + wait
        certificate.follow(self._mixer.kernel, due & running)
        if self._method.may_move_momentum and (at_risk := certificate.at_risk()).any():
            self._guard_precision(due & running & at_risk)
        self._plan()

    def _reasons(self, within: Flags, spent: Flags, wanted: Floats, due: Flags, late: bool) -> Ints:
        excess = np.where(spent, 0.0, self._certificate.spread / wanted).max(axis=1)
        self._remaining = max(1.0, float(excess.max()))
        better = due & (excess < 0.99 * self.best)
        self.best[better], self.best_at[better] = excess[better], self._mixer.rounds
        reasons = np.full(len(due), MAX_ROUNDS if late else RUNNING)
        reasons[self._mixer.rounds - self.best_at > self._method.patience] = STALLED
        reasons[spent.all(axis=1)] = ROUNDING_FLOOR
        reasons[within.all(axis=1)] = CONVERGED
        return reasons

    def _plan(self) -> None:
        running = np.flatnonzero(self.reason == RUNNING)
        self._running, self.finished = running.tolist(), len(running) == 0
        self._soonest = int(self.next_check[running].min(initial=2**62))

    def observed(self) -> Floats:
        return self._certificate.values(self._block, self._mixer.kernel.values())

    def values(self) -> Floats:
        """The values whose spread was agreed; for a component that has none, its starting ones."""
        working = self._mixer.kernel.values() if self._kept is None else self._kept
        lost = self._block.at_nodes(self.reason >= DIVERGED)[:, None]
        values = self._certificate.values(self._block, working)
        return np.where(lost, self._values, values) if lost.any() else values

    def abandon(self) -> None:
        """For a run that stops at a checkpoint: its present values have no agreed spread."""
        self._certificate.fall_back(self.reason == RUNNING)

    def progress(self) -> Progress:
        certificate = self._certificate
        return Progress(
            "averaging",
            self._mixer.rounds,
            float(certificate.in_users_units(certificate.spread).max()),
            float(certificate.bound().max()),
            self._remaining,
        )

    def state(self) -> dict[str, Any]:
        schedules = {str(number): schedule.state() for number, schedule in self._schedules.items()}
        return {
            "run": super().state(),
            "certificate": self._certificate.state(),
            "schedules": schedules,
        }

    def arrays(self) -> dict[str, Floats]:
        return {
            name: rows
            for name, rows in (("asked", self._asked), ("kept", self._kept))
            if rows is not None
        }

    def resume(self, state: dict[str, Any], arrays: dict[str, Floats]) -> None:
        self.restore(state["run"])
        self.choose_kernel()
        self._certificate.restore(state["certificate"])
        if self._method.keeps_weights and "counts_hubs" not in state["run"]:
            # The first release allowed as little as 3 roundings a round.
            self._certificate.drift *= self._mixer.site.max_degree[:, None] + 3
        for number, saved in state["schedules"].items():
            self._schedules[int(number)] = self._method.schedule(int(number))
            self._schedules[int(number)].restore(saved)
        self._asked, self._kept = arrays.get("asked"), arrays.get("kept")
        self._aim()
        limits = [self._options.tol, self._options.atol, self._options.max_rounds]
        if limits != self.limits:
            self.limits = limits
            self._reopen()
        self._plan()

    def _reopen(self) -> None:
        """Under new limits, the components that had stopped are checked again."""
        now = self._mixer.rounds
        stopped = self.reason < DIVERGED
        for component in _numbers(stopped):
            self._schedules.setdefault(component, self._method.schedule(component)).restart()
        self.reason[stopped] = RUNNING
        self.next_check[stopped] = self.best_at[stopped] = now
        self.best[:] = np.inf
