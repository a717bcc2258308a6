"""Readings that change: each node adds its own change to its state, and the averaging goes on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpicons.arrays import Flags, Floats
from mpicons.consensus import rounding
from mpicons.consensus.agreement import Agreement, both_signs, split
from mpicons.consensus.auto import Memory
from mpicons.consensus.averaging import DIVERGED, RUNNING, Averaging, Method
from mpicons.consensus.certificate import Carry, tolerated
from mpicons.consensus.driver import Progress, Task
from mpicons.consensus.options import Options
from mpicons.errors import InputError


@dataclass(frozen=True)
class Trail:
    """Where a network was left after its last step, in the users' units."""

    kernel: tuple[str, float]
    arrays: dict[str, Floats]
    readings: Floats
    carry: Carry
    age: Floats
    fresh_accuracy: Floats


class Tracking(Task):
    """One `Averaging` for each step of a (steps, n_owned, k) series."""

    def __init__(
        self,
        agreement: Agreement,
        options: Options,
        method: Method,
        series: Floats,
        trail: Trail | None,
        memory: Memory,
        learn: Callable[[Averaging], None],
    ) -> None:
        self._agreement, self._mixer, self._options = agreement, agreement.mixer, options
        self._method, self._series, self._memory, self._learn = method, series, memory, learn
        fits = trail and trail.kernel == method.kernel and trail.readings.shape == series[0].shape
        self._trail = trail if fits else None
        self._current = Averaging(agreement, options, method, series[0])
        self._values = np.zeros((series.shape[1], len(series), series.shape[2]))
        self.step = 0
        shape = len(series), len(agreement.mixer.site.sizes), series.shape[2]
        self.estimate, self.bound = np.zeros(shape), np.zeros(shape)
        self.rounds, self.reason = np.zeros((2, len(series)), np.int64)
        self.uninformative = np.zeros(len(series), bool)
        """By step: a bound exceeds the spread of the readings."""
        self.age = np.zeros(shape[1])
        """By component: the rounds from its last start afresh to the beginning of this step."""
        self.fresh_accuracy = np.ones(shape[1:])
        """The bound over the spread, in the last step that started afresh."""

    @property
    def values(self) -> Floats:
        return self._values.transpose(1, 0, 2)

    def choose_kernel(self) -> None:
        self._current.choose_kernel()

    def begin(self) -> None:
        if self._trail is None:
            self._current.begin()
        else:
            self._mixer.kernel.restore(self._trail.arrays)
            self.age, self.fresh_accuracy = self._trail.age, self._trail.fresh_accuracy
            self._begin_step(self._trail.readings, self._trail.carry, first_round=0)

    def _start_afresh(self, which: Flags, readings: Floats) -> None:
        kernel, block = self._mixer.kernel, self._mixer.site.block
        old = kernel.arrays()
        kernel.start(readings)
        at_nodes = np.broadcast_to(block.at_nodes(which), block.n_owned)
        at_entries = np.repeat(at_nodes, np.diff(block.indptr))
        for name, new in kernel.arrays().items():
            rows = at_entries if name in kernel.edge_arrays else at_nodes
            old[name][rows] = new[rows]
        kernel.restore(old)

    def _begin_step(self, earlier: Floats, carry: Carry, first_round: int) -> None:
        readings = self._series[self.step]
        change, k = readings - earlier, readings.shape[1]
        self._mixer.kernel.add(change)
        agreed = self._agreement.now(np.concatenate([both_signs(readings), abs(change)], axis=1))
        extremes, fresh, moved = agreed[:, : 2 * k], agreed[:, 2 * k : 4 * k], agreed[:, 4 * k :]
        carry = carry._replace(error=carry.error + self._error_of_change(moved, extremes))
        if (afresh := self._better_afresh(extremes, fresh, carry.error)).any():
            self._start_afresh(afresh, readings)
            extremes = np.where(afresh[:, None], fresh, extremes)
            carry = Carry(*np.where(afresh[:, None], 0.0, carry))
            self.age = np.where(afresh, 0.0, self.age)
        self._current = Averaging(self._agreement, self._options, self._method, readings)
        self._current.begin_with(extremes, fresh, carry, first_round)

    def _error_of_change(self, moved: Floats, extremes: Floats) -> Floats:
        """How far adding changes of up to `moved` may have taken the state's mean from the true."""
        site, method = self._mixer.site, self._method
        ulp = np.spacing(np.maximum(*map(abs, split(extremes))))
        if not method.keeps_weights:  # the two taps round differently, and momentum carries that on
            gains = [method.schedule(part).amplification() for part in range(len(site.sizes))]
            return np.spacing(moved) + ulp * np.array(gains)[:, None]
        # The changes are shared among the weights, whose sum has drifted from the count of nodes.
        off = rounding.EPSILON * rounding.push_sum_total(self.age, site.max_degree)
        return (
            np.spacing(moved)
            + ulp * rounding.PUSH_SUM_STEP
            + moved * (off / np.maximum(1 - off, 0))[:, None]
        )

    def _better_afresh(self, state: Floats, fresh: Floats, error: Floats) -> Flags:
        """The components that should start from their readings, which sheds all carried error."""
        options = self._options
        spread, fresh_spread = np.subtract(*split(state)), np.subtract(*split(fresh))
        usable = np.isfinite(spread) & (error < tolerated(fresh, options.tol, options.atol) / 4)
        if options.rounds is None:
            usable &= (spread < fresh_spread).any(axis=1, keepdims=True)
        else:  # with few rounds a step, starting again would cost many steps of accuracy
            affordable = fresh_spread * np.minimum(self.fresh_accuracy, 1 / 1024)
            usable |= np.isfinite(spread) & (error < affordable)
        return np.asarray(~usable.all(axis=1))

    def wait(self) -> int:
        return 0 if self._current.finished else self._current.wait()

    def coefficients(self, rounds: int) -> tuple[Floats, Floats]:
        return self._current.coefficients(rounds)

    def _leave(self) -> Carry:
        carry = self._current.certificate.leave(self._mixer.kernel)
        carry.error[self._current.reason == DIVERGED] = np.inf
        self.age = self.age + 1 + (self._mixer.rounds - self._current.began)
        return carry

    def check(self) -> None:
        current, step = self._current, self.step
        if not current.finished:
            current.check()
            return
        self._values[:, step] = current.values()
        self.estimate[step] = current.certificate.estimate()
        self.bound[step] = current.certificate.bound()
        self.rounds[step] = self._mixer.rounds - current.first_round
        self.reason[step] = current.reason.max()
        self._review(current.certificate.reference, self.bound[step])
        self._learn(current)
        if step + 1 == len(self._series):
            self.finished = True
        else:
            self.step += 1
            self._begin_step(self._series[step], self._leave(), self._mixer.rounds)

    def _review(self, readings: Floats, bound: Floats) -> None:
        """Hold a finished step's bound against the extremes of its readings."""
        spread = np.subtract(*split(readings))
        wanted = tolerated(readings, self._options.tol, self._options.atol)
        self.uninformative[self.step] = (bound > spread + wanted).any()
        measured = (self.age == 0)[:, None] & (spread > 0) & np.isfinite(spread)
        self.fresh_accuracy = np.where(measured, bound / spread, self.fresh_accuracy)

    def abandon(self) -> None:
        """For a run that stops at a checkpoint: the steps not reached have no answer."""
        self.reason[self.step :] = RUNNING
        self.estimate[self.step :], self.bound[self.step :] = np.nan, np.inf
        self._values[:, self.step :] = self._series[self.step :].transpose(1, 0, 2)

    def trail(self) -> Trail:
        """Once finished."""
        carry = self._leave()
        arrays, readings = self._mixer.kernel.arrays(), self._series[-1].copy()
        return Trail(self._method.kernel, arrays, readings, carry, self.age, self.fresh_accuracy)

    def progress(self) -> Progress:
        return replace(self._current.progress(), step=self.step)

    def state(self) -> dict[str, Any]:
        return {
            "steps": super().state(),
            "current": self._current.state(),
            "memory": self._memory.state(),
        }

    def arrays(self) -> dict[str, Floats]:
        return {"history": self._values.reshape(len(self._values), -1), **self._current.arrays()}

    def resume(self, state: dict[str, Any], arrays: dict[str, Floats]) -> None:
        self.age[:] = self._mixer.earlier_rounds + self._mixer.rounds  # unless it was saved
        self.restore(state["steps"])
        if self.step and state["current"]["run"]["limits"][:2] != [
            self._options.tol,
            self._options.atol,
        ]:
            raise InputError(
                "The checkpoint holds steps that were tracked to another --tol or --atol. "
                "Give the same ones, or another --checkpoint folder."
            )
        self._memory.restore(state["memory"])
        self._values[:] = arrays["history"].reshape(self._values.shape)
        self._current = Averaging(
            self._agreement, self._options, self._method, self._series[self.step]
        )
        self._current.resume(state["current"], arrays)
        self.finished &= self._current.finished
        if self.finished:
            self._learn(self._current)
