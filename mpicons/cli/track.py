"""Follow the mean, or the sum, of readings that change by time step.

Each node adds its own change to its state, and the network goes on from where it was: to the
tolerance, or for a fixed number of --rounds a step.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpicons.cli import arguments as groups
from mpicons.cli import summary
from mpicons.cli.job import Job
from mpicons.cli.readings import read_table
from mpicons.cli.session import deferring, opened, timed, watched
from mpicons.errors import InputError, counted
from mpicons.io import results as files
from mpicons.io.figure import ENDINGS

EXAMPLES = """
  python -m mpicons track sensors.csv --radius 7 --geo --values speeds.csv --atol 0.01 \\
      --out means.csv --plot means.png
  mpiexec -n 4 python -m mpicons track mesh.graph --values series.npy --rounds 50
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    groups.add_graph(parser)
    readings = parser.add_argument_group("readings")
    add = readings.add_argument
    add(
        "--values",
        metavar="SERIES",
        required=True,
        help="a table with a row or a column for each step, or a (steps, nodes) .npy",
    )
    add(
        "--column",
        metavar="NAME",
        action="append",
        default=[],
        help="take only this step; repeatable",
    )
    add("--stat", metavar="mean|sum", default="mean", help="what the nodes follow (mean)")
    groups.add_options(readings, "rounds", "combine", "extra_rows")
    groups.add_gaps_and_weights(parser)
    groups.add_stopping(parser)
    groups.add_method(parser)
    groups.add_faults(parser)
    groups.add_checkpoints(parser)
    add = groups.add_output(parser).add_argument
    add("--out", metavar="FILE.csv", type=Path, help="the value, bound and rounds of each step")
    add("--plot", metavar="FILE", type=Path, help="the same as a picture: .png, .pdf or .svg")


def execute(arguments: argparse.Namespace, job: Job) -> int:
    groups.check_outputs(job.team, arguments, out=(".csv",), plot=ENDINGS)
    seconds: dict[str, float] = {}
    unwritten: list[InputError] = []
    with opened(arguments, job) as net:
        graph = net.graph
        with timed(seconds, "reading"):
            table = read_table(graph, arguments, series=True)
        names, notes = table.names, table.notes
        track = partial(net.track, table.values.T, stat=arguments.stat, weight_by=table.weights)
        result, missed = watched(
            lambda callback: track(callback=callback), arguments, job, steps=len(names)
        )
        assert result.step_rounds is not None and result.step_reasons is not None
        answer: Any = result.by_component or result
        estimate, bound = (
            array.reshape(len(names), -1) for array in (answer.estimate, answer.bound)
        )
        step_rounds = result.step_rounds
        steps = [
            {
                "step": name,
                **({"component": part} if result.by_component else {}),
                "value": value,
                "bound": error,
                "rounds": rounds,
                "reason": reason,
            }
            for name, values, errors, rounds, reason in zip(
                names, estimate.tolist(), bound.tolist(), step_rounds.tolist(), result.step_reasons
            )
            for part, (value, error) in enumerate(zip(values, errors))
        ]

        def write() -> None:
            if arguments.out:
                files.write_table(arguments.out, list(steps[0]), (step.values() for step in steps))
            if arguments.plot:
                from mpicons.cli.plots import plot_track

                plot_track(arguments.plot, estimate, bound, step_rounds, arguments.stat)

        with timed(seconds, "writing"), deferring(unwritten):
            if result.reason != "checkpointed":
                job.team.on_root(write)
        report = summary.run_report(job, net, result, **seconds)

    report["notes"] += notes
    if arguments.json:
        job.console.json(report | {"stat": arguments.stat, "gaps": table.gaps, "steps": steps})
    elif not arguments.quiet:
        lines = [
            *summary.graph_lines(arguments.graph, net, result.method),
            ("readings", f"{arguments.values}: {counted(len(names), 'step')}"),
            *(("", note) for note in notes),
            *summary.cost_lines(report),
        ]
        if result.reason != "checkpointed":
            largest = int(graph.sizes.argmax())
            where = " in the largest component" if result.by_component else ""
            last = summary.with_bound(float(estimate[-1, largest]), float(bound[-1, largest]))
            lines.append(
                (
                    "by step",
                    f"{step_rounds.mean():,.1f} rounds on average; "
                    f"the largest bound is {bound[~np.isnan(estimate)].max(initial=0):.2g}",
                )
            )
            lines.append((arguments.stat, f"{names[-1]}{where}: {last}"))
        job.console.facts(lines)
    if unwritten:
        raise unwritten[0]
    return summary.exit_status(job, missed)
