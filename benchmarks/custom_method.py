"""A round of a user's own method, over the same update as a SciPy loop, on 100,000 nodes.

python benchmarks/custom_method.py
"""

import time

import numpy as np
from common import verdict

import mpicons

GRAPH, ROUNDS, REPEATS = "grid:400x250", 400, 7


class HeavyBall(mpicons.Method):
    def start(self, nodes, x):
        return {"x": x, "before": x}

    def step(self, nodes, state):
        x = state["x"]
        return {"x": nodes.mix(x) + 0.5 * (x - state["before"]), "before": x}


def by_scipy(w, x):
    before = x
    for _ in range(ROUNDS):
        x, before = w @ x + 0.5 * (x - before), x
    return x


def by_mpicons(net, x):
    """A whole certified call, with its checks and its exact mean."""
    try:
        return net.average(x, method=HeavyBall(), max_rounds=ROUNDS).values
    except mpicons.NotConverged as missed:
        return missed.result.values


def timed(run, *arguments):
    began = time.process_time()
    return run(*arguments), time.process_time() - began


if __name__ == "__main__":
    from scipy import sparse

    with mpicons.Network(GRAPH) as net:
        start = net.scatter("random")
        w = sparse.csr_array((net.link_weights, tuple(net.links.T.astype(np.int32))))
        w = (w + sparse.diags(1 - w.sum(axis=1))).tocsr()
        seconds = []
        for _ in range(REPEATS):
            (found, ours), (wanted, theirs) = (
                timed(by_mpicons, net, start),
                timed(by_scipy, w, start),
            )
            np.testing.assert_allclose(found, wanted, atol=1e-12)
            seconds.append((ours, theirs))
    ours, theirs = np.min(seconds, axis=0) / ROUNDS
    print(f"A round on {GRAPH}: mpicons {ours * 1e3:.2f} ms, SciPy {theirs * 1e3:.2f} ms")
    verdict("a user's method over a SciPy loop", ours / theirs, most=3)
