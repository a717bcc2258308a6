"""The mean."""

from mpicons.aggregates.base import Aggregate, Answer, Consensus
from mpicons.arrays import Floats


class Mean(Aggregate):
    name = "mean"

    def compute(self, consensus: Consensus, values: Floats) -> Answer:
        return consensus.mean(values)
