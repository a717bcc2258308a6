"""NumPy's C parser, for text that is clean. On anything else these give None."""

import io
import warnings
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from mpicons.arrays import Array

INTEGER, FLOAT, SKIP = "i8", "f8", "S1"
_CHUNK = 2**18


def parse_columns(
    data: bytes, start: int, kinds: Sequence[str], separator: str | None = None
) -> Array | None:
    """The columns not skipped, from byte `start` on, if every line has a cell of each kind.

    The result is a structured array with a two-dimensional field for each run of one kind.
    """
    runs = [(kind, len(list(run))) for kind, run in groupby(kinds)]
    layout = np.dtype([(f"f{i}", kind, (count,)) for i, (kind, count) in enumerate(runs)])
    stream = io.BytesIO(data)
    stream.seek(start)
    try:
        with warnings.catch_warnings():
            # Before 2.3, NumPy only warns when it cuts a fraction off an integer.
            warnings.simplefilter("error")
            return np.loadtxt(
                io.TextIOWrapper(stream, "latin-1", newline="\n"),
                layout,
                comments=None,
                delimiter=separator,
                ndmin=1,
            )
    except (ValueError, Warning):
        return None


def fields(parsed: Array, kind: str) -> Array:
    """The columns of one kind, side by side."""
    blocks = [parsed[name] for name in parsed.dtype.names or () if parsed[name].dtype == kind]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def has_padded_integers(data: bytes, start: int) -> bool:
    """Does a cell begin like `007`, `+7` or `-0`, labels that parsing would change?"""
    text = np.frombuffer(data, np.uint8)
    if data.startswith((b"+", b"-0"), start) or (
        data.startswith(b"0", start) and data[start + 1 : start + 2].isdigit()
    ):
        return True
    for at in range(start, len(text), _CHUNK):
        piece = text[at : at + _CHUNK + 3]
        opens = (piece <= 32) | (piece == ord(",")) | (piece == ord(";")) | (piece == ord("|"))
        zero = piece == ord("0")
        digit = piece - np.uint8(ord("0")) < 10
        if (
            (opens[:-2] & zero[1:-1] & digit[2:]).any()
            or (opens[:-1] & (piece[1:] == ord("+"))).any()
            or (opens[:-3] & (piece[1:-2] == ord("-")) & zero[2:-1] & (piece[3:] != ord("."))).any()
        ):
            return True
    return data.endswith(b"-0")
