"""Telling the user of a much faster way to the same answer.

Under faults, the gap is worked back from the rounds that the run took, and then forwards to the
slots of the other modes. These are rough models of the slowest mode.
"""

import math
from collections.abc import Callable

from mpicons import theory
from mpicons.internal import InternalNetwork
from mpicons.links import FAULTS
from mpicons.links.rates import rates_of
from mpicons.methods import METHODS, SELECTIVE, waits
from mpicons.options import Options
from mpicons.results import Result

LONG_RUN = 2000
WORTH_SAYING = 1.5


def _solve(rising: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    for _ in range(50):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if rising(middle) < wanted else (low, middle)
    return high


def slots_a_round(chance: float, degree: float) -> float:
    """For nodes that wait. The slowest chain of messages is as unlikely as chains are many."""

    def surprise(slots: float) -> float:
        tries = (slots - 1) * math.log((slots - 1) / (slots * chance))
        return tries - math.log(slots * (1 - chance))

    return _solve(surprise, 0.8 * math.log(max(degree, 1.8)), 1 / (1 - chance), 1e9)


def _skipping_rate(gap: float, chance: float) -> float:
    """A link forgets its momentum when it fails."""
    root = math.sqrt(gap * (1 - chance))
    return 2 * root * root / (1 + root) / (chance + 2 * root * (1 - chance))


def _other_mode(net: InternalNetwork, options: Options, result: Result, fault: str) -> str | None:
    """Neighbor-collective."""
    chance = rates_of(net.graph, fault, getattr(options, fault)).mean
    if chance < 1e-6 or (net.graph.one_way_links and not waits(options) and fault == "packet_loss"):
        return None
    low, way = float(net.weights.low.min()), -math.log(min(max(options.tol, 1e-15), 0.5))
    flooding = 2.5 * (result.diameter_bound or 0)
    degree = 2 * net.n_edges / net.n_nodes

    def waiting(gap: float) -> float:
        return theory.chebyshev_rate(gap, low)

    def going_on(gap: float) -> float:
        return _skipping_rate(gap, chance) if fault == "link_failure" else gap * (1 - chance)

    seen = way / max(1.0, result.rounds - result.estimation_rounds - flooding)
    gap = _solve(waiting if waits(options) else going_on, seen, theory.SMALLEST_GAP, 0.99)
    if waits(options):
        other = "--on-fault skip" if fault == "link_failure" else "--method push-sum"
        slots = way / going_on(gap) + flooding
    else:
        other = "--on-fault wait" if fault == "link_failure" else "--method auto, which waits,"
        if fault == "packet_loss":  # a hub slows Metropolis weights, and not push-sum
            gap *= min(1.0, 2 * (degree + 1) / (net.graph.max_degree.max() + 1))
        slots = ((way + 3) / waiting(gap) + flooding) * slots_a_round(chance, degree)
    if result.slots < WORTH_SAYING * slots:
        return None
    return f"{other} would probably take about {float(f'{slots:.2g}'):,.0f} slots"


def hint_lines(net: InternalNetwork, result: Result, averages: bool) -> list[tuple[str, str]]:
    """Neighbor-collective. `averages` says that the run was a single consensus."""
    options, hint = net.options, None
    usual = net.weights.name == "metropolis"
    faults = options.given(*FAULTS)
    if not options.given("method", *SELECTIVE):
        if usual and result.rounds >= LONG_RUN:
            hint = "--weights funnel usually takes about a third of the rounds"
    elif averages and faults in (["link_failure"], ["packet_loss"]) and result.converged:
        method = METHODS.get(result.method)
        comparable = method and (method.momentum or method.directed) and not options.short_bits
        if comparable and not net.weights.funnel:
            hint = _other_mode(net, options, result, faults[0])
    return [("hint", hint)] if hint else []
