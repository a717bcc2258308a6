"""The compiled steps of `faults.py`. Each does the rounds from `start` to `stop`."""

import numpy as np

from mpicons.arrays import Array, Flags, Floats, Ints
from mpicons.kernels.jit import compiled
from mpicons.seeded import FIRST_FACTOR, GOLDEN, SECOND_FACTOR


@compiled("void(uint64[::1], uint64[::1], uint64[::1], boolean[:, ::1])")
def draws_reach(salts: Array, keys: Array, thresholds: Array, reached: Flags) -> None:
    """`seeded.mix(salt + key) >= threshold`, for each salt and key."""
    for turn in range(len(salts)):
        for entry in range(len(keys)):
            z = keys[entry] + salts[turn] + GOLDEN
            z = (z ^ z >> np.uint64(30)) * FIRST_FACTOR
            z = (z ^ z >> np.uint64(27)) * SECOND_FACTOR
            reached[turn, entry] = z ^ z >> np.uint64(31) >= thresholds[entry]


@compiled(
    "void(int64[::1], int32[::1], float64[::1], int64[::1], float64[:, ::1], float64[:, ::1],"
    " float64[::1], float64[:, ::1], float64[:, ::1], boolean[:, ::1], int64, int64)"
)
def link_rounds(
    indptr: Ints,
    columns: Ints,
    weights: Floats,
    component: Ints,
    x: Floats,
    flow: Floats,
    change: Floats,
    a: Floats,
    b: Floats,
    delivered: Flags,
    start: int,
    stop: int,
) -> None:
    n, perfect = len(component), delivered.shape[1] == 0
    for turn in range(start, stop):
        for column in range(x.shape[1]):
            for node in range(n):
                a_now, b_now = a[turn, component[node]], b[turn, component[node]]
                own, total = x[node, column], 0.0
                for entry in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
                    pull = weights[entry] * (x[np.uint32(columns[entry]), column] - own)
                    moved = a_now * flow[entry, column] + b_now * pull
                    moved = moved if perfect or delivered[turn, entry] else 0.0
                    flow[entry, column] = moved
                    total += moved
                change[node] = total
            for node in range(n):
                x[node, column] += change[node]


@compiled(
    "void(int64[::1], int32[::1], boolean[::1], float64[:, ::1], int64[::1], float64[:, ::1],"
    " float64[:, ::1], float64[:, ::1], float64, float64[:, ::1], boolean[:, ::1], int64, int64)"
)
def push_rounds(
    indptr: Ints,
    columns: Ints,
    incoming: Flags,
    ways: Floats,
    component: Ints,
    mass: Floats,
    shares: Floats,
    in_flight: Floats,
    least_weight: float,
    b: Floats,
    delivered: Flags,
    start: int,
    stop: int,
) -> None:
    n, width = mass.shape
    perfect = delivered.shape[1] == 0
    for turn in range(start, stop):
        for node in range(n):
            for column in range(width):
                shares[node, column] = mass[node, column] / ways[node, 0]
        for node in range(n):
            if b[turn, component[node]] == 0:
                continue
            for column in range(width):
                total = 0.0
                for entry in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
                    if incoming[entry]:
                        owed = in_flight[entry, column] + shares[np.uint32(columns[entry]), column]
                        arrives = perfect or delivered[turn, entry]
                        total += owed if arrives else 0.0
                        in_flight[entry, column] = 0.0 if arrives else owed
                mass[node, column] = shares[node, column] + total
            if mass[node, width - 1] < least_weight:
                lift = least_weight / mass[node, width - 1]
                for column in range(width):
                    mass[node, column] *= lift
