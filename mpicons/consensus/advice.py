"""Warnings about a fixed number of rounds, which no certificate guards."""

import numpy as np

from mpicons.consensus.schedules import Schedule
from mpicons.errors import counted

LOWEST_SAFE_EIGENVALUE = -0.5
_MOST_ROUNDS_TRIED = 20_000

PUSH_SUM_FORGETS = (
    "Push-sum starts each call with new weights, so a result of --rounds that is fed back in "
    "drifts from the mean. To go on from call to call, use track; or leave out --rounds."
)


def lowest_eigenvalue(schedule: Schedule, rounds: int, low: float) -> float:
    """The least that these rounds multiply a mode by, if W's eigenvalues may be any in [low, 1]."""
    pull = (low - 1) * np.linspace(0, 1, 1025) ** 2
    now = before = np.ones(len(pull))
    for a, b in zip(*schedule.coefficients(min(rounds, _MOST_ROUNDS_TRIED))):
        now, before = now + a * (now - before) + b * pull * now, now
    return float(now.min())


def unsafe_in_a_loop(rounds: int, lowest: float) -> str:
    return (
        f"The map of --rounds {rounds} may have an eigenvalue as low as {lowest:.2f}, which can "
        "make an optimiser's loop diverge. In a loop, use (x + result.values) / 2, which has none "
        "under 0."
    )


def inside_a_cycle(rounds: int, cycle: int) -> str:
    return (
        f"The polynomial filter works in cycles of {counted(cycle, 'round')}, and --rounds "
        f"{rounds} stops inside one, where the values may lie far apart. Give a multiple of "
        f"{cycle}."
    )


def floods_cost_more(rounds: int, flood: int) -> str:
    return (
        f"With --agreement node, each step takes {rounds + 2 * flood:,} rounds, not {rounds:,}: "
        f"two floods of {counted(flood, 'hop')} find its bound."
    )


def steps_say_nothing(count: int, steps: int, first: int) -> str:
    return (
        f"In {count:,} of {counted(steps, 'step')} the bound exceeds the spread of the readings, "
        f"first in step {first + 1:,}, so a node's own reading is as good. Give more --rounds, or "
        "leave it out."
    )
