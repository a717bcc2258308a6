"""The radio medium of one network: what the options make of it in each call."""

from typing import TYPE_CHECKING

from mpicons.distribute.graph import DistributedGraph
from mpicons.errors import InputError
from mpicons.links import FAULTS, choose_links
from mpicons.links.base import LinkModel
from mpicons.options import Options
from mpicons.rounds.airtime import Airtime
from mpicons.solve.requests import Request

if TYPE_CHECKING:
    from mpicons.links.waiting import Radios


class Medium:
    """It keeps the last call's draws, for a next one with the same faults."""

    def __init__(self, graph: DistributedGraph) -> None:
        self._graph = graph
        self._chosen: tuple[object, ...] = ()
        self._radios: Radios | None = None
        self.links = LinkModel(graph.block, 0.0, 0)
        """As the method meets them, which is perfect if the nodes wait."""
        self.next_slot = 0
        """The first that no call has used."""

    def open(self, request: Request, first_round: int) -> Airtime:
        """Neighbor-collective. For a call that follows so many rounds of earlier ones."""
        graph, options, waits = self._graph, request.options, request.waits
        chosen = waits, options.seed, *(getattr(options, name) for name in FAULTS)
        if options.contacts and graph.contacts is None:
            raise InputError("contacts= must be read with the graph. Give it to Network(...).")
        if chosen != self._chosen:
            self._choose(options, waits)
            self._chosen = chosen
        if self._radios:
            from mpicons.rounds.waiting import WaitingAirtime

            return WaitingAirtime(graph, max(self.next_slot, first_round), self._radios)
        one_way = request.method.directed and options.agreement == "rank"
        return Airtime(graph, first_round, one_way, graph.contacts if options.contacts else None)

    def _choose(self, options: Options, waits: bool) -> None:
        if not waits:
            self.links, self._radios = choose_links(self._graph, options), None
            return
        from mpicons.links.waiting import Radios

        self._radios = Radios(self._graph, options)
        self.links = LinkModel(self._graph.block, 0.0, 0)
