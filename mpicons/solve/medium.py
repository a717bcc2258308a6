"""The radio medium of one network: what the options make of it in each call."""

import os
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
        if options.contacts is not None:
            self._check_contacts(request)
        if chosen != self._chosen:
            self._choose(options, waits)
            self._chosen = chosen
        if self._radios:
            from mpicons.rounds.waiting import WaitingAirtime

            return WaitingAirtime(graph, max(self.next_slot, first_round), self._radios)
        one_way = request.method.directed and options.agreement == "rank"
        return Airtime(graph, first_round, one_way, graph.contacts if options.contacts else None)

    def _check_contacts(self, request: Request) -> None:
        contacts, options = self._graph.contacts, request.options
        named = options.contacts if isinstance(options.contacts, str | os.PathLike) else ""
        if contacts is None or os.path.normpath(named) != os.path.normpath(contacts.name):
            had = f", and this one has {contacts.name!r}" if contacts else ""
            raise InputError(
                f"A trace of contacts is read when a network is made{had}. Give contacts= to a "
                "new Network(...)."
            )
        if request.waits or request.aggregate is None or not request.aggregate.averages:
            return
        if contacts.weights is None:
            raise InputError(
                "--contacts does not work with these --weights unless the nodes wait, since they "
                "cannot follow the links present. Give --on-fault wait, or choose metropolis, "
                "max-degree or lazy."
            )
        if options.theta:
            raise InputError(
                "--contacts does not work with --theta unless the nodes wait. Give --on-fault "
                "wait, or leave out --theta."
            )

    def _choose(self, options: Options, waits: bool) -> None:
        if not waits:
            self.links, self._radios = choose_links(self._graph, options), None
            return
        from mpicons.links.waiting import Radios

        self._radios = Radios(self._graph, options)
        self.links = LinkModel(self._graph.block, 0.0, 0)
