"""What faults and short messages cost, with every answer checked against the exact mean.

python benchmarks/faults.py [modes] [bits] [clock] [--graph FILE]
"""

import argparse
import math
import os
import statistics
from pathlib import Path

import networkx as nx
from common import verdict

import mpicons

STARTS = "random", "slope", "spike"
GRAPHS = {
    "chain:200": lambda seed: "chain:200",
    "grid:48x48": lambda seed: "grid:48x48",
    "rgg:200": lambda seed: "rgg:200",
    "star:300": lambda seed: "star:300",
    "attachment, 1000": lambda seed: nx.barabasi_albert_graph(1000, 2, seed=seed),
}
MODES = {
    "wait": lambda chance: {"packet_loss": chance, "method": "auto"},
    "skip": lambda chance: {"link_failure": chance},
    "push-sum": lambda chance: {"packet_loss": chance},
    "plain, skip": lambda chance: {"link_failure": chance, "method": "plain"},
}


def checked(graph, seed, start, **options):
    with mpicons.Network(graph, seed=seed) as net:
        values = net.scatter(start)
        result = net.average(values, **options)
    assert abs(result.values - math.fsum(values) / len(values)).max() <= result.bound
    return result


def slots(name, **options):
    runs = (checked(GRAPHS[name](s), s, STARTS[s % 3], tol=1e-6, **options) for s in range(20))
    return [result.slots for result in runs]


def modes(_):
    print("Median slots to 1e-6 over 20 seeds: perfect;", *MODES, "at 0.1; and the first 3 at 0.3")
    cases = [(mode, 0.1) for mode in MODES] + [(mode, 0.3) for mode in list(MODES)[:3]]
    found = {}
    for name in GRAPHS:
        found[name] = {None: slots(name)} | {c: slots(name, **MODES[c[0]](c[1])) for c in cases}
        medians = map(statistics.median, found[name].values())
        print(f"{name:<18}", *(f"{median:>9,.0f}" for median in medians), flush=True)

    def ratios(name, slow, fast):
        return [a / b for a, b in zip(found[name][slow], found[name][fast])]

    for name, most in (("chain:200", 2.8), ("grid:48x48", 3.6)):
        stretch, gain = (
            ratios(name, ("wait", 0.3), None),
            ratios(name, ("push-sum", 0.3), ("wait", 0.3)),
        )
        verdict(f"slots a round at a loss of 0.3, {name}, the worst seed", max(stretch), most=most)
        verdict(f"push-sum over waiting, {name}, the worst seed", min(gain), least=5)
    for name, least in (("grid:48x48", 7), ("rgg:200", 2)):
        gain = min(ratios(name, ("plain, skip", 0.1), ("skip", 0.1)))
        verdict(f"plain over auto at P = 0.1, {name}, the worst seed", gain, least=least)


def bits(files):
    counts, prices = (12, 8, 7, 6, 5), {}
    print("Rounds to 1e-8 over those of full messages, at", *counts, "bits")
    for graph in ("chain:200", "chain:1000", "grid:48x48", "rgg:200", *files):
        full, *short = (
            statistics.geometric_mean(checked(graph, 0, start, bits=b).rounds for start in STARTS)
            for b in (64, *counts)
        )
        name = Path(graph).name
        prices[name] = {count: rounds / full for count, rounds in zip(counts, short)}
        print(f"{name:<18}", *(f"{price:6.2f}" for price in prices[name].values()), flush=True)
    for name, price in prices.items():
        count = 12 if name == "chain:1000" else 8
        verdict(f"{count} bits over 64, {name}", price[count], most=1.4)


def clock(_):
    """The first pair of runs lays out the links, and is left out."""

    def round_seconds(net):
        try:
            result = net.average(net.scatter("slope"))
        except mpicons.NotConverged as missed:
            result = missed.result
        return result.seconds["rounds"] / result.rounds

    for faults in ({"packet_loss": 0.3}, {"link_failure": 0.3}, {"delay": 3}, {"sleep": 0.1}):
        with (
            mpicons.Network("grid:500x500", max_rounds=500) as perfect,
            mpicons.Network("grid:500x500", max_rounds=500, on_fault="wait", **faults) as waiting,
        ):
            ratios = [round_seconds(waiting) / round_seconds(perfect) for _ in range(6)]
        what = f"the clock alone over a perfect round, grid:500x500, {faults}"
        verdict(what, statistics.median(ratios[1:]) - 1, most=10)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (modes, bits, clock)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--graph", action="append", default=[], help="for bits: bcspwr10.mtx")
    arguments = parser.parse_args()
    os.environ["MPICONS_KERNEL"] = "numba"
    for part in arguments.parts:
        parts[part](arguments.graph)
