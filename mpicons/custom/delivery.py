"""Which of a custom method's messages arrive, and when, where nodes do not wait for them."""

import numpy as np

from mpicons import seeded
from mpicons.arrays import Array, Flags, Floats
from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError
from mpicons.links import LINK_MODELS
from mpicons.links.base import LinkModel
from mpicons.options import Options

_MOST_IN_FLIGHT = 2**27  # numbers, on the average rank
_SLEEP, _DELAY = 100, 101  # streams of `Purpose.RADIO` that the waiting radios do not use


def unit_draws(keys: Array, clock: int, count: int = 0) -> Floats:
    """A number in [0, 1) for each key, for this round and this draw in it."""
    salt = (clock * int(seeded.GOLDEN) + count * int(seeded.FIRST_FACTOR)) % 2**64
    return (seeded.mix(keys + np.uint64(salt)) >> np.uint64(11)) * 2.0**-53


class Delivery:
    """Any mix of faults. All the exchanges of one round meet the same."""

    def __init__(self, graph: DistributedGraph, options: Options, first: LinkModel) -> None:
        """Neighbor-collective. `first` is the model of the first fault that has one."""
        self._graph, seed = graph, options.seed
        others = [name for name in options.given(*LINK_MODELS) if getattr(options, name)][1:]
        self._models = [first] + [
            LINK_MODELS[name].of(graph, getattr(options, name), (seed + at + 1) % 2**64)
            for at, name in enumerate(others)
        ]
        self._sleep, self.delay = options.sleep or 0.0, options.delay or 0
        here, there = graph.block.link_ends()
        self._sleepers = seeded.draw(seed, seeded.Purpose.RADIO, here, _SLEEP)
        link = seeded.link_ids(here, there)
        self._laggards = seeded.draw(seed, seeded.Purpose.RADIO, link, _DELAY)
        self._clock = 0
        self.awake: Flags | None = None
        """By entry, for its own node; and whether the link delivers. None if they all do."""
        self.up: Flags | None = None
        self.present: Flags | None = None
        """Under a trace of contacts, the links that there are to send on."""
        self.in_flight: dict[str, Floats] = {}
        """By entry, for each exchange of a round: the round in which the newest message heard was
        sent, and then a round and a message for each of the next `delay` + 1 rounds."""

    def begin_round(self, clock: int, compiled: bool) -> None:
        self._clock = clock
        drawn = [model.delivered(clock, 1, compiled)[0] for model in self._models]
        self.up = np.all(some, axis=0) if (some := [up for up in drawn if up.size]) else None
        for model, up in zip(self._models, drawn):
            if up.size and model.option == "contacts":
                self.present = up
        if self._sleep:
            self.awake = unit_draws(self._sleepers, clock) >= self._sleep

    def delayed(self, exchange: int, rows: Floats, sent: Flags) -> tuple[Floats, Flags]:
        """Put the messages on their way. Return those that come now, unless a newer one has."""
        (entries, width), span = rows.shape, self.delay + 1
        name, size = f"flight {exchange} {width}", span * (1 + width)
        if name not in self.in_flight:
            if size * 2 * self._graph.n_edges > _MOST_IN_FLIGHT * self._graph.workers.size:
                raise InputError(
                    f"The messages in flight under --delay {self.delay} would not fit in memory. "
                    "Give a shorter one, or let the nodes wait."
                )
            self.in_flight[name] = np.full((entries, 1 + size), -1.0)
        newest, queue = self.in_flight[name][:, 0], self.in_flight[name][:, 1:]
        queue = queue.reshape(entries, span, 1 + width)
        lateness = (unit_draws(self._laggards[sent], self._clock) * span).astype(np.int64)
        due = np.flatnonzero(sent), (self._clock + lateness) % span
        queue[*due, 0], queue[*due, 1:] = self._clock, rows[sent]
        coming = queue[:, self._clock % span].copy()
        queue[:, self._clock % span, 0] = -1.0
        arrived = coming[:, 0] > newest
        if self.awake is not None:
            arrived &= self.awake
        newest[arrived] = coming[arrived, 0]
        return coming[:, 1:], arrived
