"""The part of `Network` that optimisers and learners use."""

from abc import ABC, abstractmethod

from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights


class MixingOperations(ABC):
    def __init__(self, graph: DistributedGraph, weights: Weights, directed: bool) -> None:
        """On a `directed` network, which is one for push-sum, links keep their direction."""
        self._graph, self._weights, self._directed = graph, weights, directed

    @abstractmethod
    def _slowest_gap(self) -> float:
        """Neighbor-collective. Given to the network, or else estimated."""

    def _stop_mixing(self) -> None:  # noqa: B027
        """Free the requests, before the communicators go."""
