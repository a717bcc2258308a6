"""The choices that shape a network, as opposed to one run on it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mpicons.errors import InputError, require_choice
from mpicons.wording import flag


def names_in(columns: Any, option: str) -> tuple[Any, ...]:
    """One name, or any sequence of names."""
    if isinstance(columns, str):
        return (columns,)
    if not isinstance(columns, Iterable):
        raise InputError(f"{option} cannot be {columns!r}. Give a list of names.")
    return tuple(columns.tolist() if isinstance(columns, np.ndarray) else columns)


@dataclass(frozen=True)
class GraphOptions:
    weights: Any = "metropolis"
    component: str | None = None
    format: str | None = None
    edge_columns: Sequence[str] | None = None
    coordinates: Sequence[str] | None = None
    radius: float | None = None
    geo: bool = False
    key: str | None = None
    decimal: str | None = None
    two_way: bool = False

    def __post_init__(self) -> None:
        if self.component is not None:
            require_choice("--component", self.component, ("largest", "each"))
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, ("point", "comma"))
        radius: Any = self.radius
        if radius is not None and not (isinstance(radius, Real) and 0 < float(radius) < math.inf):
            raise InputError(f"--radius cannot be {radius!r}. Give a number above 0.")
        for name in ("edge_columns", "coordinates"):
            if isinstance(columns := getattr(self, name), str):
                columns = [part.strip() for part in columns.split(",")]
            if columns is not None:
                object.__setattr__(self, name, names_in(columns, flag(name)))
        for name in ("geo", "two_way"):
            if not isinstance(switch := getattr(self, name), int | np.bool_):
                raise InputError(f"{name}= cannot be {switch!r}. Give True or False.")

    def refuse_reading_options(self, kind: str) -> None:
        for name in ("format", "edge_columns", "coordinates", "radius", "geo"):
            if getattr(self, name):
                raise InputError(
                    f"{flag(name)} is for graph files, and this is {kind}. Leave it out."
                )
