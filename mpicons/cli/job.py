"""What a command is given, and the statuses that it may end with."""

from dataclasses import dataclass

from mpicons.cli.console import Console
from mpicons.parallel.team import Team

BUG, BAD_INPUT, NOT_CONVERGED, CHECKPOINTED = 1, 2, 3, 75


@dataclass(frozen=True)
class Job:
    team: Team
    console: Console
    started: float
    """`time.monotonic()` when the process began."""
