"""Readings that change: each node adds its own change to its state, and the averaging goes on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mpicons.aggregates.base import Answer
from mpicons.aggregates.tolerance import tolerated
from mpicons.arrays import Flags, Floats, Ints, both_signs, split_signs
from mpicons.errors import InputError
from mpicons.methods.base import MemoryState
from mpicons.methods.iteration import Iteration
from mpicons.rounds.records import Json, decode, encode
from mpicons.rounds.task import Progress, Reason, Task
from mpicons.solve.averaging import Averaging, Columns
from mpicons.solve.certificate import Centring
from mpicons.solve.stopper import limits_of


@dataclass
class TrackingState:
    step: int
    finished: bool
    estimate: Floats
    """(steps, components, k), like `bound`. The next three go by step."""
    bound: Floats
    rounds: Ints
    reasons: Ints
    uninformative: Flags
    """A bound exceeds the spread of the readings."""
    age: Floats
    """By component: the rounds from its last start afresh to the beginning of this step."""
    fresh_accuracy: Floats
    """(components, columns): the bound over the spread, in the last step that started afresh."""

    @classmethod
    def first(cls, series: Sequence[Columns], components: int) -> "TrackingState":
        """A step that has not been reached has no answer."""
        steps, (values, _, readout) = len(series), series[0]
        k = readout.empty.shape[1] if readout else values.shape[1]
        estimate, bound = (np.full((steps, components, k), none) for none in (np.nan, np.inf))
        by_step = np.zeros(steps, np.int64), np.full(steps, Reason.RUNNING), np.zeros(steps, bool)
        age, fresh_accuracy = np.zeros(components), np.ones((components, values.shape[1]))
        return cls(0, False, estimate, bound, *by_step, age, fresh_accuracy)


@dataclass(frozen=True)
class LastStep:
    """Where a network was left by `track`, in the users' units, for the next call to go on."""

    kind: tuple[object, ...]
    arrays: dict[str, Floats]
    readings: Floats
    centring: Centring
    age: Floats
    fresh_accuracy: Floats


def _kind(iteration: Iteration, readings: Floats) -> tuple[object, ...]:
    """What a later call must share to go on from this one."""
    links, bits = iteration.setting.links, iteration.setting.options.short_bits
    return iteration.method.update(links), links.chance, bits, readings.shape


def _spread(extremes: Floats) -> Floats:
    return np.subtract(*split_signs(extremes))


def _better_afresh(
    iteration: Iteration,
    state: TrackingState,
    columns: Columns,
    now: Floats,
    fresh: Floats,
    centring: Centring,
) -> Flags:
    """The components that should start from their readings, which sheds all carried error."""
    options, drift = iteration.setting.options, centring.drift
    if columns.readout:
        usable = drift <= columns.readout.targets(centring.offset, drift) / 4
    else:
        usable = drift < tolerated(fresh, options) / 4
    if options.rounds is None:
        usable &= (_spread(now) < _spread(fresh)).any(axis=1, keepdims=True)
    else:  # with few rounds a step, starting again would cost many steps of accuracy
        usable |= drift < _spread(fresh) * np.minimum(state.fresh_accuracy, 1 / 1024)
    return np.asarray(~(usable & np.isfinite(_spread(now))).all(axis=1))


def _next_step(
    iteration: Iteration,
    state: TrackingState,
    columns: Columns,
    earlier: Floats,
    centring: Centring,
    first_round: int,
) -> Averaging:
    """Neighbor-collective. Take in the change from the `earlier` readings."""
    readings = columns.values
    change, k = readings - earlier, readings.shape[1]
    iteration.add(change)
    gauge = iteration.gauge
    sizes = gauge.sizes(abs(change) + abs(iteration.values())) if gauge else abs(change)
    extra = np.concatenate([both_signs(readings), sizes], axis=1)
    extremes, fresh, moved = np.hsplit(iteration.agreement.now(iteration, extra), [2 * k, 4 * k])
    ulp = np.spacing(moved if gauge else np.maximum(*map(abs, split_signs(extremes))))
    rounded = iteration.method.error_of_change(iteration.setting, moved, ulp, state.age)
    centring = centring._replace(drift=centring.drift + rounded)
    if (afresh := _better_afresh(iteration, state, columns, extremes, fresh, centring)).any():
        iteration.start_some(afresh, readings)
        extremes = np.where(afresh[:, None], fresh, extremes)
        centring = Centring(*np.where(afresh[:, None], 0.0, centring))
        state.age = np.where(afresh, 0.0, state.age)
    return Averaging.go_on(iteration, columns, extremes, fresh, centring, first_round)


def unreached(series: Sequence[Columns]) -> Floats:
    """(steps, n_owned, k): what nodes hold of steps that have no answer."""
    if readout := series[0].readout:
        return np.full((len(series), len(readout.columns), readout.empty.shape[1]), np.nan)
    return np.array([step.values for step in series])


class Tracking(Task):
    """One `Averaging` for each step of a series."""

    def __init__(self, series: Sequence[Columns], state: TrackingState, current: Averaging) -> None:
        self._series, self.state, self.current = series, state, current
        self._mixer = current.iteration.agreement.mixer
        self._history = unreached(series).transpose(1, 0, 2).copy()  # as a checkpoint holds it

    @classmethod
    def begin(cls, iteration: Iteration, series: Sequence[Columns], last: LastStep | None) -> Self:
        state = TrackingState.first(series, len(iteration.method.graph.sizes))
        if last is None or last.kind != _kind(iteration, series[0].values):
            return cls(series, state, Averaging.begin(iteration, series[0]))
        iteration.restore(last.arrays, last.readings.shape[1])
        state.age, state.fresh_accuracy = last.age, last.fresh_accuracy
        current = _next_step(iteration, state, series[0], last.readings, last.centring, 0)
        return cls(series, state, current)

    @classmethod
    def resume(
        cls,
        saved: Json,
        arrays: dict[str, Floats],
        iteration: Iteration,
        series: Sequence[Columns],
        _: object,
    ) -> Self:
        state = decode(TrackingState, saved["steps"])
        tolerances = saved["current"]["stopper"]["limits"][:2]
        if state.step and tolerances != limits_of(iteration.setting.options)[:2]:
            raise InputError(
                "The checkpoint holds steps that were tracked to another --tol or --atol. "
                "Give the same ones, or another --checkpoint folder."
            )
        iteration.method.memory = decode(MemoryState, saved["memory"])
        current = Averaging.resume(saved["current"], arrays, iteration, series[state.step])
        self = cls(series, state, current)
        state.finished &= current.finished
        done = state.step + state.finished
        self._history[:, :done] = arrays["history"].reshape(self._history.shape)[:, :done]
        if state.finished:
            iteration.learn(current.stopper.state.reasons)
        else:
            state.reasons[done:] = Reason.RUNNING
            state.estimate[done:], state.bound[done:] = np.nan, np.inf
        return self

    def save(self) -> Json:
        memory = encode(self.current.iteration.method.memory)
        return {"steps": encode(self.state), "current": self.current.save(), "memory": memory}

    def node_arrays(self) -> dict[str, Floats]:
        history = self._history.reshape(len(self._history), -1)
        return {"history": history, **self.current.node_arrays()}

    @property
    def finished(self) -> bool:
        return self.state.finished

    def wait(self) -> int:
        return 0 if self.current.finished else self.current.wait()

    def advance(self, rounds: int) -> None:
        self.current.advance(rounds)

    def check(self) -> None:
        state = self.state
        if not self.current.finished:
            self.current.check()
            return
        self._record()
        if state.step + 1 == len(self._series):
            state.finished = True
            return
        state.step += 1
        centring, iteration = self._leave(), self.current.iteration.anew()
        columns, earlier = self._series[state.step], self._series[state.step - 1].values
        self.current = _next_step(iteration, state, columns, earlier, centring, self._mixer.rounds)

    def _record(self) -> None:
        state, step, current = self.state, self.state.step, self.current
        answer = current.answer()
        self._history[:, step] = answer.values
        state.estimate[step], state.bound[step] = answer.estimate, answer.bound
        state.rounds[step] = self._mixer.rounds - current.stopper.state.first_round
        state.reasons[step] = answer.reasons.max()
        readings, bound = current.certificate.state.reference, current.certificate.bound()
        spread = _spread(readings)
        if readout := current.readout:
            known = np.where(readout.empty, 0.0, readout.uninformative)
            useless = (known > 0) & (state.bound[step] >= known)
        else:
            useless = bound > spread + tolerated(readings, current.iteration.setting.options)
        state.uninformative[step] = useless.any() and state.reasons[step] != Reason.CONVERGED
        measured = (state.age == 0)[:, None] & (spread > 0) & np.isfinite(spread)
        state.fresh_accuracy = np.where(measured, bound / spread, state.fresh_accuracy)
        current.iteration.learn(current.stopper.state.reasons)

    def _leave(self) -> Centring:
        """Unscale the values. They stay centred, so that nothing is rounded away."""
        current = self.current
        current.iteration.scale(current.certificate.state.exponent)
        centring = current.certificate.centring()
        centring.drift[current.stopper.state.reasons == Reason.DIVERGED] = np.inf
        self.state.age = self.state.age + 1 + (self._mixer.rounds - current.stopper.state.began)
        return centring

    def last_step(self) -> LastStep:
        """Once finished."""
        centring, iteration, readings = (
            self._leave(),
            self.current.iteration,
            self._series[-1].values,
        )
        found = _kind(iteration, readings), iteration.arrays(), readings.copy(), centring
        return LastStep(*found, self.state.age, self.state.fresh_accuracy)

    def progress(self) -> Progress:
        return replace(self.current.progress(), step=self.state.step)

    def answer(self) -> Answer:
        state = self.state
        return Answer(self._history.transpose(1, 0, 2), state.estimate, state.bound, state.reasons)
