"""Making and saving Matplotlib figures, with no display and no global state left behind."""

import contextlib
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mpicons.errors import InputError
from mpicons.io.atomic import replacing

ENDINGS = (".png", ".pdf", ".svg")

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's column name is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "grid.alpha": 0.3,
    "legend.frameon": False,
}


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise InputError(
            "Drawing needs Matplotlib. Run `pip install matplotlib` (the `plot` extra)."
        )


@contextlib.contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """A figure, sized in inches, that is saved to `path` when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        drawn = Figure(figsize=(width, height), dpi=110, layout="constrained")
        yield drawn
        with replacing(path) as file:
            drawn.savefig(file, format=path.suffix[1:].lower())


def powers_of_ten(axis: Any) -> None:
    """Label a logarithmic axis in plain text, since math text is off."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("e+0", "e"))
    )
    axis.set_minor_formatter(NullFormatter())
