"""Finished trials, one JSON file each, so that an interrupted study goes on."""

import hashlib
import json
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from mpicons.errors import InputError
from mpicons.graph.optimal import ACCURACY
from mpicons.io.atomic import cannot_write, replacing
from mpicons.study import trials
from mpicons.study.trials import Record, Trial
from mpicons.version import __version__

FORMAT, VERSION = "mpicons trial", 1
"""Raise the version when a record gains, loses or redefines a field."""

_PROBES = Trial("rgg", 40, detailed=True), Trial("chain", 24)


def _digest(item: Any) -> str:
    return hashlib.sha256(json.dumps(item, sort_keys=True).encode()).hexdigest()[:12]


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def present_recipes() -> tuple[str, str]:
    """Digests of what decides a trial's numbers: for Metropolis trials, and for optimal ones.

    The round counts of two small trials are among it, so a retuned method is noticed even if the
    version is the same.
    """
    common = [__version__, trials.EPSILON, trials.LOOSE_EPSILON, [p.horizon for p in _PROBES]]
    counts: list[Any] = [trials.NORMALIZE_EVERY, trials.LONG_POWER_ROUNDS, trials.PRINTED_STARTS]
    for record in map(trials.run_trial, _PROBES):
        rounds = {name: run["rounds"] for name, run in record["runs"]["slope"].items()}
        counts.append([rounds, record["whole_costs"]])
    solver = [ACCURACY, _installed("cvxpy"), _installed("scs")]
    return _digest([common, counts]), _digest([common, solver])


class Store:
    """Any rank may use it, for trials of its own."""

    def __init__(self, folder: Path, recipes: tuple[str, str]) -> None:
        self._folder, self._recipes = folder, recipes

    def path(self, trial: Trial) -> Path:
        return self._folder / self._recipes[trial.optimal] / f"{trial.name}.json"

    def _label(self, trial: Trial) -> dict[str, Any]:
        recipe = self._recipes[trial.optimal]
        return {"format": FORMAT, "version": VERSION, "recipe": recipe, "trial": asdict(trial)}

    def load(self, trial: Trial) -> Record | None:
        """None if the trial is missing, damaged, or was made in another way."""
        try:
            kept = json.loads(self.path(trial).read_bytes())
            if kept["format"] == FORMAT and kept["version"] > VERSION:
                raise InputError(
                    f"{self.path(trial)} was written by a later mpicons (format version "
                    f"{kept['version']}; this one reads {VERSION}). Upgrade, or choose another "
                    "--out."
                )
            record = kept["record"]
            whole = self._label(trial) | {"checksum": _digest(record), "record": record}
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        return record if kept == whole else None

    def save(self, trial: Trial, record: Record) -> None:
        path = self.path(trial)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(path.parent, error) from None
        whole = self._label(trial) | {"checksum": _digest(record), "record": record}
        with replacing(path) as file:
            file.write(json.dumps(whole, separators=(",", ":")).encode() + b"\n")
