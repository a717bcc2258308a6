"""Run in PETSc's environment, on I − W: seconds a round for `speed.py`, or to the answer."""

import json
import sys
import time

import numpy as np
from petsc4py import PETSc

path, smallest, largest, goal = sys.argv[1:]
stored, world = np.load(path), PETSc.COMM_WORLD
low, high = stored["cuts"][world.rank : world.rank + 2]
indptr = stored["indptr"][low : high + 1]
entries = slice(indptr[0], indptr[-1])
size = (high - low, stored["cuts"][-1])
csr = indptr - indptr[0], stored["indices"][entries], stored["data"][entries]
start, expected = stored["start"][low:high], stored["iterate"][low:high]
PETSc.Options()["ksp_chebyshev_eigenvalues"] = f"{smallest},{largest}"


def prepared(kind, method, rounds):
    """A solver that takes so many rounds, with no preconditioner and no norms."""
    solver = PETSc.KSP().create()
    solver.setOperators(PETSc.Mat().createAIJ((size, size), csr=csr).convert(kind))
    solver.setType(method)
    solver.getPC().setType("none")
    solver.setNormType(PETSc.KSP.NormType.NONE)
    solver.setInitialGuessNonzero(True)
    solver.setTolerances(max_it=rounds)
    solver.setFromOptions()
    solver.setUp()
    return solver


def solved(solver):
    """The iterate from the start, and its seconds."""
    x, zero = solver.getOperators()[0].createVecs()
    x.array[:] = start
    world.barrier()
    began = time.perf_counter()
    solver.solve(zero, x)
    world.barrier()
    return x, time.perf_counter() - began


def a_round(kind, rounds):
    solver = prepared(kind, "chebyshev", rounds)
    solved(solver)  # which warms the memory
    x, seconds = solved(solver)
    np.testing.assert_allclose(x.array, expected, rtol=0, atol=1e-9)
    return seconds / rounds


def to_the_answer(method, tol):
    """An untimed run finds the first round whose true error is small enough."""
    mean, spread = stored["start"].mean(), np.ptp(stored["start"])

    def error(x):
        return max(x.max()[1] - mean, mean - x.min()[1]) / spread

    scout = prepared("aij", method, 10**6)
    scout.setNormType(PETSc.KSP.NormType.PRECONDITIONED)  # without norms, nothing is tested
    scout.setConvergenceTest(lambda solver, *_: error(solver.buildSolution()) <= tol)
    solved(scout)
    rounds, found = scout.getIterationNumber(), []
    while error(solved(prepared("aij", method, rounds))[0]) > tol:  # it may count from 0
        rounds += 1
    for kind in ("aij", "sell"):
        began = time.perf_counter()
        solver = prepared(kind, method, rounds)
        set_up = time.perf_counter() - began
        x, seconds = solved(solver)
        found.append((seconds, set_up, rounds, error(x)))
    return min(found)


if goal.isdecimal():
    report = {kind: a_round(kind, int(goal)) for kind in ("aij", "sell")}
else:
    report = {method: to_the_answer(method, float(goal)) for method in ("chebyshev", "cg")}
if world.rank == 0:
    print(json.dumps(report))
