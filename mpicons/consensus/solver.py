"""Whole calls on one site: the tasks that each needs, and what is remembered between calls."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mpicons.arrays import Floats, Ints
from mpicons.consensus import advice
from mpicons.consensus.agreement import Agreement, NodeAgreement, both_signs, split
from mpicons.consensus.auto import Auto, Memory
from mpicons.consensus.averaging import (
    CONVERGED,
    DIVERGED,
    FIXED_ROUNDS,
    RUNNING,
    Averaging,
    Method,
)
from mpicons.consensus.certificate import GROWTH_LIMIT, half_ulp
from mpicons.consensus.driver import Driver, Hooks
from mpicons.consensus.estimates import Estimate, FilteredIteration, PowerIteration
from mpicons.consensus.fixed import FixedRounds
from mpicons.consensus.methods import DEFAULT_TAPS, choose_method, filter_steps
from mpicons.consensus.mixer import Mixer
from mpicons.consensus.options import Options
from mpicons.consensus.tracking import Tracking, Trail
from mpicons.errors import InputError
from mpicons.setup.site import Site


@dataclass
class Outcome:
    """What a call found and what it cost. All but `values` is the same on every rank.

    When tracking, `values`, `estimate` and `bound` have the time step as a first axis, and
    `reasons` goes by step, not by component.
    """

    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    estimate: Floats | None = None
    """(components, k), like `bound`."""
    bound: Floats | None = None
    reasons: Ints = field(default_factory=lambda: np.array([CONVERGED]))
    step_rounds: Ints | None = None
    uninformative_steps: list[int] = field(default_factory=list)
    gap_used: float | None = None
    gap: float | None = None
    """Given or estimated, for the slowest component."""
    residual: float | None = None
    estimate_reason: int = CONVERGED
    """How the estimate of the gap ended."""
    warnings: list[str] = field(default_factory=list)
    rounds: int = 0
    estimation_rounds: int = 0
    agreements: int = 0
    diameter_bound: int | None = None
    resumed_at: int | None = None
    messages: int = 0
    bytes: int = 0
    compile_seconds: float = 0.0
    seconds: float = 0.0


class Solver:
    """Every public method is neighbor-collective, apart from saving and a filter's design."""

    def __init__(self, site: Site, forced_kernel: str | None) -> None:
        self.site = site
        self.mixer = Mixer(site, forced_kernel)
        self.advises = True
        self._advised: set[tuple[object, ...]] = set()
        self._memory = Memory()
        self._estimates: dict[tuple[object, ...], Floats] = {}
        self._filters: dict[int, dict[int, list[float]]] = {}
        self._diameter_bound = 0
        self._trail: Trail | None = None

    @contextlib.contextmanager
    def _call(
        self, options: Options, hooks: Hooks, what: str, values: Floats
    ) -> Iterator[tuple[Driver, Outcome]]:
        mixer, outcome = self.mixer, Outcome()
        mixer.begin_call()
        by_node = options.agreement == "node"
        agreement = NodeAgreement(mixer, self._diameter_bound) if by_node else Agreement(mixer)
        if (
            options.method == "polyfilter"
            and (taps := options.taps or DEFAULT_TAPS) not in self._filters
        ):
            self._filters[taps] = filter_steps(self.site, taps)
        with contextlib.ExitStack() as stack:
            if options.checkpoint is not None:
                if what not in ("average", "track"):
                    raise InputError(f"--checkpoint does not work with {what}. Leave it out.")
                from mpicons.consensus.keeper import keeping

                hooks.keeper = stack.enter_context(keeping(self.site, options, what, values))
            driver = Driver(agreement, hooks)
            stack.enter_context(np.errstate(all="ignore"))  # overflow ends as `diverged`
            began = time.perf_counter()
            yield driver, outcome
            outcome.seconds = time.perf_counter() - began - mixer.compile_seconds
        outcome.rounds, outcome.agreements = mixer.rounds, agreement.count
        outcome.compile_seconds, outcome.resumed_at = mixer.compile_seconds, driver.resumed_at
        if by_node:
            self._diameter_bound = agreement.delay
            outcome.diameter_bound = agreement.delay or None

    def _estimate(
        self, driver: Driver, options: Options, by_power: bool, outcome: Outcome
    ) -> Estimate:
        task = (PowerIteration if by_power else FilteredIteration)(driver.agreement, options)
        driver.run(task, last=False)
        outcome.estimation_rounds = task.spent if task.finished else self.mixer.rounds
        outcome.estimate_reason = task.reason()
        return task

    def _gaps(self, driver: Driver, options: Options, outcome: Outcome) -> Floats | None:
        """Each component's gap, if it is given or the method needs it; estimated only once."""
        if options.given_gap is not None:
            return np.full(len(self.site.sizes), options.given_gap)
        by_power = options.method == "two-tap"
        if not by_power and (options.method != "auto" or options.rounds is None):
            return None
        key = by_power, options.power_rounds, options.normalize_every, options.seed
        if key in self._estimates and driver.hooks.keeper is None:  # a resumed run has no memory
            return self._estimates[key]
        task = self._estimate(driver, options, by_power, outcome)
        if task.settled.all():
            self._estimates[key] = task.gap
        return task.gap

    def _all_equal(self, values: Floats) -> bool:
        high, low = split(self.site.halo.maximum(self.site.block.highest(both_signs(values))))
        return bool((high == low).all())

    def _method(
        self,
        driver: Driver,
        options: Options,
        outcome: Outcome,
        values: Floats | None = None,
        tracking: bool = False,
    ) -> Method:
        """Given `values` that are equal already, Algorithm 1 is not run for nothing."""
        idle = values is not None and options.method == "two-tap" and self._all_equal(values)
        gaps = None if idle and options.given_gap is None else self._gaps(driver, options, outcome)
        if gaps is not None and not driver.stopped:
            outcome.gap_used = float(gaps.min())
            if outcome.estimate_reason == CONVERGED:
                outcome.gap = outcome.gap_used
        steps = (
            self._filters[options.taps or DEFAULT_TAPS] if options.method == "polyfilter" else None
        )
        rounded = driver.hooks.rounded_input
        return choose_method(
            self.site, options, gaps, self._memory, driver.agreement, steps, tracking, rounded
        )

    def _learn(self, task: Averaging, outcome: Outcome) -> None:
        gaps = [schedule.gap for schedule in task.schedules.values() if schedule.gap]
        outcome.gap_used = min(gaps, default=outcome.gap_used)
        for component, schedule in task.schedules.items():
            if (
                isinstance(schedule, Auto)
                and task.reason[component] == CONVERGED
                and outcome.gap is None
            ):
                self._memory.learn(component, schedule)

    def _unstarted(self, options: Options, method: Method, values: Floats) -> Averaging:
        """For a run that stopped before it averaged: a bound on the values as they were given."""
        task = Averaging(Agreement(self.mixer), options, method, values)
        task.choose_kernel()
        task.begin()
        task.reason[:] = RUNNING
        return task

    def average(self, values: Floats, options: Options, hooks: Hooks) -> Outcome:
        if options.rounds is not None:
            return self._fixed(values, options, hooks)
        with self._call(options, hooks, "average", values) as (driver, outcome):
            method = self._method(driver, options, outcome, values)
            task = Averaging(driver.agreement, options, method, values)
            if not driver.stopped:
                driver.run(task)
            if driver.stopped:
                if not task.schedules:
                    task = self._unstarted(options, method, values)
                task.abandon()
            self._learn(task, outcome)
            outcome.values, outcome.reasons = task.values(), task.reason
            outcome.estimate, outcome.bound = task.certificate.estimate(), task.certificate.bound()
        return outcome

    def _fixed(self, values: Floats, options: Options, hooks: Hooks) -> Outcome:
        with self._call(options, hooks, "a fixed number of rounds", values) as (driver, outcome):
            method = self._method(driver, options, outcome)
            outcome.values, reason = values.copy(), outcome.estimate_reason
            if reason == CONVERGED:
                driver.run(FixedRounds(self.mixer, options, method, values))
                mixed = self.mixer.kernel.values()
                reason = DIVERGED if self._blew_up(options, values, mixed) else FIXED_ROUNDS
            if reason == FIXED_ROUNDS:
                outcome.values = mixed
                outcome.warnings = self._advice_on_map(options, method, outcome.gap_used)
            outcome.reasons = np.array([reason])
        return outcome

    def _blew_up(self, options: Options, before: Floats, after: Floats) -> bool:
        """Neighbor-collective, except for the maps that cannot."""
        site = self.site
        if site.stochastic and not options.link_failure and options.method != "polyfilter":
            return False
        mine = site.block.highest(both_signs(np.concatenate([before, after], axis=1)))
        high, low = split(site.halo.maximum(np.fmin(mine, np.inf)))
        k, size = before.shape[1], np.maximum(abs(high), abs(low))
        first = (high - low + np.spacing(size))[:, :k]
        last = (high - low)[:, k:]
        return not (np.isfinite(last) & (last <= GROWTH_LIMIT * first)).all()

    def _unfinished_cycle(self, options: Options) -> list[str]:
        if options.method != "polyfilter" or options.rounds is None:
            return []
        cycles = map(len, self._filters[options.taps or DEFAULT_TAPS].values())
        cycle = math.lcm(*cycles)
        return [advice.inside_a_cycle(options.rounds, cycle)] if options.rounds % cycle else []

    def _advice_on_map(self, options: Options, method: Method, gap: float | None) -> list[str]:
        """Each map is looked at once."""
        assert options.rounds is not None
        key = options.method, options.rounds, options.taps, options.theta, options.link_failure, gap
        if key in self._advised or options.rounds == 0 or not self.advises:
            return []
        self._advised.add(key)
        if method.keeps_weights:
            return [advice.PUSH_SUM_FORGETS]
        if warnings := self._unfinished_cycle(options):
            return warnings
        low = self.site.low
        worst = {int(low.argmin()), int(self.site.sizes.argmax())}
        lowest = min(
            advice.lowest_eigenvalue(method.schedule(part), options.rounds, float(low[part]))
            for part in worst
        )
        safe = lowest >= advice.LOWEST_SAFE_EIGENVALUE
        return [] if safe else [advice.unsafe_in_a_loop(options.rounds, lowest)]

    def track(self, series: Floats, options: Options, hooks: Hooks) -> Outcome:
        with self._call(options, hooks, "track", series.transpose(1, 0, 2)) as (driver, outcome):
            method = self._method(driver, options, outcome, tracking=True)
            trail, self._trail = self._trail, None
            task = Tracking(
                driver.agreement,
                options,
                method,
                series,
                trail,
                self._memory,
                lambda t: self._learn(t, outcome),
            )
            if not driver.stopped:
                driver.run(task)
            if driver.stopped:
                task.abandon()
            else:
                self._trail = task.trail()
            outcome.values, outcome.estimate, outcome.bound = task.values, task.estimate, task.bound
            outcome.reasons, outcome.step_rounds = task.reason, task.rounds
            if options.rounds is not None and not driver.stopped:
                outcome.reasons[0] = max(outcome.reasons[0], outcome.estimate_reason)
                outcome.warnings = self._unfinished_cycle(options)
                if flood := driver.agreement.delay:
                    outcome.warnings.append(advice.floods_cost_more(options.rounds, flood))
            outcome.uninformative_steps = np.flatnonzero(task.uninformative).tolist()
        return outcome

    def maximum(self, values: Floats, options: Options, hooks: Hooks) -> Outcome:
        with self._call(options, hooks, "--stat min or max", values) as (driver, outcome):
            outcome.estimate = highest = driver.agreement.now(values, of_values=False)
            outcome.bound = np.zeros_like(highest)
            if hooks.rounded_input:
                outcome.bound = half_ulp(both_signs(highest))
            outcome.values = np.broadcast_to(self.site.block.at_nodes(highest), values.shape).copy()
            outcome.reasons = np.full(len(highest), CONVERGED)
        return outcome

    def minimum(self, values: Floats, options: Options, hooks: Hooks) -> Outcome:
        outcome = self.maximum(-values, options, hooks)
        assert outcome.estimate is not None
        outcome.values, outcome.estimate = 0.0 - outcome.values, 0.0 - outcome.estimate
        return outcome

    def spectrum(self, values: Floats, options: Options, hooks: Hooks) -> Outcome:
        """The values play no part."""
        with self._call(options, hooks, "spectrum", values) as (driver, outcome):
            task = self._estimate(driver, options, options.method == "two-tap", outcome)
            slowest = int(task.gap.argmin())
            outcome.gap, outcome.residual = float(task.gap[slowest]), float(task.residual[slowest])
        return outcome
