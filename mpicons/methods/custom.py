"""A custom method as the solver sees it, and one under way."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpicons.arrays import Floats, both_signs
from mpicons.custom import state as states
from mpicons.custom.delivery import Delivery
from mpicons.custom.loading import found, name_of
from mpicons.custom.lockstep import Lockstep
from mpicons.custom.method import Method as UsersMethod
from mpicons.custom.nodes import Nodes
from mpicons.custom.radio import Radio
from mpicons.custom.wiring import Wiring
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights
from mpicons.links import FAULTS
from mpicons.links.base import Fault, LinkModel
from mpicons.methods.base import Method, Setting
from mpicons.methods.iteration import Iteration
from mpicons.methods.schedules import Cycle, Schedule
from mpicons.options import Options
from mpicons.rounds.agreement import Agreement
from mpicons.rounds.flooding import Flood
from mpicons.rounds.mixer import ROUND_OVERHEAD
from mpicons.rounds.records import Json

_WORK_AT_ONCE = 1e7  # entries updated between two looks at the clock


class Custom(Method):
    summary = "a custom method"
    bears = tuple(Fault)
    custom = True

    def __init__(self, graph: DistributedGraph, weights: Weights) -> None:
        """Collective over the workers."""
        super().__init__(graph, weights)
        self.wiring = Wiring(graph)

    def needs_gap(self, options: Options) -> bool:
        return bool(self.tunings)

    def schedule(self, setting: Setting, component: int, lag: int) -> Schedule:
        """It only says when to check, as it does for plain consensus."""
        return Cycle([0.0], [1.0])

    def may_blow_up(self, links: LinkModel) -> bool:
        return True


@functools.cache
def _adapter(name: str, needs_gap: bool, can_wait: bool) -> type[Method]:
    tunings = ("lambda2", "gap") * needs_gap
    return type("Custom", (Custom,), {"name": name, "tunings": tunings, "can_wait": can_wait})


def adapter_of(given: object) -> type[Method]:
    """For anything that `method=` takes, other than the name of a built-in method."""
    method = found(given)
    return _adapter(name_of(method), bool(method.needs_gap), bool(method.can_wait))


class Stepping(Iteration):
    """The user's state takes the place of the kernel. It is never shifted or scaled."""

    def __init__(
        self, agreement: Agreement, method: Any, setting: Setting, own: UsersMethod, waits: bool
    ) -> None:
        """Neighbor-collective."""
        super().__init__(agreement, method, setting)
        graph, options, mixer = method.graph, setting.options, agreement.mixer
        skips = not waits and any(getattr(options, name) for name in FAULTS)
        delivery = Delivery(graph, options, setting.links) if skips else None
        self._own, self._block, self._columns = own, graph.block, 0
        self._lockstep = Lockstep(mixer, method.name)
        self._radio = Radio(mixer, method.wiring, delivery, waits)
        gaps = setting.gaps
        if gaps is None and method.needs_gap(options):  # the values are equal already
            gaps = np.ones(len(graph.sizes))
        stream = options.seed, mixer.earlier_rounds
        self._nodes = Nodes(
            method.wiring, method.weights, gaps, self._radio, self._lockstep, stream
        )
        self._state: states.State = {}
        self._layout: list[Json] = []

    @property
    def steps(self) -> int:
        return self._nodes.round

    def start(self, values: Floats) -> None:
        self._columns = values.shape[1]
        with self._lockstep.guarding():
            self._keep(self._own.start(self._nodes, values.copy()))
        self._lockstep.round = 0

    def _keep(self, state: Any) -> None:
        self._state = states.checked(state, self._block, self._columns)

    def advance(self, rounds: int, running: Sequence[int] = (), checking: bool = False) -> None:
        """So many at most. Every component goes on, running or not."""
        graph, lockstep, radio = self.method.graph, self._lockstep, self._radio
        flood = self.agreement.flood
        work = (2 * graph.n_edges / graph.workers.size + ROUND_OVERHEAD) * self._columns
        with lockstep.guarding():
            for _ in range(min(rounds, 1 + int(_WORK_AT_ONCE / work))):
                radio.begin_round(flood.bits if flood else 0)
                self._keep(self._own.step(self._nodes, self._state))
                if flood or not radio.exchanges:
                    lockstep.meet("no further exchange")
                if not radio.exchanges:
                    radio.pay(0, None)
                if flood:
                    self._hop(flood)
                lockstep.round += 1
                self._mixer.rounds += 1

    def _hop(self, flood: Flood) -> None:
        outgoing = np.empty((len(self._block.send_rows), flood.width))
        flood.pack(outgoing)
        flood.step(self.method.graph.halo.ghost_values(outgoing))

    def finish(self) -> None:
        self._radio.finish()

    def values(self) -> Floats:
        return self._state["x"].copy()

    def node_extremes(self) -> Floats:
        return both_signs(self._state["x"])

    def extremes(self) -> Floats:
        return self._block.highest(self.node_extremes())

    def save(self) -> Json:
        """Collective over the workers, if there are checkpoints."""
        if self._state and self.setting.options.checkpoint is not None:
            self._layout = states.layout_of(self._state, self.method.graph)
        return {"steps": self.steps, "layout": self._layout}

    def node_arrays(self) -> dict[str, Floats]:
        """After `save`, like `link_arrays`."""
        repeated = {} if self._radio.repeated is None else {"repeated": self._radio.repeated}
        return states.packed(self._state, self._layout, by_link=False) | repeated

    def link_arrays(self) -> dict[str, Floats]:
        in_flight = self._radio.delivery.in_flight if self._radio.delivery else {}
        return states.packed(self._state, self._layout, by_link=True) | in_flight

    def go_on(self, saved: Json, arrays: dict[str, Floats], values: Floats) -> None:
        """From a checkpoint. `start` runs again, at no cost, for what it stores on the method."""
        self._radio.muted = True
        self.start(values)
        self._radio.muted, self._radio.repeated = False, arrays.get("repeated")
        self._state = states.unpacked(saved["layout"], arrays)
        self._lockstep.round = saved["steps"]
        if self._radio.delivery:
            flights = {name: rows for name, rows in arrays.items() if name.startswith("flight")}
            self._radio.delivery.in_flight = {name: rows.copy() for name, rows in flights.items()}
