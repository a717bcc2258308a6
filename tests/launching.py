"""Running mpicons under a real mpiexec, with a timeout."""

import contextlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
ROOT = TESTS.parent
SHARED = ROOT.parent / "shared"
TIMEOUT = 120

# Taken before any test starts MPI in this process, which adds variables that would make a child
# believe it belongs to this job. Open MPI must be told to accept root and more ranks than cores.
ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(TESTS)]),
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
ENVIRONMENT.pop("MPICONS_KERNEL", None)
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)


def shared(name):
    """A file of the reference material, which is kept outside the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs the reference file {name}")
    return SHARED / name


def start(ranks, *words, env=None, cwd=None):
    """`python WORDS` on that many ranks, or with None without mpiexec, in its own process group."""
    launcher = [] if ranks is None else [MPIEXEC, "-n", str(ranks)]
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=ENVIRONMENT | (env or {}),
        cwd=cwd,
        start_new_session=True,
    )


def finish(process, timeout=TIMEOUT):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # the launcher passes this on to ranks outside its group
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(5)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"{process.args} hung:\n" + "\n".join(process.communicate(timeout=10)))
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(ranks, *words, timeout=TIMEOUT, **options):
    """The finished `python -m mpicons WORDS`."""
    return finish(start(ranks, "-m", "mpicons", *words, **options), timeout)


def report(ranks, *words, status=0, **options):
    """The JSON of a command that must end with this status."""
    done = command(ranks, *words, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def on_ranks(ranks, function, *arguments, timeout=TIMEOUT, env=None):
    """What `function(comm, *arguments)`, a test module's own, returns on each rank."""
    with tempfile.TemporaryDirectory() as folder:
        call = Path(folder, "call")
        call.write_bytes(
            pickle.dumps((sys.modules[function.__module__].__file__, function.__name__, arguments))
        )
        done = finish(start(ranks, "-m", "mpi4py", __file__, call, env=env), timeout)
        assert done.returncode == 0, done.stdout + done.stderr
        results = pickle.loads(call.with_name("results").read_bytes())
    assert len(results) == ranks
    return results


if __name__ == "__main__":
    import importlib

    from mpi4py import MPI

    path, name, arguments = pickle.loads(Path(sys.argv[1]).read_bytes())
    sys.path.insert(0, str(Path(path).parent))
    mine = getattr(importlib.import_module(Path(path).stem), name)(MPI.COMM_WORLD, *arguments)
    everyones = MPI.COMM_WORLD.gather(mine)
    if everyones is not None:
        Path(sys.argv[1]).with_name("results").write_bytes(pickle.dumps(everyones))
