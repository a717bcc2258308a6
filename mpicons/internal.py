"""The library as the command line and the studies use it, which write and draw by rank."""

from typing import Any

from mpicons.aggregates.base import Aggregate
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights, weigh
from mpicons.network import Network
from mpicons.options import Options
from mpicons.results import Result, result_of
from mpicons.solve.driver import Monitors
from mpicons.solve.outcome import Findings
from mpicons.solve.solver import Solver
from mpicons.statistics import Callback


class InternalNetwork(Network):
    """Not public."""

    @property
    def graph(self) -> DistributedGraph:
        return self._graph

    @property
    def options(self) -> Options:
        return Options(**self._defaults)

    @property
    def weights(self) -> Weights:
        return self._weights

    @property
    def directed(self) -> bool:
        return self._directed

    @property
    def set_up_seconds(self) -> float:
        return self._set_up_seconds

    def reweigh(self, rule: str) -> None:
        """Collective. Begin afresh with other weights, on the same partition."""
        self._mix_anew(self._graph, weigh(self._graph, rule))
        self._solver = Solver(self._graph, self._weights)

    def compute(
        self, aggregate: Aggregate, values: Any, weight_by: Any, callback: Callback | None
    ) -> Result:
        return self._compute(aggregate, values, {}, callback, weight_by=weight_by)

    def track_part(
        self,
        aggregate: Aggregate,
        series: Any,
        weight_by: Any,
        callback: Callback | None,
        **keywords: Any,
    ) -> tuple[Result, Findings]:
        """Neighbor-collective. Some steps of a series, with no warning or error about their end."""
        request = self._request(aggregate, series, weight_by, keywords, Monitors(callback), True)
        outcome = self._solve(request, {})
        return result_of(request, outcome, self._graph, self._labels), outcome.findings


class MeasuredNetwork(InternalNetwork):
    """For the studies, whose fixed rounds are only measured and call for no advice."""

    def _warn_once(self, *warnings: str) -> None:
        pass
