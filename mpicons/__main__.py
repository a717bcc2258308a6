"""`python -m mpicons`."""

import os
import sys
import time


def main() -> int:
    started = time.monotonic()
    # A rank is one core's worth of work. Set before NumPy loads, this keeps its pools from starting.
    for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
        os.environ.setdefault(f"{pool}_NUM_THREADS", "1")
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    from mpicons.cli.main import run_command

    return run_command(sys.argv[1:], started)


if __name__ == "__main__":
    sys.exit(main())
