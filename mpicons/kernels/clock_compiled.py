"""The compiled twin of `clock.py`."""

from functools import cache, partial
from typing import Any

import numpy as np

from mpicons.arrays import Array, Ints, offsets, pick_runs, run_numbers
from mpicons.graph.block import Block
from mpicons.kernels.clock import (
    DELAY,
    FACTORS,
    LOSS,
    MASK,
    OFFSET,
    OUTAGE,
    RECEIVER_ASLEEP,
    SENDER_ASLEEP,
    THRESHOLD,
    Hazards,
)
from mpicons.kernels.jit import compiled, inline

GROUP = 128  # nodes whose links try in lockstep, which the compiler turns into vectors
_LOST = 2**30
_word, _at = np.uint32, np.uint64


@inline
def _draw(offset: Any, mask: Any, slot: Any) -> Any:
    z = _word(_word(slot) + offset)
    z = _word(_word(z ^ z >> _word(16)) * FACTORS[0])
    return _word(_word(z ^ z >> _word(15) ^ mask) * FACTORS[1])


@inline
def _strikes(streams: Array, kind: int, entry: Any, slot: Any) -> Any:
    draw = _draw(streams[kind, OFFSET, entry], streams[kind, MASK, entry], slot)
    return draw < streams[kind, THRESHOLD, entry]


@inline
def _lateness(streams: Array, active: Any, delay: int, entry: Any, slot: Any) -> Any:
    """The delay of what is sent in this slot, or `_LOST`."""
    late, failed = _word(0), False
    if active[DELAY]:
        draw = _draw(streams[DELAY, OFFSET, entry], streams[DELAY, MASK, entry], slot)
        late = _word(_at(draw) * _at(_word(delay + 1)) >> _at(32))
    if active[LOSS]:
        failed |= _strikes(streams, LOSS, entry, slot)
    if active[OUTAGE]:
        failed |= _strikes(streams, OUTAGE, entry, slot)
    if active[SENDER_ASLEEP]:
        failed |= _strikes(streams, SENDER_ASLEEP, entry, slot)
        failed |= _strikes(streams, RECEIVER_ASLEEP, entry, _word(slot) + late)
    return _word(_LOST) if failed else late


@cache
def _ticker(active: tuple[bool, ...]) -> Any:
    def tick(
        nodes: Array,
        steps: Array,
        senders: Array,
        streams: Array,
        delay: int,
        scratch: Array,
        now: Ints,
        after: Ints,
    ) -> None:
        """Neighbours' clocks are close, so their low 32 bits are enough."""
        own, behind, since, wait = scratch[0], scratch[1], scratch[2], scratch[3]
        for group in range(0, len(nodes), GROUP):
            members = nodes[group : group + GROUP]
            for lane in range(len(members)):
                own[lane], behind[lane] = now[_word(members[lane])], 0
            step = steps[group // GROUP]
            while step < steps[group // GROUP + 1]:
                lanes = senders[step]
                first, step = step + 1, step + 1 + lanes
                for lane in range(lanes):
                    since[lane] = now[_word(senders[_at(first + lane)])]
                for lane in range(lanes):
                    wait[lane] = _LOST
                turn, longest = np.int32(0), np.int32(_LOST)
                while longest > turn:  # a later try may still overtake
                    longest = np.int32(0)
                    for lane in range(lanes):
                        slot = since[lane] + turn
                        late = _lateness(streams, active, delay, _at(first + lane), slot)
                        wait[lane] = least = min(wait[lane], np.int32(turn + late))
                        longest = max(longest, least)
                    turn = np.int32(turn + 1)
                for lane in range(lanes):
                    behind[lane] = max(behind[lane], np.int32(since[lane] - own[lane] + wait[lane]))
            for lane in range(len(members)):
                after[_word(members[lane])] = now[_word(members[lane])] + behind[lane] + 1

    return compiled(
        "void(int32[::1], int64[::1], int32[::1], uint32[:, :, ::1], int64, int32[:, ::1],"
        " int64[::1], int64[::1])"
    )(tick)


class CompiledClock:
    """For links that are always there. Nodes are sorted by degree and cut into groups. A *step* of
    a group is one link of each member that has so many; it is stored as its length and its entries.
    """

    def __init__(self, block: Block, hazards: Hazards) -> None:
        nodes = np.argsort(-np.diff(block.indptr), kind="stable")
        indptr, entries = pick_runs(block.indptr, nodes)
        place = run_numbers(indptr)
        first_steps = offsets(np.diff(indptr)[::GROUP])
        step = first_steps[place // GROUP] + (np.arange(len(place)) - indptr[place])
        lanes = np.bincount(step, minlength=first_steps[-1])
        starts = offsets(lanes + 1)
        stored_at = starts[step] + 1 + place % GROUP
        senders = np.empty(starts[-1], np.int32)
        senders[starts[:-1]], senders[stored_at] = lanes, block.columns[entries]
        streams = np.zeros((*hazards.streams.shape[:2], len(senders)), np.uint32)
        for kind in np.flatnonzero(hazards.active):
            streams[kind][:, stored_at] = hazards.streams[kind][:, entries]
        layout = nodes.astype(np.int32), starts[first_steps], senders, streams, hazards.delay
        self.tick = partial(_ticker(hazards.active), *layout, np.empty((4, GROUP), np.int32))
        """See `Radios.tick`."""


@compiled("void(uint32[:, ::1], int64[::1], int64[::1], int64[::1])")
def count_awake(stream: Array, since: Ints, until: Ints, count: Ints) -> None:
    for node in range(len(count)):
        offset, mask, threshold = stream[OFFSET, node], stream[MASK, node], stream[THRESHOLD, node]
        awake = 0
        for slot in range(since[node], until[node]):
            awake += _draw(offset, mask, slot) >= threshold
        count[node] = awake
