"""The one loop that runs every task, with the hooks that watch it and save it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from mpicons.arrays import Floats
from mpicons.consensus.agreement import Agreement, SearchStopped
from mpicons.consensus.flooding import DiameterSearch
from mpicons.consensus.state import Stateful
from mpicons.parallel.team import RankFailure


class Wish(IntEnum):
    """What a rank may ask of all the others. The most pressing one wins."""

    GO_ON = 0
    SAVE = 1
    SAVE_AND_STOP = 2
    FAIL = 3


@dataclass(frozen=True)
class Progress:
    """Passed to a callback at each check, on every rank that owns nodes and gave one."""

    stage: str
    """`estimating` or `averaging`."""
    rounds: int
    spread: float | None = None
    """The largest over the columns and components; None while estimating."""
    bound: float | None = None
    remaining: float | None = None
    """How many times too wide the worst spread still is."""
    step: int | None = None
    """The time step, when tracking."""


@dataclass(frozen=True)
class Snapshot:
    """A run between two rounds. Nothing in it depends on the partition."""

    state: dict[str, Any]
    """The same on every rank, and fit for JSON."""
    node_arrays: dict[str, Floats]
    """(n_owned, any) in the block's order."""
    edge_arrays: dict[str, Floats]
    """(entries, any) in the block's order."""


class Keeper(Protocol):
    """Where snapshots go. `save` and `load` are collective over the ranks that own nodes."""

    def wish(self) -> Wish: ...

    def save(self, snapshot: Snapshot) -> None: ...

    def load(self) -> Snapshot | None: ...


@dataclass
class Hooks:
    callback: Callable[[Progress], object] | None = None
    observer: Callable[[int, Floats], object] | None = None
    """Sees the round and the owned values before and after each round of averaging."""
    keeper: Keeper | None = None
    any_callback: bool = False
    any_observer: bool = False
    """Whether any rank has one. The keeper is on all ranks or on none."""
    rounded_input: bool = False
    """Whether any rank's values were rounded on their way to float64."""
    failure: Exception | None = None
    """What the callback or the observer raised. The other ranks hear with the next agreement."""

    def call(self, hook: Callable[..., object], *arguments: Any) -> None:
        try:
            hook(*arguments)
        except Exception as error:
            self.failure = error


class Task(Stateful, ABC):
    """A stretch of rounds with decisions between them. The communicating methods are `begin` and
    `check`, both neighbor-collective.
    """

    finished = False

    @abstractmethod
    def begin(self) -> None: ...

    @abstractmethod
    def choose_kernel(self) -> None:
        """Have the mixer ready the right kernel, whose state is then set or restored."""

    @abstractmethod
    def wait(self) -> int:
        """Rounds until the next `check`."""

    @abstractmethod
    def coefficients(self, rounds: int) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def check(self) -> None: ...

    @abstractmethod
    def progress(self) -> Progress: ...

    def observed(self) -> Floats | None:
        """The owned values in the users' units, if the task is averaging."""
        return None

    def arrays(self) -> dict[str, Floats]:
        """State with a row for each owned node, beyond the kernel's."""
        return {}

    def resume(self, state: dict[str, Any], arrays: dict[str, Floats]) -> None:
        self.restore(state)


class Driver:
    """Runs the tasks of one call in turn. On resuming, those that had finished are skipped."""

    def __init__(self, agreement: Agreement, hooks: Hooks) -> None:
        self.agreement, self.mixer, self.hooks = agreement, agreement.mixer, hooks
        self.stopped = False
        """The run was saved and left unfinished, as some rank wished."""
        self._finished: list[dict[str, Any]] = []
        self._saved = hooks.keeper.load() if hooks.keeper else None
        self.resumed_at: int | None = self._saved.state["rounds"] if self._saved else None
        if hooks.keeper:
            agreement.pause = self._pause
        if self._saved and "search" in self._saved.node_arrays:
            self._resume_search(self._saved)

    def run(self, task: Task, last: bool = True) -> None:
        """Neighbor-collective. Until the task finishes, or the run stops at a checkpoint."""
        try:
            self._run(task, last)
        except SearchStopped:
            self.stopped = True

    def _run(self, task: Task, last: bool) -> None:
        saved = self._saved
        if saved and len(self._finished) < len(saved.state["finished"]):
            task.restore(saved.state["finished"][len(self._finished)])
        else:
            task.choose_kernel()
            if saved:
                self._resume(task, saved)
            else:
                task.begin()
            self._observe(task)
            self._report(task)
            self._loop(task)
            if last and self.hooks.keeper and not self.stopped:
                self._save(task)
        self._finished.append(task.state() if not last else {})

    def _loop(self, task: Task) -> None:
        hooks, agreement = self.hooks, self.agreement
        while not task.finished and not self.stopped:
            longest = 1 if hooks.any_observer else self.mixer.longest_batch()
            if rounds := min(task.wait(), longest):
                self.mixer.advance(*task.coefficients(rounds))
                self._observe(task)
            agreement.granted, agreement.wish = None, self._wish()
            if task.wait() == 0:
                task.check()
                self._report(task)
            elif hooks.keeper:
                agreement.among_ranks(np.zeros(0))
            self._obey(task)
        if hooks.any_callback or hooks.any_observer:
            agreement.granted, agreement.wish = (
                None,
                Wish.FAIL if self.hooks.failure else Wish.GO_ON,
            )
            agreement.among_ranks(np.zeros(0))
            self._obey(task)

    def _wish(self) -> Wish:
        if self.hooks.failure:
            return Wish.FAIL
        return self.hooks.keeper.wish() if self.hooks.keeper else Wish.GO_ON

    def _pause(self) -> bool:
        """Neighbor-collective. Within an agreement, only a search for the diameter can be saved."""
        assert self.hooks.keeper is not None
        mixer, search = self.mixer, self.agreement.search
        wish = mixer.site.halo.maximum(np.array([float(self.hooks.keeper.wish())]))[0]
        if wish and search:
            state = {"rounds": mixer.rounds, "earlier_rounds": mixer.earlier_rounds}
            state["search_rounds"] = search.rounds
            self.hooks.keeper.save(Snapshot(state, {"search": search.rows}, {}))
        return bool(wish == Wish.SAVE_AND_STOP)

    def _resume_search(self, saved: Snapshot) -> None:
        """The few rounds before the search are done again."""
        search = self.agreement.search = DiameterSearch(self.mixer.site.block)
        search.rows[:], search.rounds = saved.node_arrays["search"], saved.state["search_rounds"]
        self.mixer.earlier_rounds, self._saved = saved.state["earlier_rounds"], None
        self.agreement.delay = 0

    def _obey(self, task: Task) -> None:
        granted = self.agreement.granted
        if granted == Wish.FAIL:
            raise self.hooks.failure or RankFailure(
                "the callback raised an exception on another rank"
            )
        if granted and not task.finished:
            self._save(task)
            self.stopped = granted == Wish.SAVE_AND_STOP

    def _observe(self, task: Task) -> None:
        hooks = self.hooks
        if hooks.observer and not hooks.failure and (values := task.observed()) is not None:
            hooks.call(hooks.observer, self.mixer.rounds, values)

    def _report(self, task: Task) -> None:
        if self.hooks.callback and not self.hooks.failure:
            self.hooks.call(self.hooks.callback, task.progress())

    def _save(self, task: Task) -> None:
        assert self.hooks.keeper is not None
        mixer, agreement = self.mixer, self.agreement
        nodes = mixer.kernel.arrays()
        edges = {name: nodes.pop(name) for name in mixer.kernel.edge_arrays}
        state = {
            "finished": self._finished,
            "task": task.state(),
            "rounds": mixer.rounds,
            "earlier_rounds": mixer.earlier_rounds,
            "agreements": agreement.count,
            "delay": agreement.delay,
        }
        self.hooks.keeper.save(Snapshot(state, nodes | agreement.arrays() | task.arrays(), edges))

    def _resume(self, task: Task, saved: Snapshot) -> None:
        mixer, state = self.mixer, saved.state
        mixer.rounds, mixer.earlier_rounds = state["rounds"], state["earlier_rounds"]
        self.agreement.count = state["agreements"]
        self.agreement.restore(state["delay"], saved.node_arrays)
        task.resume(state["task"], saved.node_arrays)
        mixer.kernel.restore(saved.node_arrays | saved.edge_arrays)
        self._saved = None
