"""When to save a run, and whether a saved one is the run that was asked for."""

import contextlib
import math
import os
import time
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from mpicons.arrays import Floats
from mpicons.consensus.driver import Snapshot, Wish
from mpicons.consensus.options import Options
from mpicons.errors import InputError, counted, warn
from mpicons.io.checkpoint import file
from mpicons.io.checkpoint.fingerprints import fingerprints
from mpicons.io.checkpoint.folder import Folder
from mpicons.parallel.signals import Listener, listening
from mpicons.setup.site import Site
from mpicons.version import __version__
from mpicons.wording import flag

__all__ = ["keeping", "listening"]

DEFAULT_EVERY = 600.0
_SLOW_DISK = 5e7  # bytes a second, assumed until a save has been timed
_ABOUT_SAVING = ("checkpoint", "checkpoint_every", "time_limit")
_MAY_MOVE = {"tol": "fall", "atol": "fall", "max_rounds": "rise"}
_COMMANDS = {"average": "run", "track": "track"}


def _identity(site: Site, options: Options, what: str, values: Floats) -> dict[str, Any]:
    """Collective. All that decides the result, as JSON would give it back."""
    chosen = {f.name: getattr(options, f.name) for f in fields(options)}
    return {
        "task": what,
        "nodes": int(site.sizes.sum()),
        "edges": site.n_entries // 2,
        "value_shape": list(values.shape[1:]),
        "fingerprints": fingerprints(site.team, site.block, values),
        "options": {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in chosen.items()
            if name not in _ABOUT_SAVING
        },
    }


def _size(run: dict[str, Any]) -> str:
    return f"{counted(run['nodes'], 'node')} and {counted(run['edges'], 'edge')}"


def _shape(run: dict[str, Any]) -> str:
    *steps, columns = run["value_shape"]
    return " of ".join([*(counted(n, "step") for n in steps), counted(columns, "column")])


def _other_input(saved: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    then = saved["fingerprints"]
    changed = {name for name, mark in now["fingerprints"].items() if mark != then[name]}
    if _size(saved) != _size(now):
        yield f"another graph ({_size(saved)}, not {_size(now)})"
    elif "graph" in changed:
        yield "another graph (of the same size, with other links or another node order)"
    else:
        if "directions" in changed and now["options"]["method"] == "push-sum":
            yield "another graph (its links have other directions)"
        if "weights" in changed:
            yield "other weights"
        if _shape(saved) != _shape(now):
            yield f"other values ({_shape(saved)}, not {_shape(now)})"
        elif "values" in changed:
            yield "other values"


def _other_options(saved: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    defaults = {f.name: f.default for f in fields(Options)}
    for name, value in now.items():
        then = saved.get(name, defaults[name])  # an option that is newer than the checkpoint
        way = _MAY_MOVE.get(name)
        if value == then or (way and way == ("fall" if value < then else "rise")):
            continue
        was = f"no {flag(name)}" if then is None else f"{flag(name)} {then}"
        rule = f"; it may only {way}" if way else ""
        yield f"{was} (now {'left out' if value is None else value}{rule})"


def _require_same(folder: Path, saved: dict[str, Any], now: dict[str, Any]) -> None:
    if saved["task"] != now["task"]:
        differences = [f"`{_COMMANDS[saved['task']]}`, not `{_COMMANDS[now['task']]}`"]
    else:
        differences = [*_other_input(saved, now), *_other_options(saved["options"], now["options"])]
    if differences:
        raise InputError(
            f"The checkpoint in {folder} was made with {', and '.join(differences)}. "
            "Repeat the command that made it, or give another --checkpoint folder."
        )


class _Clock:
    """One rank's view of when to save. The ranks settle it among them, by the strongest wish."""

    def __init__(self, options: Options, listener: Listener, state_bytes: int) -> None:
        every, limit = options.checkpoint_every, options.time_limit or math.inf
        self._every = DEFAULT_EVERY if every is None else every
        self._listener = listener
        self._deadline = listener.since + limit - min(limit / 20, 30.0)  # time for the exit
        self._saved_at = time.monotonic()
        self._asked_at: float | None = None
        self._longest_stretch, self._save_seconds = 0.0, state_bytes / _SLOW_DISK

    def wish(self) -> Wish:
        now = time.monotonic()
        if self._asked_at is not None:
            self._longest_stretch = max(self._longest_stretch, now - self._asked_at)
        self._asked_at = now
        needed = 2 * (self._longest_stretch + self._save_seconds)
        if self._listener.signalled or now + needed >= self._deadline:
            return Wish.SAVE_AND_STOP
        return Wish.SAVE if now - self._saved_at >= self._every else Wish.GO_ON

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._saved_at = self._asked_at = time.monotonic()
        self._save_seconds = self._saved_at - began


class FolderKeeper:
    """The driver's `Keeper`. Only rank 0 of the site touches the folder."""

    def __init__(self, site: Site, folder: Folder, identity: dict[str, Any], clock: _Clock) -> None:
        self._team, self._block = site.team, site.block
        self._folder, self._identity, self._clock = folder, identity, clock
        self._wished = Wish.GO_ON
        self._failing = False

    def wish(self) -> Wish:
        self._wished = self._clock.wish()
        return self._wished

    def save(self, snapshot: Snapshot) -> None:
        """Collective. A save that fails ends the run only if the run was to stop with it."""
        with self._clock.saving():
            try:
                self._write(snapshot)
                self._failing = False
            except InputError as error:
                self._report(error)

    def _write(self, snapshot: Snapshot) -> None:
        team, folder = self._team, self._folder
        facts = {"written_by": __version__, "run": self._identity, "state": snapshot.state}
        arrays = {"node": snapshot.node_arrays, "entry": snapshot.edge_arrays}
        path = team.on_root(folder.next_path)
        file.write(team, path, self._block, facts, arrays)
        team.on_root(lambda: folder.adopt(path))

    def _report(self, error: InputError) -> None:
        """Collective."""
        team, good = self._team, self._folder.good
        left = f"The earlier {good.name} is intact." if good else "There is no earlier checkpoint."
        if Wish.SAVE_AND_STOP in team.allgather(self._wished):
            raise InputError(team.broadcast(f"The run stopped unsaved. {error} {left}")) from None
        if team.rank == 0 and not self._failing:
            warn(f"The run goes on unsaved. {error} {left}")
        self._failing = True

    def load(self) -> Snapshot | None:
        """Collective."""
        team = self._team
        header = team.broadcast(team.on_root(self._folder.latest))
        if header is None:
            return None
        _require_same(self._folder.path, header.facts["run"], self._identity)
        arrays = file.read_arrays(team, header, self._block)
        return Snapshot(header.facts["state"], arrays["node"], arrays["entry"])


def _state_bytes(site: Site, options: Options, values: Floats) -> int:
    """Roughly, for the whole graph."""
    per_entry = values.shape[-1] + 1 if options.link_failure or options.method == "push-sum" else 0
    per_node = values[0].size + 3 * values.shape[-1]
    return 8 * (int(site.sizes.sum()) * per_node + site.n_entries * per_entry)


@contextlib.contextmanager
def keeping(site: Site, options: Options, what: str, values: Floats) -> Iterator[FolderKeeper]:
    """Collective over the ranks that own nodes. Hold the folder, and listen for the signals.

    `what` is `average` or `track`, and `values` has a row for each owned node.
    """
    place = options.checkpoint
    if not isinstance(place, str | os.PathLike) or not str(place) or "\0" in str(place):
        raise InputError(f"--checkpoint cannot be {place!r}. Name a folder.")
    folder = Folder(Path(place))
    with listening() as listener, contextlib.ExitStack() as stack:
        site.team.on_root(lambda: stack.enter_context(folder.locked()))
        clock = _Clock(options, listener, _state_bytes(site, options, values))
        yield FolderKeeper(site, folder, _identity(site, options, what, values), clock)
