"""Running a method that has no answer until it ends, and then an exact one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpicons.aggregates.base import Answer
from mpicons.aggregates.tolerance import half_ulp
from mpicons.arrays import both_signs, split_signs
from mpicons.methods.base import Method
from mpicons.options import Options
from mpicons.rounds.task import Reason
from mpicons.solve.averaging import Columns
from mpicons.solve.driver import Driver


def direct_answer(
    driver: Driver, method: Method, options: Options, columns: Columns, first_round: int
) -> Answer:
    """Neighbor-collective. `max_rounds` counts from `first_round`."""
    mixer, graph = driver.agreement.mixer, method.graph
    extremes = graph.halo.maximum(graph.block.highest(both_signs(columns.values)))
    if mixer.rounds + method.direct_rounds() > first_round + options.max_rounds:
        high, low = split_signs(extremes)
        reasons = np.full(len(high), Reason.MAX_ROUNDS)
        answer = Answer(columns.values.copy(), low, np.nextafter(high - low, np.inf), reasons)
    else:
        assert method.direct is not None
        task: Any = driver.run(method.direct, mixer, method, columns.values)
        answer = task.answer()
    assert answer.estimate is not None and answer.bound is not None
    answer.bound[:] += half_ulp(extremes) * columns.rounded
    if columns.readout is None:
        return answer
    missed = (answer.bound > columns.readout.targets(answer.estimate, answer.bound)).any(axis=1)
    answer.reasons[missed] = np.maximum(answer.reasons[missed], Reason.ROUNDING_FLOOR)
    return columns.readout.read(answer)


def by_step(answers: Sequence[Answer]) -> Answer:
    values, estimate, bound = (
        np.array([getattr(answer, name) for answer in answers])
        for name in ("values", "estimate", "bound")
    )
    return Answer(values, estimate, bound, np.array([answer.reasons.max() for answer in answers]))
