"""The choices that shape a network, as opposed to one run on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from mpicons.errors import InputError, require_choice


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
                object.__setattr__(self, name, tuple(part.strip() for part in columns.split(",")))

    def refuse_reading_options(self, kind: str) -> None:
        for name in ("format", "edge_columns", "coordinates", "radius", "geo"):
            if getattr(self, name):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} is for graph files, and this is {kind}. Leave it out.")
