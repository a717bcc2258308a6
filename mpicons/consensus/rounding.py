"""How far rounding may move the mean. `docs/how-it-works.md` gives the arguments.

Each figure is a count of roundings: it is multiplied by ε and by the size of the working values.
"""

from typing import Any

EPSILON = 2.0**-53

PUSH_SUM_STEP = 6.0
"""For a change in the readings, the recentring after it, and the ratios before and after."""


def two_tap(rounds: int, amplification: float, mean_degree: float) -> float:
    """For the symmetric updates. This is a model, not a proof.

    A round rounds each value about once, more if the mean degree is high, and momentum multiplies
    the error by up to `amplification`. Errors mostly cancel over nodes and rounds; allowing for one
    in 32 not to is about ten times the worst drift measured.
    """
    return (rounds * (3 + amplification / 32) + 4 * amplification) * max(1.0, mean_degree / 32)


def push_sum_total(rounds: Any, max_degree: Any) -> Any:
    """For one of push-sum's two totals, whatever the errors' signs.

    In a round, a piece of mass is divided, added to what is in flight, added to the other pieces
    that reach the same node, and added to that node's own share. One rounding more covers the
    terms of second order. A hub may hold nearly all the mass, so the largest degree counts.
    """
    return rounds * (max_degree + 3)


def push_sum(rounds: int, max_degree: float) -> float:
    """For the ratio of the two totals, with one recentring and the nodes' own divisions."""
    return 2 * push_sum_total(rounds, max_degree) + 6
