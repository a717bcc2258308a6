"""Evolving state as plain data, so that a checkpoint is that data written out."""

from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The value as JSON can hold it. Floats keep every bit."""
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "array": value.tolist()}
    return value.item() if isinstance(value, np.generic) else value


def revived(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"dtype", "array"}:
        return np.array(value["array"], value["dtype"])
    return value


class Stateful:
    """Its public attributes are its state, the same on every rank; the rest is rebuilt on resuming.

    The attribute names are part of the checkpoint format.
    """

    def state(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in vars(self).items() if name[0] != "_"}

    def restore(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, revived(value))
