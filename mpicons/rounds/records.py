"""State records as JSON holds them.

Whatever changes during a run, and is the same on every rank, is kept in a dataclass whose name ends
in `State`. Its field names are the checkpoint format: see `solve/migrate.py` before changing one.
"""

from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")
Json = dict[str, Any]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "array": value.tolist()}
    return value.item() if isinstance(value, np.generic) else value


def _revived(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"dtype", "array"}:
        return np.array(value["array"], value["dtype"])
    return value


def encode(record: Any) -> Json:
    """Floats keep every bit."""
    return {name: _plain(getattr(record, name)) for name in record.__dataclass_fields__}


def decode(kind: type[Record], saved: Json) -> Record:
    return kind(**{name: _revived(value) for name, value in saved.items()})
