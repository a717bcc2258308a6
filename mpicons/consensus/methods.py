"""From options to a method: which kernel, which schedule, and how long to wait for progress."""

import numpy as np

from mpicons import theory
from mpicons.arrays import Floats
from mpicons.consensus.agreement import Agreement
from mpicons.consensus.auto import Memory
from mpicons.consensus.averaging import Method
from mpicons.consensus.links import LinkSchedule
from mpicons.consensus.options import Options
from mpicons.consensus.schedules import Chebyshev, Cycle, Schedule
from mpicons.setup.site import Site

DEFAULT_TAPS = 7


def filter_steps(site: Site, taps: int) -> dict[int, list[float]]:
    """Collective. Each component's polynomial filter, designed on rank 0, as a b for each root."""
    parts = site.gather_components()

    def design() -> dict[int, list[float]]:
        from mpicons.graph.polyfilter import filter_roots

        return {n: [1 / (1 - root) for root in filter_roots(rows, w, taps)] for n, rows, w in parts}

    return site.team.broadcast(site.team.on_root(design))


def _patience(site: Site, options: Options) -> Floats:
    """Several times what the slowest graph of each size needs to show some progress."""
    chance = options.link_failure or options.packet_loss or 0.0
    slowness = 1 / site.least_gap
    if options.method == "auto" and not chance:
        return 1000 + 8 * np.sqrt(slowness)
    return (1000 + slowness / 8) / (1 - chance)


def choose_method(
    site: Site,
    options: Options,
    gaps: Floats | None,
    memory: Memory,
    agreement: Agreement,
    steps: dict[int, list[float]] | None,
    tracking: bool,
    rounded_input: bool,
) -> Method:
    """`gaps` are given or estimated; two-tap needs them, and so does `auto` for fixed rounds."""
    name, chance = options.method, options.link_failure or 0.0

    def schedule(component: int) -> Schedule:
        gap, low = None if gaps is None else float(gaps[component]), float(site.low[component])
        if name in ("plain", "push-sum") or site.sizes[component] == 1:
            return Cycle([0.0], [1.0])
        if steps is not None:
            return Cycle([0.0] * len(steps[component]), steps[component])
        if chance:
            lazy = low < -0.95 or options.rounds is not None  # fixed rounds cannot back off later
            return LinkSchedule(chance, gap or 0.5, options.predictor, name == "auto", lazy)
        if gap is not None and name == "auto" and options.rounds is None:
            gap = max(gap, float(site.least_gap[component]))  # too small a guess is never mended
        if gap is None or (name == "auto" and options.rounds is None):
            return memory.schedule(component, low, gap, agreement.delay)
        if name == "two-tap":
            _, _, a, b = theory.two_tap(gap, options.predictor)
        elif tracking:  # momentum runs on from step to step, so the coefficients must not restart
            a, b = theory.heavy_ball(min(gap, 1 - low), low)
        else:
            return Chebyshev(gap, low)
        return Cycle([a], [b], gap)

    kernel = ("links", chance) if chance else ("two-tap", 0.0)
    if name == "push-sum":
        kernel = "push-sum", options.packet_loss or 0.0
    has_momentum = name in ("auto", "two-tap") and not chance
    patience = _patience(site, options)
    return Method(kernel, schedule, patience, has_momentum and not tracking, rounded_input)
