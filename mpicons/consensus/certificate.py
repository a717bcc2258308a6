"""The certified bound on every node's error.

The sum is conserved, so the mean lies between the smallest and the largest value, and their
difference, the spread, bounds every error. To that is added an allowance for rounding.

Nodes work on (value · 2^−exponent − offset). The offset follows the agreed midrange, so rounding
shrinks along with the spread, and 1e9 + noise or 1e300 behave like any other data.
"""

from typing import NamedTuple

import numpy as np

from mpicons.arrays import Array, Flags, Floats, scale_in_place
from mpicons.consensus.agreement import split
from mpicons.consensus.rounding import EPSILON
from mpicons.consensus.state import Stateful
from mpicons.kernels.base import Kernel
from mpicons.kernels.block import Block

LARGEST = np.finfo(float).max
RECENTRE_AFTER = 16  # once the spread has shrunk this many times
GROWTH_LIMIT = 1e6


def tolerated(reference: Floats, tol: float, atol: float, exponent: Floats | int = 0) -> Floats:
    """The bound that counts as converged for values with these extremes, times 2^−exponent."""
    power = -np.asarray(exponent, np.int32)
    high, low = split(reference)
    ulp = np.spacing(np.minimum(np.maximum(abs(high), abs(low)), 1e308))
    relative = tol * (np.ldexp(high, power) - np.ldexp(low, power))
    return np.maximum(relative, np.ldexp(np.maximum(atol, 4 * ulp), power))


def half_ulp(extremes: Floats) -> Floats:
    """The most that turning numbers with these extremes into float64 can have moved any."""
    largest = np.minimum(np.maximum(*map(abs, split(extremes))), 1e308)
    return np.maximum(np.spacing(largest) / 2, 5e-324)


class Carry(NamedTuple):
    """What a kernel's values come with, each (components, k) and in the users' units."""

    offset: Floats
    """To be added to them, with `offset_rest`, which holds its lower bits."""
    offset_rest: Floats
    error: Floats
    """How far their mean may already have drifted."""


class Certificate(Stateful):
    """Every array is (components, k), and in the nodes' working units."""

    def start(self, kernel: Kernel, extremes: Floats, reference: Floats, carry: Carry) -> None:
        """Scale and centre a kernel whose values, in the users' units, have these agreed extremes.

        `reference` are the extremes of the values to be averaged, which the tolerance goes by.
        """
        self.reference = reference
        sizes = abs(np.stack([*split(extremes), *split(reference), carry.offset]))
        self.exponent = np.frexp(sizes.max(axis=0))[1]
        kernel.scale(-self.exponent)
        high, low, self.offset, self.offset_rest, error = np.ldexp(
            [*split(extremes), *carry], -self.exponent
        )
        self.centred_spread = self.spread = high - low
        given = np.subtract(*np.ldexp(split(reference), -self.exponent))
        self.first_spread = np.maximum(self.spread, given)
        self.middle = low + self.spread / 2
        self.drift = error + 2 * EPSILON * self.spread
        self._recentre(kernel, np.ones(high.shape, bool))
        self.size = self.spread / 2

    def aim(self, tol: float, atol: float) -> None:
        self._target = tolerated(self.reference, tol, atol, self.exponent)
        self._least_ulp = np.ldexp(5e-324, -self.exponent)

    def _recentre(self, kernel: Kernel, which: Flags) -> None:
        amount = np.where(which, self.middle, 0.0)
        kernel.shift(amount)
        total = self.offset + amount
        part = total - self.offset  # two-sum: keep what the addition rounds away
        self.offset_rest = self.offset_rest + ((self.offset - (total - part)) + (amount - part))
        self.offset = total
        self.middle = self.middle - amount
        self.centred_spread = np.where(which, self.spread, self.centred_spread)

    def update(self, extremes: Floats, due: Flags, exposure: Floats) -> Flags:
        """Take in agreed extremes for the components that are due; return those that diverged.

        `exposure` says how many roundings' worth the mean may have moved since the last time.
        """
        high, low = split(extremes)
        spread = high - low
        diverged = due & ~(spread <= GROWTH_LIMIT * self.first_spread + self.drift).all(axis=1)
        keep = (due & ~diverged)[:, None]
        size = np.maximum(abs(high), abs(low))
        moved = EPSILON * exposure[:, None] * np.maximum(size, self.size)
        self.drift = np.where(keep, self.drift + moved, self.drift)
        self.spread = np.where(keep, spread, self.spread)
        self.middle = np.where(keep, low + spread / 2, self.middle)
        self.size = np.where(keep, size, self.size)
        return diverged

    def follow(self, kernel: Kernel, running: Flags) -> None:
        """Move the offset to the midrange wherever the spread has shrunk enough."""
        shrunk = running[:, None] & (self.spread * RECENTRE_AFTER < self.centred_spread)
        if shrunk.any():
            self._recentre(kernel, shrunk)
            self.size = np.where(shrunk, self.spread / 2, self.size)

    def at_risk(self) -> Flags:
        """The components where drift has used up a good part of some column's tolerance."""
        return np.asarray((self.drift * 8 > self._target).any(axis=1))

    def fall_back(self, which: Flags) -> None:
        """Speak again of the starting values, for components whose present ones are lost."""
        lost = which[:, None]
        high, low = np.ldexp(split(self.reference), -self.exponent)
        self.spread = np.where(lost, high - low, self.spread)
        self.offset = np.where(lost, low + (high - low) / 2, self.offset)
        self.offset_rest = np.where(lost, 0.0, self.offset_rest)
        self.middle = np.where(lost, 0.0, self.middle)

    def allowance(self) -> Floats:
        """For the drift of the mean, and for the addition that gives a node its final value."""
        ulp = np.maximum(
            np.spacing(abs(self.offset + self.middle) + self.spread / 2), self._least_ulp
        )
        return np.where(self.drift > 0, self.drift + 1.5 * ulp, 0.0)

    def verdict(self) -> tuple[Flags, Flags, Floats]:
        """Which columns are within tolerance, which can gain no more, and the spread to reach."""
        allowance = self.allowance()
        floor = allowance / 16
        within = self.spread + allowance <= self._target
        return within, within | (self.spread <= floor), np.maximum(self._target - allowance, floor)

    def in_users_units(self, lengths: Floats) -> Floats:
        """Rounded up where the result is too small for float64 to hold exactly."""
        scaled = np.ldexp(lengths, self.exponent)
        return np.where(np.ldexp(scaled, -self.exponent) < lengths, scaled + 5e-324, scaled)

    def bound(self) -> Floats:
        return self.in_users_units(self.spread + self.allowance())

    def estimate(self) -> Floats:
        return self._unscaled(self.offset + (self.offset_rest + self.middle), self.exponent)

    def _unscaled(self, values: Floats, exponent: Array) -> Floats:
        """In place. Values that overshoot the largest float are held there, nearer the mean."""
        scale_in_place(values, exponent)
        return values.clip(-LARGEST, LARGEST, out=values) if self.exponent.max() > 990 else values

    def values(self, block: Block, working: Floats) -> Floats:
        """Nodes' working values in the users' units."""
        values = working + block.at_nodes(self.offset_rest)
        values += block.at_nodes(self.offset)
        return self._unscaled(values, block.at_nodes(self.exponent))

    def leave(self, kernel: Kernel) -> Carry:
        """Unscale the kernel's state. It stays centred, so that nothing is rounded away."""
        kernel.scale(self.exponent)
        offset, rest, error = np.ldexp([self.offset, self.offset_rest, self.drift], self.exponent)
        return Carry(offset, rest, error + 4 * 5e-324)  # for underflow
