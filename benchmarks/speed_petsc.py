"""Run by `speed.py` in PETSc's environment: seconds a round of Chebyshev iteration on I − W."""

import json
import sys
import time

import numpy as np
from petsc4py import PETSc

path, smallest, largest, rounds = sys.argv[1:]
stored, world = np.load(path), PETSc.COMM_WORLD
low, high = stored["cuts"][world.rank : world.rank + 2]
indptr = stored["indptr"][low : high + 1]
entries = slice(indptr[0], indptr[-1])
size = (high - low, stored["cuts"][-1])
csr = indptr - indptr[0], stored["indices"][entries], stored["data"][entries]
start, expected = stored["start"][low:high], stored["iterate"][low:high]
PETSc.Options()["ksp_chebyshev_eigenvalues"] = f"{smallest},{largest}"

seconds = {}
for kind in ("aij", "sell"):
    matrix = PETSc.Mat().createAIJ((size, size), csr=csr).convert(kind)
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setType("chebyshev")
    solver.getPC().setType("none")
    solver.setNormType(PETSc.KSP.NormType.NONE)
    solver.setInitialGuessNonzero(True)
    solver.setTolerances(max_it=int(rounds))
    solver.setFromOptions()
    x, zero = matrix.createVecs()
    for _ in range(2):  # the first pass sets up and warms the memory
        x.array[:] = start
        world.barrier()
        began = time.perf_counter()
        solver.solve(zero, x)
        world.barrier()
        seconds[kind] = (time.perf_counter() - began) / int(rounds)
    np.testing.assert_allclose(x.array, expected, rtol=0, atol=1e-9)
if world.rank == 0:
    print(json.dumps(seconds))
