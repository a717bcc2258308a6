import inspect
import json
import os
import time
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import launching  # it must see the environment before any test starts MPI


def _names_in(code):
    inner = (_names_in(const) for const in code.co_consts if inspect.iscode(const))
    return set(code.co_names).union(*inner)


def _launches(function, seen):
    """Whether it names the launcher, itself or through other functions of the tests."""
    function = inspect.unwrap(function)
    if function in seen or not inspect.isfunction(function):
        return False
    seen.add(function)
    if launching.TESTS not in Path(function.__code__.co_filename).parents:
        return False
    names = _names_in(function.__code__)
    scopes = function.__globals__, vars(launching) if "launching" in names else {}
    used = (scope[name] for scope in scopes for name in names & scope.keys())
    return "MPIEXEC" in names or any(_launches(x, seen) for x in used if inspect.isfunction(x))


def pytest_collection_modifyitems(items):
    """Mark as `parallel` the tests that can start mpiexec."""
    for item in items:
        if hasattr(item, "function"):
            fixtures = (vars(item.module).get(name) for name in item.fixturenames)
            functions, seen = [item.function, *filter(None, fixtures)], set()
            if any(_launches(f, seen) for f in functions):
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
