"""The compiled loops of the two-tap update, on the layout of `layout.py`."""

from functools import cache
from typing import Any

import numpy as np

from mpicons.arrays import Array, Floats, Ints
from mpicons.kernels.jit import compiled, inline
from mpicons.kernels.lanes import gather, load, splat, store
from mpicons.kernels.layout import KIND, LANES, NEAR, PLACE, RUN, STEPS, WEIGHT

_at = np.uint64  # an unsigned index spares Numba the test for a negative one


@inline
def _slice_sums(
    index: int, slices: Ints, near: Array, far: Array, weights: Array, x: Floats, own: Any
) -> Any:
    """Σ_j W_ij·(x_j − x_i) for the eight rows of a slice, one row a lane."""
    first = index * LANES
    kind, steps = slices[_at(index), KIND], slices[_at(index), STEPS]
    place, weight = slices[_at(index), PLACE], slices[_at(index), WEIGHT]
    total = splat(0.0, LANES)
    if kind == RUN:
        for step in range(steps):
            other = load(x, first + far[_at(place + step)], LANES)
            total = total + load(weights, weight + step * LANES, LANES) * (other - own)
    elif kind == NEAR:
        for step in range(steps):
            other = gather(x, first, near, place + step * LANES, LANES)
            total = total + load(weights, weight + step * LANES, LANES) * (other - own)
    else:
        for step in range(steps):
            other = gather(x, first, far, place + step * LANES, LANES)
            total = total + load(weights, weight + step * LANES, LANES) * (other - own)
    return total


@inline
def _offset(kind: int, place: int, step: int, lane: int, near: Array, far: Array) -> int:
    """Where one row's neighbour is, counted from the first row of the slice."""
    if kind == RUN:
        return far[_at(place + step)] + lane
    item = _at(place + step * LANES + lane)
    return near[item] if kind == NEAR else far[item]


@cache
def sweeper(lanes: int, weight_type: str, by_component: bool) -> Any:
    """The compiled sweep for one column (`lanes` = 1), or for rows of a multiple of `lanes`.

    It does the rounds from `start` to `stop`, `depth` of them in each pass over memory: as soon
    as a band has had one round, the band behind it can have the next, while both are in the
    cache. With `hold_back`, the r-th round of a pass skips the first r bands, which must wait
    for ghosts. `taps[now]` is x before round 0.
    """

    def sweep(
        bands: Ints,
        slices: Ints,
        near: Array,
        far: Array,
        weights: Array,
        component: Ints,
        taps: Floats,
        width: int,
        now: int,
        a: Floats,
        b: Floats,
        start: int,
        stop: int,
        depth: int,
        n_bands: int,
        hold_back: bool,
    ) -> None:
        for begin in range(start, stop, depth):
            rounds = min(depth, stop - begin)
            for front in range(n_bands + rounds - 1):
                for lag in range(max(0, front - n_bands + 1), min(rounds, front + 1)):
                    band, turn = front - lag, begin + lag
                    if hold_back and band <= lag:
                        break
                    x, y = taps[(now + turn) & 1], taps[(now + turn + 1) & 1]
                    a_now, b_now = a[turn], b[turn]
                    if lanes == 1:
                        a_all, b_all = splat(a_now[0], LANES), splat(b_now[0], LANES)
                        for index in range(bands[band], bands[band + 1]):
                            first = index * LANES
                            if by_component:
                                a_all = gather(a_now, 0, component, first, LANES)
                                b_all = gather(b_now, 0, component, first, LANES)
                            own = load(x, first, LANES)
                            total = _slice_sums(index, slices, near, far, weights, x, own)
                            change = a_all * (own - load(y, first, LANES)) + b_all * total
                            store(y, first, own + change)
                    else:
                        for row in range(bands[band] * LANES, bands[band + 1] * LANES):
                            within, lane = _at(row) // _at(LANES), row & (LANES - 1)
                            kind, place = slices[within, KIND], slices[within, PLACE]
                            weight = slices[within, WEIGHT] + lane
                            part = _at(component[_at(row)] if by_component else 0)
                            a_row, b_row = splat(a_now[part], lanes), splat(b_now[part], lanes)
                            for column in range(0, width, lanes):
                                here = row * width + column
                                mine, sums = load(x, here, lanes), splat(0.0, lanes)
                                for step in range(slices[within, STEPS]):
                                    other = row - lane + _offset(kind, place, step, lane, near, far)
                                    link = splat(weights[_at(weight + step * LANES)], lanes)
                                    theirs = load(x, other * width + column, lanes)
                                    sums = sums + link * (theirs - mine)
                                moved = a_row * (mine - load(y, here, lanes)) + b_row * sums
                                store(y, here, mine + moved)

    return compiled(
        f"void(int64[::1], int64[:, ::1], int16[::1], int32[::1], {weight_type}[::1], int32[::1],"
        " float64[:, ::1], int64, int64, float64[:, ::1], float64[:, ::1], int64, int64, int64,"
        " int64, boolean)"
    )(sweep)


@inline
def _widen(values: Floats, highest: Floats, lowest: Floats) -> None:
    for index in range(len(values)):
        value = values[index]
        highest[index] = (
            highest[index] if value <= highest[index] else (value if value == value else np.inf)
        )
        lowest[index] = value if value < lowest[index] else lowest[index]


@compiled("void(float64[::1], int64, int32[::1], float64[:, ::1], float64[:, ::1])")
def find_extremes(x: Floats, width: int, component: Ints, highest: Floats, lowest: Floats) -> None:
    """Widen row c of `highest` and `lowest` to take in the rows of x in component c.

    Without components, the arrays are several rows of x wide, so that the loop runs long.
    """
    span = highest.shape[1]
    for start in range(0, len(x), span):
        part = component[start // width] if len(component) else 0
        _widen(x[start : start + span], highest[part], lowest[part])
