"""Rounds: one halo exchange and one update each, on whichever kernel suits the job."""

import math
import os
import time
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mpicons.arrays import Floats
from mpicons.errors import require_choice
from mpicons.kernels.availability import can_compile
from mpicons.kernels.base import Kernel
from mpicons.kernels.two_tap import TwoTapNumpy
from mpicons.setup.site import Site

if TYPE_CHECKING:
    from mpicons.kernels.layout import Layout

# Work is counted in entries updated by one rank. NumPy gets through this many in about the time
# that Numba takes to load, and its calls in one round cost about as much as the second figure.
BREAK_EVEN = 5e7
ROUND_OVERHEAD = 1000
# A network that is called this often is in a loop, which will go on many times as long again. But
# on a small block, a short call is spent on its checks, and compiling would gain it little.
LOOP_CALLS, LOOP_FORESIGHT, SMALL_BLOCK = 8, 10, 4000


def forced_kernel() -> str | None:
    """What this rank's environment asks for."""
    if choice := os.environ.get("MPICONS_KERNEL"):
        require_choice("MPICONS_KERNEL", choice, ("numpy", "numba"))
    return (choice or None) if can_compile() else "numpy"


def common_kernel(choices: list[str | None]) -> str | None:
    """All ranks must change kernel together, and NumPy is open to all."""
    return next((kernel for kernel in ("numpy", "numba") if kernel in choices), None)


class Rider(Protocol):
    """Something more that nodes tell their neighbours, in the same messages."""

    width: int

    def pack(self, messages: Floats) -> None: ...

    def step(self, ghosts: Floats) -> None: ...


class Mixer:
    """Owns the kernel. Both kinds give the same bits, so it may change kind between any rounds."""

    def __init__(self, site: Site, forced: str | None) -> None:
        self.site = site
        self.kernel: Kernel
        self.rider: Rider | None = None
        self.rounds = 0
        """In the current call, with those that only carry a flood."""
        self.earlier_rounds = 0
        """In the calls before it, so that each call meets new faults."""
        self.compile_seconds = 0.0
        self._forced = forced
        self.compiled = self._forced == "numba"
        self._work, self._calls = 0.0, 0
        self._layout: Layout | None = None
        self._wanted: tuple[str, int, float, int] | None = None
        self._entries = site.n_entries / site.team.size

    def begin_call(self) -> None:
        self.earlier_rounds += self.rounds
        self.rounds, self.compile_seconds, self.rider = 0, 0.0, None
        self._calls += 1
        if self._wanted and self._entries * self._wanted[1] < SMALL_BLOCK:
            self._work = 0.0

    def use(self, kind: str, columns: int, chance: float = 0.0, seed: int = 0) -> None:
        """Ready a `two-tap`, `links` or `push-sum` kernel, whose state the caller must set."""
        if self._wanted != (kind, columns, chance, seed):
            self._wanted = kind, columns, chance, seed
            typical_rounds = 10 * math.sqrt(self.site.sizes.max())  # as on a planar mesh
            self.compiled |= self._repays(self._entries * columns * typical_rounds)
            self._build()

    def _repays(self, work: float) -> bool:
        return self._forced is None and work > BREAK_EVEN

    def _build(self) -> None:
        assert self._wanted is not None
        kind, columns, chance, seed = self._wanted
        block, began = self.site.block, time.perf_counter()
        vars(self).pop("kernel", None)  # its memory can serve the new one
        if kind != "two-tap":
            from mpicons.kernels.faults import LinkMomentum, PushSum

            faulty = LinkMomentum if kind == "links" else PushSum
            self.kernel = faulty(block, columns, chance, seed, self.compiled)
        elif self.compiled:
            from mpicons.kernels.layout import lay_out
            from mpicons.kernels.sliced import TwoTapCompiled

            self._layout = self._layout or lay_out(block)
            self.kernel = TwoTapCompiled(block, columns, self._layout)
        else:
            self.kernel = TwoTapNumpy(block, columns)
        if self.compiled:
            self.site.halo.maximum(np.zeros(1))  # waiting for a slower compiler is not a round
            self.compile_seconds += time.perf_counter() - began

    def longest_batch(self) -> int:
        """Rounds that take a fraction of a second, and whose coefficients take little memory."""
        work = (self._entries + ROUND_OVERHEAD) * self.kernel.columns
        if self.rider:
            by_time: float = self.longest_flood(self.rider)
        elif self.compiled and not self.kernel.edge_arrays:
            by_time = max(4e8 / work, 64)  # shorter batches would lose the cache
        else:
            by_time = 4e7 / work
        by_memory = 2**20 // self.site.block.n_components
        return int(max(1, min(by_time, by_memory, 1024)))

    def longest_flood(self, rider: Rider) -> int:
        """Hops that take a fraction of a second."""
        return int(max(1, 1e7 // ((self._entries + ROUND_OVERHEAD) * rider.width)))

    def advance(self, a: Floats, b: Floats) -> None:
        """Neighbor-collective. One round for each row of the coefficients."""
        if not self.compiled:
            self._work += len(a) * (self._entries * self.kernel.columns + ROUND_OVERHEAD)
            looping = (
                self._calls >= LOOP_CALLS and self._entries * self.kernel.columns >= SMALL_BLOCK
            )
            if self._repays(self._work * (LOOP_FORESIGHT if looping else 1)):
                arrays, self.compiled = self.kernel.arrays(), True
                self._build()
                self.kernel.restore(arrays)
        kernel, rider = self.kernel, self.rider
        kernel.clock = self.earlier_rounds + self.rounds
        self.rounds += len(a)
        channel = self.site.halo.channel(kernel.width + (rider.width if rider else 0), len(a))
        if not self.site.halo.neighbor_ranks and rider is None:
            kernel.run_alone(a, b)
            return
        outgoing, ghosts = channel.outgoing[:, : kernel.width], channel.incoming[:, : kernel.width]
        for first in range(0, len(a), kernel.depth):
            a_now, b_now = a[first : first + kernel.depth], b[first : first + kernel.depth]
            for step in range(len(a_now)):
                kernel.pack(outgoing)
                if rider:
                    rider.pack(channel.outgoing[:, kernel.width :])
                channel.begin()
                if step == 0:
                    kernel.interior(a_now, b_now)
                channel.end()
                kernel.finish(step, ghosts, a_now, b_now)
                if rider:
                    rider.step(channel.incoming[:, kernel.width :])
            kernel.clock += len(a_now)

    def carry(self, *riders: Rider) -> None:
        """Neighbor-collective. A round in which the riders travel and the values stand still."""
        self.rounds += 1
        cuts = np.cumsum([rider.width for rider in riders])
        channel = self.site.halo.channel(int(cuts[-1]), 1)
        for rider, cut in zip(riders, cuts):
            rider.pack(channel.outgoing[:, cut - rider.width : cut])
        channel.begin()
        channel.end()
        for rider, cut in zip(riders, cuts):
            rider.step(channel.incoming[:, cut - rider.width : cut])
