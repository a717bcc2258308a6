"""The choices for one run, checked together so that a wrong one is refused by name."""

import math
import os
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from mpicons import theory
from mpicons.errors import InputError, require_choice
from mpicons.wording import flag

METHODS = ("auto", "two-tap", "plain", "polyfilter", "push-sum")
DEFAULT_MAX_ROUNDS = 10_000_000

# The methods that each option suits. Given without a method, an option picks the first.
_SUITS = {
    "packet_loss": ("push-sum",),
    "taps": ("polyfilter",),
    "theta": ("two-tap",),
    "power_rounds": ("two-tap",),
    "normalize_every": ("two-tap",),
    "lambda2": ("auto", "two-tap"),
    "gap": ("auto", "two-tap"),
    "link_failure": ("auto", "two-tap", "plain"),
}
_ABOVE_ZERO = math.ulp(0.0)
_BELOW_ONE = 1 - 2.0**-53
# Type, least, most, and how to say so.
_RANGES: dict[str, tuple[type, float, float, str]] = {
    "tol": (float, 0, 1e300, "a number from 0 up"),
    "atol": (float, 0, 1e308, "a number from 0 up"),
    "max_rounds": (int, 0, 2**60, "a whole number from 0 up"),
    "rounds": (int, 0, 2**60, "a whole number from 0 up"),
    "seed": (int, 0, 2**64 - 1, "a whole number from 0 to 2^64 - 1"),
    "lambda2": (float, -1, _BELOW_ONE, "a number from -1 to below 1"),
    "gap": (float, _ABOVE_ZERO, 2, "a number above 0 and at most 2"),
    "power_rounds": (int, 1, 2**60, "a whole number from 1 up"),
    "normalize_every": (int, 1, 2**60, "a whole number from 1 up"),
    "taps": (int, 2, 64, "a whole number from 2 to 64"),
    "link_failure": (float, 0, _BELOW_ONE, "a probability from 0 to below 1"),
    "packet_loss": (float, 0, _BELOW_ONE, "a probability from 0 to below 1"),
    "checkpoint_every": (float, 0, math.inf, "seconds, from 0 up"),
    "time_limit": (float, _ABOVE_ZERO, math.inf, "seconds, above 0"),
}


@dataclass(frozen=True)
class Options:
    """After construction `method` is never None, and numbers are plain ints and floats."""

    method: str | None = None
    tol: float = 1e-8
    atol: float = 0.0
    max_rounds: int = DEFAULT_MAX_ROUNDS
    rounds: int | None = None
    seed: int = 0
    lambda2: float | None = None
    gap: float | None = None
    theta: tuple[float, float] | None = None
    power_rounds: int | None = None
    normalize_every: int | None = None
    taps: int | None = None
    agreement: str = "rank"
    link_failure: float | None = None
    packet_loss: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_every: float | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        for name, (kind, least, most, wanted) in _RANGES.items():
            if (value := getattr(self, name)) is None:
                continue
            is_number = isinstance(value, Integral if kind is int else Real)
            if not (is_number and least <= value <= most):
                raise InputError(f"{flag(name)} cannot be {value!r}. Give {wanted}.")
            self._set(name, kind(value))
        require_choice("--agreement", self.agreement, ("rank", "node"))
        self._settle_method()
        if self.theta is not None:
            self._set("theta", _valid_theta(self.theta))
        for one, others in (
            ("lambda2", ("gap", "power_rounds", "normalize_every")),
            ("gap", ("power_rounds", "normalize_every")),
        ):
            for other in others:
                if getattr(self, one) is not None and getattr(self, other) is not None:
                    raise InputError(f"{flag(one)} settles the gap, so leave out {flag(other)}.")
        for name in ("checkpoint_every", "time_limit"):
            if getattr(self, name) is not None and self.checkpoint is None:
                raise InputError(f"{flag(name)} needs a place to save. Add --checkpoint DIR.")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _settle_method(self) -> None:
        given = [name for name in _SUITS if getattr(self, name) is not None]
        if self.method is None:
            self._set("method", _SUITS[given[0]][0] if given else "auto")
        require_choice("--method", self.method, METHODS)
        for name in given:
            if self.method not in _SUITS[name]:
                raise InputError(
                    f"{flag(name)} does not work with the method {self.method}, only with "
                    f"{' or '.join(_SUITS[name])}. Leave it out, or change --method."
                )

    @property
    def given_gap(self) -> float | None:
        """Held above the smallest gap that float64 can tune to."""
        gap = self.gap if self.lambda2 is None else 1 - self.lambda2
        return gap and max(gap, theory.SMALLEST_GAP)

    @property
    def predictor(self) -> tuple[float, float]:
        return self.theta or theory.DEFAULT_THETA


def _valid_theta(theta: Any) -> tuple[float, float]:
    try:
        theta2, theta3 = map(float, theta)
        if theta2 >= 0 and theta3 >= 1 and 1e-100 < theta2 + (theta3 - 1) < 1e100:
            return theta2, theta3
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"--theta cannot be {theta!r}. Give THETA2,THETA3 with THETA2 >= 0, THETA3 >= 1 and a "
        "sum above 1, such as 0,1.5."
    )
