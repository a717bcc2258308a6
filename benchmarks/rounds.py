"""Round counts of `auto` and `spectrum`, against two taps that are given the spectrum for free.

    python benchmarks/rounds.py [FOLDER] [--held-out] [--funnel]

FOLDER holds the real graphs named in `rounds_cases.FILES`. Round counts are the same on any host
and any number of ranks. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import rounds_funnel
from rounds_cases import STARTS, Case, cases

import mpicons


@dataclass(frozen=True)
class Run:
    rounds: int
    agreements: int
    yardstick: int

    @property
    def ratio(self) -> float:
        return self.rounds / self.yardstick

    @property
    def share(self) -> float:
        """Of the limit on any one call."""
        return self.rounds / (1.5 * self.yardstick + 20)


@dataclass(frozen=True)
class Measured:
    first: list[Run]
    later: list[Run]
    by_node: list[float]
    """Shares of the limit, like `spectrum`."""
    spectrum: list[float]
    gap_errors: list[float]


def average(net: mpicons.Network, case: Case, values: Any, **options: Any) -> Run:
    result = net.average(values, **options)
    if (abs(net.gather(result.values) - values.mean(axis=0)) > result.bound).any():
        raise AssertionError(f"{case.name}: a value is outside the bound")
    return Run(result.rounds, result.agreements, case.yardstick(values, options.get("tol", 1e-8)))


def first_call(case: Case, values: Any, **options: Any) -> Run:
    with mpicons.Network(case.links, weights=case.weights) as net:
        return average(net, case, values, **options)


def measure(case: Case, seed: int = 0, calls: int = 50, seeds: int = 10) -> Measured:
    starts = [case.start(kind, seed + shape) for shape in (0, 1) for kind in STARTS]
    first = [first_call(case, values) for values in starts]
    by_node = [first_call(case, values, agreement="node") for values in starts[seed % 2 :: 2]]
    kinds = np.random.default_rng([seed, len(case.hops)]).choice(STARTS, calls)
    with mpicons.Network(case.links, weights=case.weights) as net:
        series = [average(net, case, case.start(kind, seed + n)) for n, kind in enumerate(kinds)]
        spectra = [net.spectrum(seed=seed + n) for n in range(seeds)]
    least = min(run.yardstick for run in first[4::5])  # from the random starts
    return Measured(
        first,
        series[1:],
        [run.rounds / (3 * run.yardstick + 8 * case.diameter) for run in by_node],
        [spectrum.rounds / (8 * least + 30) for spectrum in spectra],
        [abs(spectrum.gap / case.gap - 1) for spectrum in spectra],
    )


def targets(results: list[Measured]) -> list[tuple[str, float, float]]:
    """What is measured, its figure, and the most that the figure may be."""
    first = [run for result in results for run in result.first]
    later = [run for result in results for run in result.later]
    checks = max(run.agreements / (20 + run.rounds / 4) for run in first + later)
    return [
        ("first calls: geometric mean of rounds / Y", geometric_mean(r.ratio for r in first), 1.1),
        ("first calls: worst rounds / (1.5 Y + 20)", max(run.share for run in first), 1.0),
        ("later calls: geometric mean of rounds / Y", geometric_mean(r.ratio for r in later), 1.0),
        ("later calls: worst rounds / (1.5 Y + 20)", max(run.share for run in later), 1.0),
        ("all calls: worst agreements / (20 + rounds / 4)", checks, 1.0),
        ("by node: worst rounds / (3 Y + 8 diameters)", max(max(r.by_node) for r in results), 1.0),
        ("spectrum: worst rounds / (8 Y + 30)", max(max(r.spectrum) for r in results), 1.0),
        ("spectrum: worst error in the gap, %", 100 * max(max(r.gap_errors) for r in results), 2.0),
    ]


HEADER = f"""\
Y is the yardstick, shown for a random start. Starts and later calls give rounds / Y; node and
spectrum give the worst share of their limit.

{"graph":<31}{"nodes":>6}{"Y":>6}{"".join(f"{kind:>7}" for kind in STARTS)}\
 checks  later  worst   node spectrum  error"""


def row(case: Case, result: Measured) -> str:
    name = case.name if case.rule == "metropolis" else f"{case.name}, {case.rule}"
    by_start = [max(run.ratio for run in result.first[n::5]) for n in range(5)]
    later = [run.ratio for run in result.later]
    return (
        f"{name:<31}{len(case.hops):>6}{result.first[4].yardstick:>6}"
        + "".join(f"{ratio:>7.2f}" for ratio in by_start)
        + f"{max(run.agreements for run in result.first):>7}{geometric_mean(later):>7.2f}"
        + f"{max(later):>7.2f}{max(result.by_node):>7.2f}{max(result.spectrum):>9.2f}"
        + f"{max(result.gap_errors):>7.2%}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description="Count rounds against the yardstick.")
    parser.add_argument("folder", nargs="?", type=Path, help="of real graphs")
    parser.add_argument("--held-out", action="store_true", help="other graphs and weights")
    parser.add_argument("--funnel", action="store_true", help="funnel weights and the tree")
    parser.add_argument("--seed", type=int, default=0, help="of the starts")
    arguments = parser.parse_args()
    if arguments.folder and not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")
    chosen = cases(arguments.folder, arguments.held_out)
    if arguments.funnel:
        verdicts = rounds_funnel.report(chosen, arguments.seed, arguments.held_out)
    else:
        print(HEADER)
        results = []
        for case in chosen:
            results.append(measure(case, arguments.seed))
            print(row(case, results[-1]), flush=True)
        print(f"\n{len(results)} graphs")
        verdicts = targets(results)
    for what, figure, limit in verdicts:
        print(f"{what:<50}{figure:6.3f}  at most {limit}  {'met' if figure <= limit else 'MISSED'}")
    return int(any(figure > limit for _, figure, limit in verdicts))


if __name__ == "__main__":
    sys.exit(main())
