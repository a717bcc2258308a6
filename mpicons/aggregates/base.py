"""An aggregate lifts values to columns, has the network agree on them, and reads off its answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

from mpicons.arrays import Floats, Ints


@dataclass(frozen=True)
class Answer:
    """When tracking, each array has the step first, and `reasons` goes by step alone."""

    values: Floats
    """(n_owned, k): each node's own estimate."""
    estimate: Floats | None
    """(components, k), like `bound`, and the same on every rank."""
    bound: Floats | None
    reasons: Ints
    """A `Reason` for each component."""


class Consensus(Protocol):
    """What the network can do with (n_owned, k) columns. Each is neighbor-collective."""

    def mean(self, columns: Floats) -> Answer: ...

    def maximum(self, columns: Floats) -> Answer: ...


@dataclass(frozen=True)
class Aggregate(ABC):
    name: ClassVar[str]
    averages: ClassVar[bool] = True
    """It runs a method, and so takes the options for methods, faults and checkpoints."""

    @abstractmethod
    def compute(self, consensus: Consensus, values: Floats) -> Answer:
        """Neighbor-collective. It may branch only on estimates, bounds and reasons."""
