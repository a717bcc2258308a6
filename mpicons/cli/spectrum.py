"""Estimate λ₂ by neighbour exchange, and predict what averaging will cost. It is not a bound."""

import argparse
from dataclasses import asdict

from mpicons.cli import arguments as groups
from mpicons.cli import summary
from mpicons.cli.main import Job
from mpicons.cli.session import watched
from mpicons.errors import counted, require_choice
from mpicons.network import Network, placement_of

EXAMPLES = """
  mpiexec -n 4 python -m mpicons spectrum mesh.graph
  python -m mpicons spectrum rgg:200 --power-rounds 400 --normalize-every 10
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    groups.add_graph(parser)
    group = parser.add_argument_group("estimate")
    group.add_argument(
        "--method",
        metavar="auto|two-tap",
        help="the fast estimate (default), or the paper's Algorithm 1",
    )
    groups.add_algorithm_1(group)
    groups.add_stopping(parser)
    groups.add_output(parser)


def execute(arguments: argparse.Namespace, job: Job) -> int:
    require_choice("--method", arguments.method or "auto", ("auto", "two-tap"))
    options = groups.keywords(arguments)
    own = {name: options.pop(name, None) for name in ("theta", "atol")}
    with Network(arguments.graph, comm=job.team.comm, **options) as net:
        placement = placement_of(net)
        found, missed = watched(
            lambda _, callback: net.spectrum(callback=callback, **own), None, arguments, job
        )
    if arguments.json:
        job.console.json(summary.network_report(placement) | asdict(found))
    elif not arguments.quiet:
        misfit = "" if found.residual is None else f"; residual {found.residual:.1%}"
        slowest = ", in the slowest component" if len(placement.sizes) > 1 else ""
        job.console.facts(
            [
                *summary.graph_lines(arguments.graph, placement),
                ("weights", placement.weights),
                ("λ₂", f"{found.lambda2:.10g} (an estimate, not a bound{misfit})"),
                ("gap", f"{found.gap:.4g}{slowest}"),
                ("α*", f"{found.alpha:.7g}"),
                ("ρ", f"{found.rho:.7g} (the paper's bound: at most {found.rho_bound:.7g})"),
                (
                    "gain",
                    f"{found.gain:,.1f} times over plain "
                    f"(the paper's bound: at least {found.gain_bound:,.1f})",
                ),
                (
                    "predicted",
                    f"{counted(found.predicted_rounds, 'round')} with two taps, "
                    f"{found.plain_rounds:,} plain",
                ),
                (
                    "spent",
                    f"{counted(found.rounds, 'round')} "
                    f"and {counted(found.agreements, 'agreement')}",
                ),
            ]
        )
    return summary.exit_status(job, missed)
