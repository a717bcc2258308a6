"""Accelerated distributed averaging over MPI ranks, with a certified bound on the error.

The public surface is `__all__`. Importing this package loads neither NumPy nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpicons.errors import InputError
from mpicons.version import __version__

if TYPE_CHECKING:
    from mpicons.network import Network, average
    from mpicons.results import NotConverged, Result, Spectrum

__all__ = ["InputError", "Network", "NotConverged", "Result", "Spectrum", "__version__", "average"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mpicons' has no attribute {name!r}")
    module = "network" if name in ("Network", "average") else "results"
    return getattr(import_module(f"mpicons.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)
