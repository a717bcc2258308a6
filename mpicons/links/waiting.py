"""Faults that nodes wait out. They change no value, only the slot in which it is heard.

What is sent from j to i in slot s is heard in slot s + d, for a delay d from 0 up, provided that j
is awake in s, the link is there and up in s, the message is not lost, and i is awake in s + d. Each
draw is a function of the seed, the slot, and the node or the link.
"""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Floats, Ints, run_numbers
from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError
from mpicons.kernels import clock
from mpicons.links.rates import rates_of
from mpicons.options import Options
from mpicons.wording import flag

if TYPE_CHECKING:
    from mpicons.kernels.clock_compiled import CompiledClock

LEAST_DELIVERY = 1e-5


class Radios:
    """The radios of one block. Slots count from the beginning of the network's first call."""

    def __init__(self, graph: DistributedGraph, options: Options) -> None:
        """Neighbor-collective."""
        self._block, self._seed = graph.block, options.seed
        self._loss = rates_of(graph, "packet_loss", options.packet_loss or 0.0)
        self._outage = rates_of(graph, "link_failure", options.link_failure or 0.0)
        self._sleep, self.delay = options.sleep or 0.0, options.delay or 0
        self.contacts = graph.contacts if options.contacts else None
        self.delivery = (1 - self._loss.worst) * (1 - self._outage.worst) * (1 - self._sleep) ** 2
        """The share of tries that get through, on the worst link that there could be."""
        if self.delivery < LEAST_DELIVERY:
            named = " and ".join(map(flag, options.given("packet_loss", "link_failure", "sleep")))
            raise InputError(
                f"With {named}, a link delivers one message in {1 / self.delivery:.2g}, which is "
                f"as good as never. Let it deliver one in {1 / LEAST_DELIVERY:,.0f}, or remove it."
            )

    def _stream(self, kind: int, ids: Array, chance: Floats | float) -> Array:
        words = seeded.draw(self._seed, seeded.Purpose.RADIO, ids, kind)
        stream = np.empty((3, len(ids)), np.uint32)
        stream[clock.OFFSET], stream[clock.MASK] = words.astype(np.uint32), words >> np.uint64(32)
        stream[clock.THRESHOLD] = chance * 2.0**32
        return stream

    def _asleep(self, ids: Ints) -> Array:
        return self._stream(clock.SENDER_ASLEEP, ids, self._sleep)

    def _hazards(self, receivers: Ints, senders: Ints, loss: Floats | float) -> clock.Hazards:
        streams = np.zeros((5, 3, len(senders)), np.uint32)  # unwritten pages cost no memory
        if self._loss.worst:
            ends = seeded.link_ids(receivers, senders)
            streams[clock.LOSS] = self._stream(clock.LOSS, ends, loss)
        if self._outage.worst:
            ends = seeded.link_ids(receivers, senders, two_way=True)
            streams[clock.OUTAGE] = self._stream(clock.OUTAGE, ends, self._outage.incoming)
        if self._sleep:
            streams[clock.SENDER_ASLEEP] = self._asleep(senders)
            streams[clock.RECEIVER_ASLEEP] = self._asleep(receivers)
        if self.delay:
            ends = seeded.link_ids(receivers, senders)
            streams[clock.DELAY] = self._stream(clock.DELAY, ends, 0.0)
        active = self._loss.worst, self._outage.worst, self._sleep, self._sleep, self.delay
        return clock.Hazards(streams, tuple(map(bool, active)), self.delay, self.contacts)

    @cached_property
    def incoming(self) -> clock.Hazards:
        here, there = self._block.link_ends()
        return self._hazards(here, there, self._loss.incoming)

    @cached_property
    def outgoing(self) -> clock.Hazards:
        """The same draws, as the sender meets them."""
        here, there = self._block.link_ends()
        return self._hazards(there, here, self._loss.outgoing)

    @cached_property
    def _rows(self) -> Ints:
        return run_numbers(self._block.indptr)

    @cached_property
    def _own_sleep(self) -> Array:
        return self._asleep(self._block.ids)

    @cached_property
    def _compiled_clock(self) -> "CompiledClock":
        from mpicons.kernels.clock_compiled import CompiledClock

        return CompiledClock(self._block, self.incoming)

    def heard(self, entries: Ints, since: Ints, outgoing: bool = False) -> Ints:
        """The first slot in which a message that is repeated on each entry gets through."""
        return clock.first_heard(self.outgoing if outgoing else self.incoming, entries, since)

    def tick(self, now: Ints, after: Ints, compiled: bool) -> None:
        """From the slot in which each local node has its value of one round, find the slot in which
        each owned node has that of the next.
        """
        if compiled and not self.contacts:
            self._compiled_clock.tick(now, after)
            return
        heard = self.heard(np.arange(len(self._rows)), now[self._block.columns])
        after[:] = now[: len(after)] + 1
        np.maximum.at(after, self._rows, heard + 1)

    def awake(self, since: Ints, until: Ints, compiled: bool = False) -> Ints:
        """How many slots of its span each owned node's radio is on."""
        if not self._sleep:
            return until - since
        if not compiled:
            return clock.awake_slots(self._own_sleep, since, until)
        from mpicons.kernels.clock_compiled import count_awake

        count = np.empty(len(since), np.int64)
        count_awake(self._own_sleep, since, until, count)
        return count

    def tries(self, entries: Ints, since: Ints, until: Ints) -> Ints:
        """How many slots of each span the entry's own node is awake and has that link."""
        contacts, stream = self.contacts, self._own_sleep[:, self._rows[entries]]
        if contacts:
            since, until = contacts.before(entries, since), contacts.before(entries, until)
        if not self._sleep:
            return until - since
        when = partial(contacts.slot_of, entries) if contacts else None
        return clock.awake_slots(stream, since, until, when)
