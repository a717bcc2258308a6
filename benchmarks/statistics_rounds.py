"""Rounds of each statistic over those of a mean of the same values, as first calls.

    python benchmarks/statistics_rounds.py [FOLDER]

The graphs and starts are those of `rounds.py`. The weights are uniform in [0, 1).
"""

import sys
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from common import verdict
from rounds_cases import STARTS, cases

import mpicons

CALLS = {
    "weighted mean": (1.3, lambda net, x, c: net.average(x, weight_by=c)),
    "variance": (1.3, lambda net, x, c: net.variance(x)),
    "sum": (1.9, lambda net, x, c: net.sum(x)),
    "median": (5, lambda net, x, c: net.quantile(x)),
}


def rounds(case, call, values, agreement):
    weights = np.random.default_rng(0).random(len(values))
    with mpicons.Network(case.links, agreement=agreement) as net:
        return call(net, values, weights).rounds


def main():
    graphs = list(cases(Path(sys.argv[1]) if sys.argv[1:] else None))
    for agreement, starts in (("rank", STARTS), ("node", ["random"])):
        runs = [(case, case.start(kind, 0)) for case in graphs for kind in starts]
        mean = [rounds(case, lambda net, x, c: net.average(x), x, agreement) for case, x in runs]
        for name, (most, call) in CALLS.items():
            own = [rounds(case, call, values, agreement) for case, values in runs]
            ratio = geometric_mean(np.divide(own, mean))
            verdict(f"{name}, {len(graphs)} graphs, --agreement {agreement}", ratio, most=most)


if __name__ == "__main__":
    main()
