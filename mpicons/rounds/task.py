"""A task is a stretch of rounds with checks between them. One driver runs them all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

from mpicons.arrays import Floats
from mpicons.rounds.records import Json


class Reason(IntEnum):
    """Why a task ended, in rising order of trouble. Checkpoints hold these numbers."""

    CONVERGED = 0
    NO_READING = 5
    """Of a step or a component, which is no trouble for the call."""
    FIXED_ROUNDS = 10
    ROUNDING_FLOOR = 20
    MAX_ROUNDS = 30
    STALLED = 40
    DRIFTED = 45
    """The nodes agree, but not on the mean."""
    DIVERGED = 50
    CHECKPOINTED = 60
    RUNNING = 60

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", "-")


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


class Task(ABC):
    """`begin`, `resume`, `advance` and `check` are neighbor-collective."""

    uses_kernel = True
    """The mixer's kernel holds state of this task."""

    @classmethod
    @abstractmethod
    def begin(cls, *arguments: Any, **named: Any) -> Self: ...

    @classmethod
    def resume(cls, saved: Json, arrays: dict[str, Floats], *arguments: Any, **named: Any) -> Self:
        """With the arguments of `begin`. There are no arrays for a task that had finished."""
        raise TypeError(f"{cls.__name__} is never saved")

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def wait(self) -> int:
        """Rounds until the next `check`."""

    @abstractmethod
    def advance(self, rounds: int) -> None:
        """By so many rounds, or by fewer if those would take long."""

    @abstractmethod
    def check(self) -> None: ...

    @abstractmethod
    def progress(self) -> Progress: ...

    def observed(self) -> Floats | None:
        """The owned values in the users' units, if the task is averaging."""
        return None

    def save(self) -> Json:
        """Its state records, encoded."""
        return {}

    def node_arrays(self) -> dict[str, Floats]:
        """State with a row for each owned node, beyond the kernel's. `save` comes first."""
        return {}

    def link_arrays(self) -> dict[str, Floats]:
        """The same, with a row for each entry."""
        return {}
