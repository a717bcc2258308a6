"""The compiled twin of `clock.py`."""

from functools import cache
from typing import Any

import numpy as np

from mpicons.arrays import Array, Ints
from mpicons.kernels.clock import (
    DELAY,
    FACTORS,
    LOSS,
    MASK,
    NEVER,
    OFFSET,
    OUTAGE,
    RECEIVER_ASLEEP,
    SENDER_ASLEEP,
    THRESHOLD,
)
from mpicons.kernels.jit import compiled, inline

CHUNK = 1024  # entries that try in lockstep, which the compiler turns into vectors
_STRAGGLERS = 48  # once under one in so many of them is left, each goes on alone
_LOST = 2**30
_word, _at = np.uint32, np.uint64


@inline
def _draw(offset: Any, mask: Any, slot: Any) -> Any:
    z = _word(_word(slot) * FACTORS[0] + offset)
    z = _word(_word(z ^ z >> _word(16)) * FACTORS[1])
    return _word(_word(z ^ z >> _word(15) ^ mask) * FACTORS[2])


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


@inline
def _next_contact(trace: Any, entry: Any, slot: int) -> int:
    starts, slots, period = trace
    if period == 0:
        return slot
    lap, low, high = slot - slot % period, starts[entry], starts[entry + _at(1)]
    if lap + slots[high - 1] < slot:
        return int(lap + period + slots[low])
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if lap + slots[middle] < slot else (low, middle)
    return int(lap + slots[low])


@cache
def ticker(active: tuple[bool, ...]) -> Any:
    """One round of the clock: `after` gets the first slot in which each node has the next value."""

    def tick(
        rows: Array,
        columns: Array,
        streams: Array,
        delay: int,
        starts: Ints,
        slots: Ints,
        period: int,
        scratch: Array,
        now: Ints,
        after: Ints,
    ) -> None:
        since, wait, trace = scratch[0], scratch[1], (starts, slots, period)
        for node in range(len(after)):
            after[node] = now[node] + 1
        for start in range(0, len(columns), CHUNK):
            first, count = _at(start), _at(min(CHUNK, len(columns) - start))
            for item in range(count):
                since[item], wait[item] = now[_word(columns[first + item])], _LOST
            tries, left = _word(0), _word(count)
            while period == 0 and left * _STRAGGLERS > count:
                left = _word(0)
                for item in range(count):
                    late = _lateness(streams, active, delay, first + item, since[item] + tries)
                    least = min(wait[item], _word(tries + late))
                    wait[item] = least
                    left = _word(left + _word(least > _word(tries + 1)))
                tries = _word(tries + 1)
            for item in range(count):
                entry = first + item
                began = now[_word(columns[entry])]
                heard = began + wait[item]
                if wait[item] > tries:
                    heard = NEVER if wait[item] == _LOST else heard
                    slot = _next_contact(trace, entry, began + tries)
                    while slot < heard:
                        late = _lateness(streams, active, delay, entry, slot)
                        heard = heard if late == _LOST else min(heard, slot + late)
                        slot = _next_contact(trace, entry, slot + 1)
                row = _word(rows[entry])
                after[row] = max(after[row], heard + 1)

    return compiled(
        "void(int32[::1], int32[::1], uint32[:, :, ::1], int64, int64[::1], int64[::1], int64,"
        " uint32[:, ::1], int64[::1], int64[::1])"
    )(tick)


@compiled("void(uint32[:, ::1], int64[::1], int64[::1], int64[::1])")
def count_awake(stream: Array, since: Ints, until: Ints, count: Ints) -> None:
    for node in range(len(count)):
        offset, mask, threshold = stream[OFFSET, node], stream[MASK, node], stream[THRESHOLD, node]
        awake = 0
        for slot in range(since[node], until[node]):
            awake += _draw(offset, mask, slot) >= threshold
        count[node] = awake
