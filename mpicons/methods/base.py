"""What a method says of itself. The defaults are those of a symmetric method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mpicons import theory
from mpicons.arrays import Floats
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights
from mpicons.kernels.base import Update
from mpicons.kernels.choice import two_tap_kernel
from mpicons.links.base import Fault, LinkModel
from mpicons.methods.estimates import Estimate, FilteredIteration
from mpicons.methods.schedules import Schedule
from mpicons.options import Options
from mpicons.rounds.task import Task


@dataclass(frozen=True)
class Setting:
    """What a method is told of one call."""

    options: Options
    links: LinkModel
    gaps: Floats | None
    """Each component's, if it was given or the method needs it."""
    tracking: bool

    @property
    def headroom(self) -> float:
        return theory.headroom(self.options.short_bits)

    def gap(self, component: int) -> float | None:
        return None if self.gaps is None else float(self.gaps[component])


@dataclass
class MemoryState:
    gaps: dict[str, list[float]] = field(default_factory=dict)
    """By component, the gaps on which the last calls ended."""


class Method(ABC):
    """One is made for each network that uses it, so it may remember things from call to call."""

    name: ClassVar[str]
    summary: ClassVar[str]
    tunings: ClassVar[tuple[str, ...]] = ()
    """The options that it takes and other methods may not."""
    bears: ClassVar[tuple[Fault, ...]] = ()
    """Without waiting for what is missing."""
    can_wait: ClassVar[bool] = True
    directed: ClassVar[bool] = False
    """It keeps the direction of links, and does not use W."""
    central: ClassVar[bool] = False
    """One rank prepares it from the whole graph, at a cost that no round counts."""
    momentum: ClassVar[bool] = False
    """It keeps momentum at the nodes, which may move to the links."""
    learns: ClassVar[bool] = False
    """It finds the gap as it averages, so a given one is only a first guess."""
    masses: ClassVar[bool] = False
    """It can run where nodes have unequal masses, as under funnel weights."""
    custom: ClassVar[bool] = False
    """It stands for a `mpicons.Method`, which may lose the sum: see `custom.py`."""
    direct: ClassVar[type[Task] | None] = None
    """A task that gives an exact `answer()` in `direct_rounds()`, in the place of a schedule."""
    estimate: ClassVar[type[Estimate]] = FilteredIteration

    def __init__(self, graph: DistributedGraph, weights: Weights) -> None:
        self.graph = graph
        self.weights = weights
        self.memory = MemoryState()

    def prepare(self, options: Options) -> None:  # noqa: B027
        """Collective over the workers, before the rounds of each call."""

    def setup_rounds(self) -> int:
        """What the nodes spend once, before the first call."""
        return self.weights.funnel.setup_rounds if self.weights.funnel else 0

    def direct_rounds(self) -> int:
        return 0

    def needs_gap(self, options: Options) -> bool:
        return False

    def update(self, links: LinkModel) -> Update:
        return links.update if links.chance else two_tap_kernel

    @abstractmethod
    def schedule(self, setting: Setting, component: int, lag: int) -> Schedule:
        """A new one, for a component that has an edge. Checks come `lag` rounds late."""

    def learn(self, component: int, converged: Schedule) -> None:  # noqa: B027
        """Called for a component that converged with no gap given."""

    def patience(self, links: LinkModel) -> Floats:
        """For each component, the rounds without progress that count as a stall: several times
        what the slowest graph of its size needs.
        """
        return (1000 + 1 / self.weights.least_gap / 8) / (1 - links.worst_chance)

    def roundings(self, component: int, rounds: int, lag: int, amplification: float) -> float:
        """How many roundings' worth the mean is taken to drift. This is a model, not a proof.

        A round rounds each value about once, more if the mean degree is high, and momentum
        multiplies the error by up to `amplification`. Errors mostly cancel over nodes and rounds;
        allowing for one in 32 not to is about ten times the worst drift measured.
        """
        crowding = max(1.0, self.graph.mean_degree[component] / 32)
        if self.weights.funnel:  # a hub may have half of the mass
            crowding = max(2.0, self.graph.max_degree[component] / 8)
        return (rounds * (3 + amplification / 32) + 4 * amplification) * crowding

    def error_of_change(self, setting: Setting, moved: Floats, ulp: Floats, age: Floats) -> Floats:
        """How far the mean may drift when readings move by up to `moved`, and the state, now `age`
        rounds old, has this `ulp`. The two taps round differently, and momentum carries that on.
        """
        gains = np.ones(len(moved))
        for component in np.flatnonzero(self.graph.sizes > 1).tolist():
            gains[component] = self.schedule(setting, component, 0).amplification()
        return np.spacing(moved) + ulp * gains[:, None]

    def may_blow_up(self, links: LinkModel) -> bool:
        """Whether rounds that nothing checks could take the values far apart."""
        return bool(links.chance) or not self.weights.stochastic

    def cautions(self, options: Options, tracking: bool) -> list[str]:
        """Warnings about a fixed number of rounds."""
        return []

    @classmethod
    def limiting_rate(cls, options: Options, gap: float, low: float) -> float | None:
        """The powers of e a round by which the slowest mode shrinks, where theory gives them."""
        return None
