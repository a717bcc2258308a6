"""The largest and the smallest value, which max-consensus finds exactly."""

from dataclasses import replace

from mpicons.aggregates.base import Aggregate, Answer, Consensus
from mpicons.arrays import Floats


class Maximum(Aggregate):
    name = "max"
    averages = False

    def compute(self, consensus: Consensus, values: Floats) -> Answer:
        return consensus.maximum(values)


class Minimum(Aggregate):
    name = "min"
    averages = False

    def compute(self, consensus: Consensus, values: Floats) -> Answer:
        negated = consensus.maximum(-values)
        assert negated.estimate is not None
        return replace(negated, values=0.0 - negated.values, estimate=0.0 - negated.estimate)
