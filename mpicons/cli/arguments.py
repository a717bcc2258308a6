"""The groups of options that commands share, and their way into the library."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpicons.calls import GRAPH_KEYWORDS, RUN_KEYWORDS
from mpicons.consensus.options import DEFAULT_MAX_ROUNDS, METHODS
from mpicons.errors import InputError
from mpicons.graph.generators import FORMS
from mpicons.io.atomic import require_writable
from mpicons.parallel.team import Team

Parser = argparse.ArgumentParser


def count(text: str) -> int:
    """A whole number, which may be written like 1e6."""
    if text.lstrip("+-").isdecimal():
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def pair(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(",")))


def add_graph(parser: Parser, shaping: bool = True) -> None:
    """GRAPH and how to read it; with `shaping`, its weights and components too."""
    parser.add_argument(
        "graph", metavar="GRAPH", help=f"a file, a partition folder, or {', '.join(FORMS.values())}"
    )
    add = parser.add_argument_group("graph").add_argument
    add("--format", metavar="NAME", help="the file's format, if it is not told rightly by itself")
    add("--edge-columns", metavar="A,B", help="the two columns of a table that name an edge's ends")
    add("--coordinates", metavar="X,Y", help="the columns of a table that give positions")
    add("--radius", metavar="R", type=float, help="join the positions within this distance")
    add("--geo", action="store_true", help="positions are latitude and longitude; R is in km")
    add(
        "--key",
        metavar="NAME",
        help="the column that names the node, in a table of values or positions",
    )
    add("--decimal", metavar="point|comma", help="the decimal mark, where a table leaves it open")
    add(
        "--seed",
        metavar="N",
        type=count,
        help="for random graphs, values, estimates and faults (0)",
    )
    if shaping:
        add(
            "--component",
            metavar="largest|each",
            help="what to average if the graph is not connected",
        )
        add(
            "--weights",
            metavar="RULE|FILE",
            help="metropolis (default), max-degree, lazy, best-constant, optimal, or your W",
        )


def add_values(parser: Parser) -> None:
    add = parser.add_argument_group("values").add_argument
    add("--values", metavar="FILE|START", help="a file, or slope, spike or random (default)")
    add(
        "--column",
        metavar="NAME",
        action="append",
        default=[],
        help="a column of the file, or else a node attribute of GRAPH; repeat it for vectors",
    )


def add_stopping(parser: Parser) -> None:
    add = parser.add_argument_group("stopping").add_argument
    add("--tol", metavar="X", type=float, help="the bound to reach, over the first spread (1e-8)")
    add(
        "--atol",
        metavar="X",
        type=float,
        help="a bound, in the values' units, that also suffices (0)",
    )
    add(
        "--max-rounds",
        metavar="N",
        type=count,
        help=f"give up after this many ({DEFAULT_MAX_ROUNDS:,})",
    )
    add(
        "--agreement",
        metavar="rank|node",
        help="max-consensus among ranks (default), or hop by hop with its rounds counted",
    )


def add_algorithm_1(group: Any) -> None:
    add = group.add_argument
    add("--theta", metavar="THETA2,THETA3", type=pair, help="the two-tap predictor (0,1.5)")
    add("--power-rounds", metavar="K", type=count, help="Algorithm 1's rounds (until it settles)")
    add("--normalize-every", metavar="L", type=count, help="rounds between its normalisations")


def add_method(parser: Parser, choose: bool = True) -> None:
    """The options that tune methods; with `choose`, --method too."""
    group = parser.add_argument_group("method")
    if choose:
        group.add_argument(
            "--method",
            metavar="NAME",
            help=f"{', '.join(METHODS)} (auto, or the one that the other options imply)",
        )
    group.add_argument("--lambda2", metavar="X", type=float, help="skip the estimate of λ₂")
    group.add_argument("--gap", metavar="G", type=float, help="the same, as 1 − λ₂")
    add_algorithm_1(group)
    group.add_argument("--taps", metavar="N", type=count, help="of the polynomial filter (7)")


def add_faults(parser: Parser) -> None:
    add = parser.add_argument_group("simulated faults").add_argument
    add(
        "--link-failure",
        metavar="P",
        type=float,
        help="each link is down in each round with this chance",
    )
    add(
        "--packet-loss",
        metavar="P",
        type=float,
        help="each message is lost with this chance (push-sum)",
    )
    add("--two-way", action="store_true", help="let push-sum use one-way links in both directions")


def add_checkpoints(parser: Parser) -> None:
    add = parser.add_argument_group("checkpoints").add_argument
    add("--checkpoint", metavar="DIR", help="save here, and go on from what is here")
    add("--checkpoint-every", metavar="SECONDS", type=float, help="between saves (600)")
    add(
        "--time-limit",
        metavar="SECONDS",
        type=float,
        help="save and stop before this long has passed",
    )


def add_output(parser: Parser) -> Any:
    """--json and --quiet; returns the group, for a command's own files."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    group.add_argument("--quiet", action="store_true", help="print only errors and warnings")
    return group


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options given, as `Network` takes them."""
    names = GRAPH_KEYWORDS + RUN_KEYWORDS
    return {
        name: value
        for name, value in vars(arguments).items()
        if name in names and value is not None
    }


def check_outputs(team: Team, arguments: argparse.Namespace, **endings: Sequence[str]) -> None:
    """Collective. Refuse at once files that could not be written or would replace an input."""

    def check() -> None:
        if arguments.key and not (arguments.values or arguments.radius):
            raise InputError("--key names a column of the --values file. Add one, or leave it out.")
        given = (getattr(arguments, name, None) for name in ("graph", "values", "weights"))
        taken = [Path(text) for text in given if text]
        for name, allowed in endings.items():
            if (path := getattr(arguments, name)) is None:
                continue
            require_writable(path, f"--{name}", taken)
            if path.suffix.lower() not in allowed:
                raise InputError(f"--{name} {path}: the name must end in {' or '.join(allowed)}.")
            taken.append(path)
            if name == "plot":
                from mpicons.io.figure import require_matplotlib

                require_matplotlib()

    team.on_root(check)
