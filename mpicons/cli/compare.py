"""Run several methods on one graph from one start, and set their costs side by side."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

from mpicons.arrays import Floats
from mpicons.cli import arguments as groups
from mpicons.cli import summary
from mpicons.cli.job import NOT_CONVERGED, Job
from mpicons.cli.progress import Meter
from mpicons.distribute.values import scatter
from mpicons.internal import MeasuredNetwork
from mpicons.io.figure import ENDINGS
from mpicons.links import LINK_MODELS
from mpicons.methods.plain import Plain
from mpicons.rounds.task import Progress
from mpicons.study import charts
from mpicons.study.comparison import Comparison, Entry, with_gains
from mpicons.study.contenders import DEFAULT_CAP, KNOWN, Contender, choose
from mpicons.wording import flag

EXAMPLES = """
  mpiexec -n 4 python -m mpicons compare mesh.graph --values load.csv --plot errors.png
  python -m mpicons compare rgg:100 --methods plain,optimal,polyfilter:3,polyfilter:7,auto
  python -m mpicons compare grid:48x48 --link-failure 0.1 --tol 1e-6 --agreement node
"""

T = TypeVar("T")
_HEADER = ("method", "set-up", "rounds", "messages", "seconds", "true error", "gain", "with set-up")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--methods",
        metavar="A,B",
        type=lambda text: [word.strip() for word in text.split(",")],
        help=f"any of {', '.join(KNOWN)}, polyfilter:TAPS (all but push-sum and those on optimal "
        "weights; with faults, those that bear them)",
    )
    groups.add_graph(parser)
    groups.add_values(parser)
    cap = f"stop a method after this many, and predict the rest ({DEFAULT_CAP:,})"
    groups.add_stopping(parser, max_rounds=cap)
    groups.add_method(parser, choose=False)
    groups.add_faults(parser)
    groups.add_output(parser).add_argument(
        "--plot",
        metavar="FILE",
        type=Path,
        help="the true error by round, as .png, .pdf or .svg; each method runs a second time",
    )


def _row(entry: Entry) -> list[str]:
    about = "~" * entry.predicted

    def shown(value: float | None, form: str, mark: str = "") -> str:
        return "-" if value is None else f"{mark}{value:{form}}"

    setup = shown(entry.setup_rounds, ",", about if entry.setup_rounds else "")
    return [
        entry.method + " (predicted)" * entry.predicted,
        "central" if entry.central_setup else setup,
        shown(entry.rounds, ",", about),
        shown(entry.messages_per_node, ",.0f", about),
        shown(entry.seconds, ".2f"),
        shown(entry.error, ".1e"),
        shown(entry.gain, ",.1f", about),
        shown(entry.gain_with_setup, ",.1f", about),
    ]


def _missed(entry: Entry) -> bool:
    return not entry.predicted and entry.reason not in ("converged", "fixed-rounds", "not-run")


def _remarks(entries: Sequence[Entry]) -> list[str]:
    lines = ["Messages are those of one node. The true error is over the first spread, like --tol."]
    if any(entry.central_setup for entry in entries):
        lines.append("central: prepared on one rank from the whole graph, which is not counted.")
    if any(entry.predicted and entry.method == Plain.name for entry in entries):
        lines.append("Every gain rests on the prediction for plain.")
    for entry in entries:
        if _missed(entry):
            lines.append(f"{entry.method}: NOT CONVERGED ({entry.reason}).")
        elif entry.note:
            lines.append(
                f"{entry.method}: {'not run; ' * (entry.reason == 'not-run')}{entry.note}."
            )
    return lines


def _plot(
    path: Path, graph: str, entries: Sequence[Entry], traces: dict[str, dict[int, float]]
) -> None:
    curves = []
    for entry in entries:
        errors = traces.get(entry.method, {})
        if not errors and entry.rounds and entry.error is not None:
            errors = {entry.rounds: entry.error}
        if points := sorted((done, min(max(e, 1e-17), 1e30)) for done, e in errors.items()):
            label = entry.method + ", stopped at the cap" * entry.predicted
            curves.append(charts.Curve(entry.method, label, *zip(*points)))
    ends = [curve.x[-1] for curve in curves]
    panel = charts.Panel(
        "The worst node's true error",
        "round, set-up included",
        "error over the first spread",
        curves,
        log_x=max(ends, default=0) > 20 * max(min(ends, default=0), 10),
        log_y=True,
    )
    charts.draw(path, "".join(c if c.isprintable() else "?" for c in graph[-70:]), [panel])


def execute(arguments: argparse.Namespace, job: Job) -> int:
    team, console = job.team, job.console
    contenders = choose(arguments.methods, groups.keywords(arguments))
    groups.check_outputs(team, arguments, plot=ENDINGS)
    source = arguments.values if arguments.values is not None or arguments.column else "random"
    report: dict[str, Any] = {}
    heading: list[tuple[str, str]] = []

    def open_network(keywords: dict[str, Any]) -> MeasuredNetwork:
        return MeasuredNetwork(arguments.graph, comm=team.comm, **keywords)

    def read_values(net: MeasuredNetwork) -> Floats:
        graph = net.graph
        values, names, notes = scatter(
            graph, source, seed=arguments.seed or 0, key=arguments.key, columns=arguments.column
        )
        kinds = dict.fromkeys(contender.method.name for contender in contenders)
        said = dict.fromkeys(note for kind in kinds for note in summary.notes(net, kind))
        report.update(summary.network_report(net), columns=names, notes=[*said, *notes])
        report["weights"] = arguments.weights or "metropolis"
        heading.append(summary.graph_lines(arguments.graph, net)[0])
        heading.extend(("", note) for note in report["notes"])
        return values if values.ndim == 2 else values[:, None]

    def watched(call: Callable[..., T], contender: Contender) -> T:
        meter = Meter() if console.speaks and not arguments.quiet else None

        def show(progress: Progress) -> None:
            if meter:
                meter(replace(progress, stage=f"{contender.name}, {progress.stage}"))

        try:
            return call(contender, show)
        finally:
            if meter:
                meter.clear()

    comparison = Comparison(open_network, read_values)
    # Those that a graph can be refused for go first, so that the refusal comes at once.
    order = sorted(contenders, key=lambda c: not (c.method.directed or "weights" in c.keywords))
    measured = {contender.name: watched(comparison.measure, contender) for contender in order}
    entries = with_gains([measured[contender.name] for contender in contenders])
    if arguments.plot:
        traces = {c.name: watched(comparison.trace, c) for c in order if not c.finite_time}
        team.on_root(lambda: _plot(arguments.plot, arguments.graph, entries, traces))

    options = contenders[0].options
    shared = ("tol", "atol", "max_rounds", "agreement", *sorted(LINK_MODELS))
    report |= {name: getattr(options, name) for name in shared}
    if arguments.json:
        console.json(report | {"methods": [asdict(entry) for entry in entries]})
    elif not arguments.quiet:
        values = arguments.values or ("node attributes" if arguments.column else "random")
        if arguments.column or len(report["columns"]) > 1:
            values += f" ({', '.join(report['columns'])})"
        setting = ", ".join(
            f"{flag(name)} {report[name]}"
            for name in shared
            if report[name] and name != "max_rounds"
        )
        console.facts(
            [*heading, ("values", values), ("setting", f"{report['weights']} weights, {setting}")]
        )
        console.say()
        console.table([_HEADER, *map(_row, entries)])
        console.say("\n" + "\n".join(_remarks(entries)))
    if missed := [f"{entry.method} ({entry.reason})" for entry in entries if _missed(entry)]:
        console.warn(f"Not converged: {', '.join(missed)}. `mpicons run` says more of each.")
    return NOT_CONVERGED if missed else 0
