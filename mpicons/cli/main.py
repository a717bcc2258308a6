"""Choosing the command, and ending the whole job with one message when it fails.

A command is a module with `EXAMPLES`, `add_arguments(parser)` and `execute(arguments, job)`,
which returns the exit status.
"""

import argparse
import os
import sys
import time
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NoReturn

from mpicons.cli.console import Console
from mpicons.errors import InputError, did_you_mean
from mpicons.parallel.team import RankFailure, Team
from mpicons.parallel.world import launched_as, library, world
from mpicons.version import __version__
from mpicons.wording import on_command_line

BUG, BAD_INPUT, NOT_CONVERGED, CHECKPOINTED = 1, 2, 3, 75

COMMANDS = {
    "run": "average values over a graph (the word `run` may be left out)",
    "track": "follow the mean of readings that change by time step",
    "spectrum": "estimate the gap, and predict the rounds",
    "compare": "run several methods on one graph",
    "partition": "cut a graph once, into a folder that later jobs load quickly",
    "paper": "reproduce the figures of Oreshkin, Coates and Rabbat",
    "doctor": "check the launcher, the MPI library and the hosts",
}


@dataclass(frozen=True)
class Job:
    team: Team
    console: Console
    started: float
    """`time.monotonic()` when the process began."""


class _Help(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    """Raises instead of printing, so that one rank can speak for all."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        raise _Help(self.format_help())

    def parse(self, words: list[str]) -> argparse.Namespace:
        for word in words[: words.index("--") if "--" in words else None]:
            name = word.partition("=")[0]
            if name.startswith("--") and name not in self._option_string_actions:
                near = did_you_mean(name, self._option_string_actions)
                raise InputError(f"`{self.prog}` has no option {name}.{near or ' See its --help.'}")
        return self.parse_args(words)


def _parser(name: str, overview: bool) -> tuple[Any, _Parser]:
    command = import_module(f"mpicons.cli.{name}")
    description = str(command.__doc__)
    if overview:
        listed = "\n".join(f"  {word:<11}{text}" for word, text in COMMANDS.items())
        description += (
            f"\n\ncommands (each has its own --help; with none, a demonstration):\n{listed}"
        )
    parser = _Parser(
        f"mpicons {name}",
        description=description,
        epilog=f"examples:\n{command.EXAMPLES.strip(chr(10))}\n\nexit status: 0 done; 2 bad input; "
        "3 not converged; 75 stopped at a checkpoint; 1 a bug",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="store_true", help="show the version and the MPI library"
    )
    command.add_arguments(parser)
    parser.usage = (
        "%(prog)s "
        + "".join(f"{a.metavar} " for a in parser._get_positional_actions())
        + "[options]"
    )
    return command, parser


def _dispatch(words: list[str], console: Console, started: float) -> int:
    if "--version" in words:
        console.say(f"mpicons {__version__} on {library()}")
        return 0
    named = bool(words) and words[0] in COMMANDS
    unknown = words and not named and words[0].isalpha() and not os.path.exists(words[0])
    if unknown and (near := did_you_mean(words[0], COMMANDS)):
        raise InputError(f"{words[0]!r} is neither a command nor a file.{near}")
    if words:
        import logging

        logging.basicConfig(format="mpicons: %(message)s")
        command, parser = _parser(words[0] if named else "run", overview=not named)
        try:
            arguments = parser.parse(words[named:])
        except _Help as text:
            console.say(str(text).rstrip())
            return 0
    else:
        command, arguments = import_module("mpicons.cli.demo"), argparse.Namespace()
    job = Job(Team.copy_of(world()), console, started)
    status = int(command.execute(arguments, job))
    job.team.meet()
    job.team.close()
    return status


def _abort(rank: int, error: Exception) -> int:
    """A bug. The lowest rank that met it speaks, and ends the job before the others do."""
    import traceback

    alone = "mpi4py.MPI" not in sys.modules or world().size == 1
    if not alone:
        time.sleep(20 if isinstance(error, RankFailure) else min(0.3 * rank, 2 + 0.01 * rank))
    if isinstance(error, MemoryError):
        status, text = BAD_INPUT, "ran out of memory. Use a smaller graph, or more hosts."
    else:
        status, text = BUG, "met a bug:\n" + "".join(traceback.format_exception(error)).rstrip()
    Console(speaks=True).warn(f"rank {rank} {text}")
    if not alone:
        time.sleep(0.05)  # the launcher drops output that is still on its way
        world().Abort(status)
    return status


def run_command(words: list[str], started: float) -> int:
    try:
        rank, joined = world().rank, True
    except InputError:  # raised again once it matters, which for --help it does not
        rank, joined = (launched_as() or (0, 1))[0], False
    console = Console(speaks=rank == 0)
    try:
        with on_command_line():
            return _dispatch(words, console, started)
    except InputError as error:
        console.warn(f"error: {error}")
        if rank and not joined:
            time.sleep(2)  # some launchers end the job at the first exit
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0 if world().size == 1 else _abort(rank, RuntimeError("standard output was closed"))
    except Exception as error:
        return _abort(rank, error)
