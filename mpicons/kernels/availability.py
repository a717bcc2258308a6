"""Whether the compiled kernels can be had, found out without the cost of importing Numba."""

import os
from importlib.util import find_spec


def _switched_off() -> bool:
    """As Numba reads the variable: any integer but 0 is on, and other text is ignored."""
    try:
        return int(os.environ.get("NUMBA_DISABLE_JIT", "0")) != 0
    except ValueError:
        return False


def can_compile() -> bool:
    """False if Numba is missing or told not to compile. The answer may differ between ranks."""
    return not _switched_off() and find_spec("numba") is not None
