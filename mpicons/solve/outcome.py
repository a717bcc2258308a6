"""What a call found and what it cost."""

from dataclasses import dataclass, field, replace

from mpicons.aggregates.base import Answer
from mpicons.arrays import Ints
from mpicons.rounds.airtime import Cost
from mpicons.rounds.task import Reason


@dataclass
class Findings:
    """What a run learns on the way to its answer."""

    gap: float | None = None
    """Given or estimated, for the slowest component."""
    gap_used: float | None = None
    residual: float | None = None
    estimate_reason: Reason = Reason.CONVERGED
    estimation_rounds: int = 0
    tree_passes: int = 0
    step_rounds: Ints | None = None
    uninformative_steps: list[int] = field(default_factory=list)
    lowest_eigenvalue: float | None = None
    """Of a map of fixed rounds that is new to the network."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """All but the answer's values and the seconds is the same on every rank."""

    answer: Answer | None
    findings: Findings
    shape: tuple[int, ...]
    """Of one node's values."""
    warnings: list[str]
    rounds: int
    setup_rounds: int
    cost: Cost
    waited: bool
    agreements: int
    diameter_bound: int | None
    resumed_at: int | None
    messages: int
    bytes: int
    seconds: dict[str, float]

    def without_rows(self) -> "Outcome":
        if self.answer is None:
            return self
        return replace(self, answer=replace(self.answer, values=self.answer.values[..., :0, :]))
