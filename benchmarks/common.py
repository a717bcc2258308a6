"""Launching jobs and reporting against targets, for the benchmarks."""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mpicons-benchmarks")
"""For what is slow to build. It may be deleted at any time."""


def launch(ranks, *words, python=sys.executable, accept=(0,), env=None):
    """The output and wall seconds of `python WORDS` under the mpiexec beside that Python."""
    beside = Path(python).with_name("mpiexec")
    line = [beside if beside.exists() else "mpiexec", "-n", ranks, python, *words]
    began = time.perf_counter()
    done = subprocess.run(
        list(map(str, line)),
        capture_output=True,
        text=True,
        timeout=1800,
        env=ONE_THREAD | (env or {}),
    )
    if done.returncode not in accept:
        sys.exit(f"{line} ended with status {done.returncode}:\n{done.stderr}")
    return done.stdout, time.perf_counter() - began


def run(ranks, *words, env=None):
    """The JSON of an mpicons command, converged or not."""
    return json.loads(launch(ranks, "-m", "mpicons", *words, "--json", accept=(0, 3), env=env)[0])


def round_seconds(report):
    return report["seconds"]["rounds"] / report["rounds"]


def geometric(nodes):
    """Generator text for mean degree 8. Such a graph needs `--component largest`."""
    return f"rgg:{nodes},radius={math.sqrt(8 / math.pi / nodes)!r}"


def verdict(what, found, *, least=None, most=None):
    met = found >= least if most is None else found <= most
    target = f"at least {least}" if most is None else f"at most {most}"
    print(f"{'met   ' if met else 'MISSED'}  {what}: {found:.3g} ({target})", flush=True)
