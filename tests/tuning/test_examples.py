"""The examples, as a user runs them."""

import pytest
from launching import ROOT, finish, start


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["least_squares", "logistic_regression"])
def test_example_finds_the_centralized_solution_on_any_ranks(name):
    script = ROOT / "examples" / f"{name}.py"
    alone, together = (finish(start(ranks, "-m", "mpi4py", script)) for ranks in (1, 3))
    for done in (alone, together):
        assert done.returncode == 0, done.stderr
        assert float(done.stdout.split()[-1]) < 1e-6
    assert alone.stdout.splitlines()[:3] == together.stdout.splitlines()[:3]
