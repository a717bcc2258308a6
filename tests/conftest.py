import json
import os
import time

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import launching  # it must see the environment before any test starts MPI

LAUNCHERS = (launching.start, launching.command, launching.report, launching.on_ranks)


def pytest_collection_modifyitems(items):
    """Mark as `parallel` the tests of every module that can start mpiexec."""
    for item in items:
        names = vars(item.module).values() if hasattr(item, "module") else ()
        if any(name is launcher for name in names for launcher in (launching, *LAUNCHERS)):
            item.add_marker("parallel")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command line on one rank in this process, working in an empty folder."""
    from mpicons.cli.main import run_command

    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        found = run_command([str(word) for word in words], time.monotonic())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return json.loads(printed.out) if "--json" in words and status != 2 else printed

    return run
