"""Estimate λ₂ by neighbour exchange, and predict what averaging will cost. It is not a bound."""

import argparse
from dataclasses import asdict

from mpicons.cli import arguments as groups
from mpicons.cli import summary
from mpicons.cli.job import Job
from mpicons.cli.session import watched
from mpicons.errors import counted, require_choice
from mpicons.internal import InternalNetwork
from mpicons.methods import methods_for

EXAMPLES = """
  mpiexec -n 4 python -m mpicons spectrum mesh.graph
  python -m mpicons spectrum rgg:200 --power-rounds 400 --normalize-every 10
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    groups.add_graph(parser)
    group = parser.add_argument_group("estimate")
    choice = "auto, the fast estimate (default), or two-tap, the paper's Algorithm 1"
    groups.add_options(group, "theta", "power_rounds", "normalize_every", method=choice)
    groups.add_stopping(parser)
    groups.add_output(parser)


def execute(arguments: argparse.Namespace, job: Job) -> int:
    if arguments.method is not None:
        require_choice("--method", arguments.method, methods_for("gap"))
    options = groups.keywords(arguments)
    own = {name: options.pop(name, None) for name in ("theta", "atol")}
    with InternalNetwork(arguments.graph, comm=job.team.comm, **options) as net:
        found, missed = watched(
            lambda callback: net.spectrum(callback=callback, **own), arguments, job
        )
    if arguments.json:
        job.console.json(summary.network_report(net) | asdict(found))
    elif not arguments.quiet:
        misfit = "" if found.residual is None else f"; residual {found.residual:.1%}"
        slowest = ", in the slowest component" if len(net.graph.sizes) > 1 else ""
        job.console.facts(
            [
                *summary.graph_lines(arguments.graph, net),
                ("weights", net.weights.name),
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
