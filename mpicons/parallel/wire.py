"""A private line to the neighbour ranks, on which each message says what it is.

In a round, a rank's first message to a neighbour is a *header*, with the rows too if they are few.
It always fits the neighbour's inbox, whatever that expects. Other rows follow under a tag made
from the header, so they can only land in a buffer that was planned for them.
"""

import os
import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from mpicons.arrays import Array
from mpicons.parallel.team import Team
from mpicons.parallel.world import mpi

CALL, SIGNATURE, FOLLOWING = range(3)  # the header's 64-bit words; then text, for error messages
TEXT_START, HEADER_BYTES = 24, 128
SHORT_BYTES = 2**14  # the most that shares a message with a header
HEADER_TAG = 0

_abandoned: list[object] = []


class Inbox(NamedTuple):
    data: Array
    words: memoryview
    request: Any


class Wire:
    def __init__(self, team: Team) -> None:
        """Collective."""
        self.comm: Any = team.comm.Dup() if team.size > 1 else None
        self.call: int = max(team.allgather(time.time_ns()))
        """The number of the latest call, which every rank counts for itself. MPI may hand a new
        communicator the unread messages of a freed one, so no two wires count from the same."""
        self._tags: int = mpi().COMM_WORLD.Get_attr(mpi().TAG_UB) or 32767
        self._inboxes: dict[int, Inbox] = {}
        self._spare: defaultdict[int, list[Array]] = defaultdict(list)
        self._clean = True

    def inbox(self, rank: int) -> Inbox:
        if rank not in self._inboxes:
            data = np.zeros(HEADER_BYTES + SHORT_BYTES, np.uint8)
            request = self.comm.Recv_init(data, rank, HEADER_TAG)
            self._inboxes[rank] = Inbox(data, data.data.cast("q"), request)
        return self._inboxes[rank]

    def next_call(self) -> int:
        self.call += 1
        return self.call

    def tag(self, call: int, signature: int) -> int:
        return 1 + (signature + call) % self._tags

    def borrow(self, size: int) -> Array:
        """At least so many bytes, which are likely to be in the cache."""
        size = 1 << size.bit_length()  # few sizes to keep; pages never written cost nothing
        return self._spare[size].pop() if self._spare[size] else np.empty(size, np.uint8)

    def give_back(self, buffer: Array) -> None:
        self._spare[len(buffer)].append(buffer)

    def discard(self, rank: int) -> str:
        """Take in and drop all that follows the header in this rank's inbox; return its text."""
        data, words, _ = self.inbox(rank)
        tag, status = self.tag(words[CALL], words[SIGNATURE]), mpi().Status()
        for _ in range(words[FOLLOWING]):
            while not self.comm.Iprobe(rank, tag, status):
                os.sched_yield()
            self.comm.Recv(np.empty(status.Get_count(), np.uint8), rank, tag)
        return data[TEXT_START:HEADER_BYTES].tobytes().rstrip(b"\0").decode(errors="ignore")

    def abandon(self, unfinished: object) -> None:
        """Keep buffers that MPI may yet use, and the communicator, lest a new one get its mail."""
        _abandoned.append((self, unfinished))
        self._clean = False

    def close(self) -> None:
        self._spare.clear()
        if not mpi().Is_finalized():
            while self._inboxes:
                self._inboxes.popitem()[1].request.Free()
            if self.comm and self._clean:
                self.comm.Free()
