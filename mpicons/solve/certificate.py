"""The certified bound on every node's error.

The sum is conserved, so the mean lies between the smallest and the largest value, and their
difference, the spread, bounds every error. To that is added an allowance for rounding.

Nodes work on (value · 2^−exponent − offset). The offset follows the agreed midrange, so rounding
shrinks along with the spread, and 1e9 + noise or 1e300 behave like any other data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpicons.aggregates.base import Readout
from mpicons.aggregates.tolerance import scaled_up, tolerated
from mpicons.arrays import EPSILON, Array, Flags, Floats, scale_in_place, some, split_signs
from mpicons.graph.block import Block
from mpicons.options import Options

LARGEST = np.finfo(float).max
RECENTRE_AFTER = 16  # once the spread has shrunk this many times
GROWTH_LIMIT = 1e6


class Centring(NamedTuple):
    """What centred values come with, each (components, k) and in the users' units."""

    offset: Floats
    """To be added to them, with `offset_rest`, which holds its lower bits."""
    offset_rest: Floats
    drift: Floats
    """How far their mean may already be from the true one."""


class Verdict(NamedTuple):
    """Each is (components, k)."""

    spread: Floats
    wanted: Floats
    """The spread to reach."""
    unit: Floats
    """Against which progress is measured: the same, unless that changes as the run goes on."""
    within: Flags
    """The bound is within the tolerance."""
    spent: Flags
    """It is, or more rounds would gain nothing."""


@dataclass
class CertificateState:
    """Each is (components, k), and in the nodes' working units."""

    reference: Floats
    """The extremes of the values to be averaged, in the users' units. `tol` goes by them."""
    exponent: Array
    offset: Floats
    offset_rest: Floats
    middle: Floats
    spread: Floats
    first_spread: Floats
    centred_spread: Floats
    """At the last recentring."""
    size: Floats
    drift: Floats

    @classmethod
    def first(
        cls, extremes: Floats, reference: Floats, centring: Centring, centred: bool
    ) -> "CertificateState":
        """For values that, in the users' units, have these extremes, and are to be `centred`."""
        sizes = abs(np.stack([*split_signs(extremes), *split_signs(reference), centring.offset]))
        exponent = np.frexp(sizes.max(axis=0))[1]
        high, low, offset, rest, drift = np.ldexp([*split_signs(extremes), *centring], -exponent)
        spread = high - low
        given = np.subtract(*np.ldexp(split_signs(reference), -exponent))
        return cls(
            reference,
            exponent,
            offset,
            rest,
            middle=low + spread / 2,
            spread=spread,
            first_spread=np.maximum(spread, given),
            centred_spread=spread,
            size=spread / 2 * centred,
            drift=drift + (2 * EPSILON * spread if centred else np.sign(spread) * 1e-300),
        )


class Certificate:
    """It sees agreed extremes alone, and says by how much the values should be moved."""

    def __init__(self, state: CertificateState, options: Options, readout: Readout | None) -> None:
        """A `readout` sets the targets in the place of the options."""
        self.state, self._readout = state, readout
        self._target = np.zeros(state.spread.shape)
        if readout is None:
            self._target = tolerated(state.reference, options, state.exponent)
        self._least_ulp = np.ldexp(5e-324, -state.exponent)

    def recentre(self, which: Flags) -> Floats:
        """Move these columns' offsets to the midrange; return what to subtract from the values."""
        state = self.state
        amount = np.where(which, state.middle, 0.0)
        total = state.offset + amount
        part = total - state.offset  # two-sum: keep what the addition rounds away
        state.offset_rest = state.offset_rest + ((state.offset - (total - part)) + (amount - part))
        state.offset = total
        state.middle = state.middle - amount
        state.centred_spread = np.where(which, state.spread, state.centred_spread)
        state.size = np.where(which, state.spread / 2, state.size)
        return amount

    def shrunk(self) -> Flags:
        """The columns that it is time to recentre."""
        state = self.state
        # Under unequal masses, the midrange may lie far from where most of the mass is.
        near = state.spread <= 4 * state.size
        return near & (state.spread * RECENTRE_AFTER < state.centred_spread)

    def update(self, extremes: Floats, due: Flags, roundings: Floats, size: Floats | None) -> Flags:
        """Take in agreed extremes for the components that are due; return those that diverged.

        `roundings` says how many roundings' worth the mean may have moved since the last time.
        Under unequal masses they go by a `size` of their own, and light nodes may swing far out.
        """
        state = self.state
        high, low = split_signs(extremes)
        spread = high - low
        limit = GROWTH_LIMIT if size is None else GROWTH_LIMIT**3
        sound = spread <= limit * state.first_spread + state.drift
        diverged = due & ~sound.all(axis=1) if some(~sound) else np.zeros(len(due), bool)
        size = np.maximum(abs(high), abs(low)) if size is None else size
        moved = EPSILON * roundings[:, None] * np.maximum(size, state.size)
        found = [state.drift + moved, spread, low + spread / 2, size]
        if some(unheard := diverged | ~due):
            before = state.drift, state.spread, state.middle, state.size
            found = [np.where(unheard[:, None], *pair) for pair in zip(before, found)]
        state.drift, state.spread, state.middle, state.size = found
        return diverged

    def at_risk(self, among: Flags) -> list[int]:
        """The components where drift has used up a good part of some column's tolerance."""
        risky = self.state.drift * 8 > self._target
        return np.flatnonzero(among & risky.any(axis=1)).tolist() if some(risky) else []

    def room(self) -> Floats:
        """For each component, the roundings at its present size that would use up the tolerance."""
        state = self.state
        room = np.full(state.size.shape, np.inf)
        np.divide(self._target - state.drift, EPSILON * state.size, room, where=state.size > 0)
        return np.asarray(room.min(axis=1))

    def fall_back(self, which: Flags) -> None:
        """Speak again of the starting values, for components whose present ones are lost."""
        state, lost = self.state, which[:, None]
        high, low = np.ldexp(split_signs(state.reference), -state.exponent)
        state.spread = np.where(lost, high - low, state.spread)
        state.offset = np.where(lost, low + (high - low) / 2, state.offset)
        state.offset_rest = np.where(lost, 0.0, state.offset_rest)
        state.middle = np.where(lost, 0.0, state.middle)

    def _allowance(self) -> Floats:
        """For the drift of the mean, and for the addition that gives a node its final value."""
        state = self.state
        largest = abs(state.offset + state.middle) + state.spread / 2
        ulp = np.maximum(np.spacing(largest), self._least_ulp)
        return np.where(state.drift > 0, state.drift + 1.5 * ulp, 0.0)

    def verdict(self) -> Verdict:
        spread, allowance = self.state.spread, self._allowance()
        if self._readout:
            targets = self._readout.targets(self.estimate(), self.bound())
            self._target = np.ldexp(targets, -self.state.exponent)
        floor = allowance / 16
        within = spread + allowance <= self._target
        wanted = np.maximum(self._target - allowance, floor)
        unit = wanted
        if self._readout:
            unit = self.state.first_spread
            wanted = np.minimum(wanted, unit)
        return Verdict(spread, wanted, unit, within, spent=within | (spread <= floor))

    def in_users_units(self, lengths: Floats) -> Floats:
        return scaled_up(lengths, self.state.exponent)

    def bound(self) -> Floats:
        return self.in_users_units(self.state.spread + self._allowance())

    def estimate(self) -> Floats:
        state = self.state
        return self._unscaled(state.offset + (state.offset_rest + state.middle), state.exponent)

    def _unscaled(self, values: Floats, exponent: Array) -> Floats:
        """In place. Values that overshoot the largest float are held there, nearer the mean."""
        scale_in_place(values, exponent)
        if self.state.exponent.max() > 990:
            values.clip(-LARGEST, LARGEST, out=values)
        return values

    def values(self, block: Block, working: Floats) -> Floats:
        """Nodes' working values in the users' units."""
        values = working + block.at_nodes(self.state.offset_rest)
        values += block.at_nodes(self.state.offset)
        return self._unscaled(values, block.at_nodes(self.state.exponent))

    def centring(self) -> Centring:
        state = self.state
        offset, rest, drift = np.ldexp(
            [state.offset, state.offset_rest, state.drift], state.exponent
        )
        return Centring(offset, rest, drift + 4 * 5e-324)  # for underflow
