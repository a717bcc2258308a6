"""What a link model offers. As it stands, it is a perfect network."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, Self

import numpy as np

from mpicons.arrays import Flags, Floats, Ints
from mpicons.distribute.graph import DistributedGraph
from mpicons.graph.block import Block
from mpicons.kernels.base import Batch, Update
from mpicons.kernels.faults import LinkMomentum
from mpicons.links.rates import Rates, rates_of


class Fault(Enum):
    """What a method must bear to run under a link model."""

    LINK_DOWN = auto()
    """The link fails in both directions at once, and both ends know."""
    MESSAGE_LOST = auto()
    """One direction fails, unknown to the sender."""
    MESSAGE_LATE = auto()
    ASLEEP = auto()
    """A node neither sends nor hears."""


@dataclass(frozen=True, eq=False)
class LinkModel:
    option: ClassVar[str]
    fault: ClassVar[Fault]

    block: Block
    chance: float
    """The share of messages that do not arrive, in the long run."""
    seed: int
    rates: Rates | None = None
    """By link, of which `chance` is the mean."""

    @classmethod
    def of(cls, graph: DistributedGraph, setting: Any, seed: int) -> Self:
        """Neighbor-collective. From the value of its option."""
        rates = rates_of(graph, cls.option, setting, one_way=cls.fault is Fault.MESSAGE_LOST)
        return cls(graph.block, rates.mean, seed, rates)

    @property
    def worst_chance(self) -> float:
        return self.rates.worst if self.rates else self.chance

    @property
    def update(self) -> Update:
        """For a symmetric method, if some messages do not arrive."""
        return LinkMomentum

    def own_batch(self, a: Floats, b: Floats, first_round: int, every: bool) -> Batch | None:
        """If its `update` has no use for flags: these rounds, as that takes them.

        Unless `every` one is wanted, it may leave out those in which nothing arrives.
        """
        return None

    def busy_rounds(self, rounds: int) -> int:
        """In how many of so many rounds a node's value can change, at most."""
        return rounds

    def delivered(self, first_round: int, rounds: int, compiled: bool) -> Flags:
        """(rounds, entries): whether each neighbour's message arrives. Empty if they all do.

        It may depend on the seed, global ids and the round, and so not on the partition.
        `compiled` says that Numba is loaded.
        """
        return np.empty((rounds, 0), bool)

    def in_order(self, entries: Ints) -> Callable[[int, int, bool], Flags]:
        """`delivered`, for a kernel that wants these entries."""

        def delivered(first_round: int, rounds: int, compiled: bool) -> Flags:
            flags = self.delivered(first_round, rounds, compiled)
            return flags.take(entries, axis=1) if flags.size else flags

        return delivered
