import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import launching  # noqa: F401 - it must see the environment before any test starts MPI
