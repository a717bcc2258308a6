"""One exchange of a custom method: what it costs, and what each node hears."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpicons.arrays import Array, Flags, Floats
from mpicons.custom.delivery import Delivery
from mpicons.custom.wiring import Wiring
from mpicons.kernels.stencil import Stencil
from mpicons.rounds.mixer import Mixer


class Heard(NamedTuple):
    stencil: Stencil
    """It reads a table's own rows, and after them its `others`."""
    others: list[Array]
    arrived: Flags | None
    """By entry; None if everything did."""


class Radio:
    """Every method is neighbor-collective. An exchange takes a slot, or more if nodes wait."""

    def __init__(self, mixer: Mixer, wiring: Wiring, delivery: Delivery | None, waits: bool):
        self._mixer, self._wiring, self._waits = mixer, wiring, waits
        self.delivery = delivery
        self.exchanges = 0
        """In this round, without the free ones."""
        self.repeated: Floats | None = None
        """(n_owned, 1). While nodes wait: the bits that only some sent in the last exchange."""
        self.muted = False
        """Nothing is paid for."""
        self._faults: Delivery | None = None
        self._flood_bits = 0

    @property
    def compiled(self) -> bool:
        return self._mixer.compiled or self._wiring.compiled

    def begin_round(self, flood_bits: int) -> None:
        """Every node adds these to the round's first message. Until then, no fault strikes."""
        self.exchanges, self._flood_bits, self._faults = 0, flood_bits, self.delivery
        if self._faults:
            self._faults.begin_round(self._mixer.earlier_rounds + self._mixer.rounds, self.compiled)

    def carry(self, tables: list[Array], send: Flags | None, free: bool) -> Heard:
        wiring, faults = self._wiring, None if free else self._faults
        if faults and faults.awake is not None:
            send = faults.awake if send is None else send & faults.awake
        if faults and faults.present is not None and send is not None:
            send = send & faults.present
        if not (free or self.muted):
            self.pay(sum(8 * table.itemsize * table.shape[1] for table in tables), send)
        ghosts = wiring.ghosts(tables)
        arrived = None if send is None else wiring.opposite(send)
        if faults is None:
            return Heard(wiring.stencil, ghosts, arrived)
        if arrived is None:
            arrived = np.ones(len(wiring.stencil.columns), bool)
        if faults.up is not None:
            arrived &= faults.up
        if not (faults.delay and tables):
            awake = faults.awake
            return Heard(wiring.stencil, ghosts, arrived if awake is None else arrived & awake)
        local = np.hstack([np.concatenate(both) for both in zip(tables, ghosts)])
        rows, arrived = faults.delayed(self.exchanges, local[wiring.stencil.columns], arrived)
        parts = np.hsplit(rows, np.cumsum([table.shape[1] for table in tables])[:-1])
        late = [np.array(part, table.dtype, order="C") for part, table in zip(parts, tables)]
        return Heard(wiring.by_entry, late, arrived)

    def pay(self, bits: int, send: Flags | None) -> None:
        """A node that sends on any link makes one broadcast, or a unicast on each such link."""
        airtime, n = self._mixer.airtime, self._wiring.graph.block.n_owned
        everyones, self._flood_bits = self._flood_bits + bits * (send is None), 0
        self.exchanges += 1
        links = None if send is None else np.bincount(self._wiring.stencil.rows[send], minlength=n)
        if self._waits:  # every node repeats its round number, whatever else it has to say
            with self._repeating(None if links is None else bits * (links[:, None] > 0.0)):
                airtime.spend(1, everyones, self.compiled)
            return
        airtime.spend(1, everyones, self.compiled)
        if links is not None:
            speaks, apart = np.sign(links), int(not everyones)
            airtime.add(speaks * apart, links * apart, speaks * bits)

    def finish(self) -> None:
        """After the last round, whose messages are repeated until all have stopped."""
        if self.repeated is not None:
            with self._repeating(None):
                self._mixer.airtime.pause()

    @contextlib.contextmanager
    def _repeating(self, bits: Array | None) -> Iterator[None]:
        """Add each node's last two messages to the broadcasts that it makes meanwhile."""
        airtime = self._mixer.airtime
        packets = [some[:, 0] for some in (self.repeated, bits) if some is not None]
        self.repeated = None if bits is None else bits + 0.0
        before = self._broadcasts() if packets else 0.0
        yield
        if packets:
            airtime.add(0, 0, ((self._broadcasts() - before) * sum(packets)).astype(np.int64))

    def _broadcasts(self) -> Floats:
        sent = self._mixer.airtime.node_arrays().get("radio_sent")
        return np.zeros(1) if sent is None else sent[:, 0].copy()
