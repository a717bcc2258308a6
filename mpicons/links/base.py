"""What a link model offers. As it stands, it is a perfect network."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from mpicons.arrays import Flags
from mpicons.graph.block import Block


class Fault(Enum):
    """What a method must bear to run under a link model."""

    LINK_DOWN = auto()
    """The link fails in both directions at once, and both ends know."""
    MESSAGE_LOST = auto()
    """One direction fails, unknown to the sender."""


@dataclass(frozen=True)
class LinkModel:
    option: ClassVar[str]
    fault: ClassVar[Fault]

    block: Block
    chance: float
    """The share of messages that do not arrive, in the long run."""
    seed: int

    def delivered(self, first_round: int, rounds: int, compiled: bool) -> Flags:
        """(rounds, entries): whether each neighbour's message arrives. Empty if they all do.

        It may depend on the seed, global ids and the round, and so not on the partition.
        `compiled` says that Numba is loaded.
        """
        return np.empty((rounds, 0), bool)
