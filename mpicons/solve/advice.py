"""Warnings about what no certificate guards."""

from collections.abc import Mapping

import numpy as np

from mpicons.aggregates.base import Answer
from mpicons.distribute.floats import ROUNDED
from mpicons.errors import counted
from mpicons.links import FAULTS
from mpicons.methods import methods_for
from mpicons.methods.base import Method
from mpicons.methods.iteration import Iteration
from mpicons.options import RUN_OPTIONS
from mpicons.rounds.task import Reason
from mpicons.solve.outcome import Findings
from mpicons.solve.requests import Request
from mpicons.wording import flag

LOWEST_SAFE_EIGENVALUE = -0.5
_MOST_ROUNDS_TRIED = 20_000


def lowest_eigenvalue(unused: Iteration, rounds: int) -> float:
    """The least that these rounds multiply a mode by, in the components most likely to be worst."""
    method, lowest = unused.method, 1.0
    for component in {int(method.weights.low.argmin()), int(method.graph.sizes.argmax())}:
        pull = (method.weights.low[component] - 1) * np.linspace(0, 1, 1025) ** 2
        now = before = np.ones(len(pull))
        coefficients = unused.schedule(component).coefficients(min(rounds, _MOST_ROUNDS_TRIED))
        for a, b in zip(*coefficients):
            now, before = now + a * (now - before) + b * pull * now, now
        lowest = min(lowest, float(now.min()))
    return lowest


def on_outcome(request: Request, method: Method, findings: Findings, lag: int) -> list[str]:
    """What a network says once."""
    warnings, rounds = [ROUNDED] * request.rounded_input, request.options.rounds
    if method.directed and method.weights.name != "metropolis":
        warnings.append(f"The method {method.name} splits evenly, and does not use --weights.")
    if not rounds or request.aggregate is None or not request.aggregate.averages:
        return warnings
    cautions = method.cautions(request.options, request.tracking)
    lowest = findings.lowest_eigenvalue
    if not cautions and lowest is not None and lowest < LOWEST_SAFE_EIGENVALUE:
        cautions.append(
            f"The map of --rounds {rounds} may have an eigenvalue as low as {lowest:.2f}, which "
            "can make an optimiser's loop diverge. In a loop, use net.mix(x, rounds=k, "
            "accelerate=True), which has none under 0."
        )
    if request.tracking and lag:
        cautions.append(
            f"With --agreement node, each step takes {rounds + 2 * lag:,} rounds, not {rounds:,}: "
            f"two floods of {counted(lag, 'hop')} find its bound."
        )
    return warnings + cautions


def on_keywords(request: Request, keywords: Mapping[str, object]) -> list[str]:
    """For the keywords of a call that make no difference to it."""
    call, used = "a fixed number of rounds", set(RUN_OPTIONS)
    if request.aggregate is None:
        call = "spectrum"
        used = {"tol", "max_rounds", "seed", "agreement", "power_rounds", "normalize_every"}
        if request.method.name in methods_for("gap"):
            used.add("method")
    elif not request.aggregate.averages:
        call, used = (
            f"a {request.aggregate.name}",
            {"tol", "atol", "agreement", "missing", "missing_value"},
        )
        if request.waits and request.options.agreement == "node":
            used |= {*FAULTS, "on_fault", "seed"}
    elif request.options.rounds is not None and not request.tracking:
        used -= {"tol", "atol"}
    ignored = [name for name, value in keywords.items() if value is not None and name not in used]
    return [f"{flag(name)} makes no difference to {call}. Leave it out." for name in ignored]


def on_absence(answer: Answer | None, tracking: bool) -> list[str]:
    """For steps, or for columns in some components, that have no reading."""
    if answer is None or answer.estimate is None:
        return []
    if tracking:
        absent, what = answer.reasons == Reason.NO_READING, "step"
    else:
        absent, what = np.isnan(answer.estimate).any(axis=1), "component"
    count = f"{np.count_nonzero(absent):,} of {counted(len(absent), what)}"
    return [f"There is no reading in {count}."] * bool(absent.any())


def on_steps(uninformative: list[int], steps: int) -> str:
    return (
        f"In {len(uninformative):,} of {counted(steps, 'step')} the bound exceeds the spread of "
        f"the readings, first in step {uninformative[0] + 1:,}, so a node's own reading is as "
        "good. Give more --rounds, or leave it out."
    )
