"""The library as the command line and the studies use it, which write and draw by rank."""

from typing import Any

from mpicons.aggregates.base import Aggregate
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights
from mpicons.network import Network
from mpicons.results import Result
from mpicons.statistics import Callback


class InternalNetwork(Network):
    """Not public."""

    @property
    def graph(self) -> DistributedGraph:
        return self._graph

    @property
    def weights(self) -> Weights:
        return self._weights

    @property
    def set_up_seconds(self) -> float:
        return self._set_up_seconds

    def compute(
        self, aggregate: Aggregate, values: Any, weight_by: Any, callback: Callback | None
    ) -> Result:
        return self._compute(aggregate, values, {}, callback, weight_by=weight_by)


class MeasuredNetwork(InternalNetwork):
    """For the studies, whose fixed rounds are only measured and call for no advice."""

    def _warn_once(self, *warnings: str) -> None:
        pass
