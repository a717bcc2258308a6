"""Faults that strike each link in each round with its own chance, independently."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Flags, Ints
from mpicons.links.base import Fault, LinkModel


def _draws(keys: Array, thresholds: Array, first_round: int, rounds: int, compiled: bool) -> Flags:
    salts = np.arange(first_round, first_round + rounds, dtype=np.uint64) * seeded.GOLDEN
    if not compiled:
        return seeded.mix(salts[:, None] + keys) >= thresholds
    from mpicons.kernels.faults_compiled import draws_reach

    delivered = np.empty((rounds, len(keys)), bool)
    draws_reach(salts, keys, thresholds, delivered)
    return delivered


class _Independent(LinkModel):
    @cached_property
    def _keys(self) -> Array:
        link = seeded.link_ids(*self.block.link_ends(), two_way=self.fault is Fault.LINK_DOWN)
        return seeded.draw(self.seed, seeded.Purpose.FAULTS, link)

    @cached_property
    def _thresholds(self) -> Array:
        chance = self.rates.incoming if self.rates else self.chance
        return np.full(len(self._keys), chance * 2.0**64).astype(np.uint64)

    def delivered(self, first_round: int, rounds: int, compiled: bool) -> Flags:
        return _draws(self._keys, self._thresholds, first_round, rounds, compiled)

    def in_order(self, entries: Ints) -> Callable[[int, int, bool], Flags]:
        return partial(_draws, self._keys[entries], self._thresholds[entries])


class FailingLinks(_Independent):
    option = "link_failure"
    fault = Fault.LINK_DOWN


class LostMessages(_Independent):
    option = "packet_loss"
    fault = Fault.MESSAGE_LOST
