"""Whole calls on one network."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from mpicons.aggregates.base import Answer
from mpicons.arrays import find
from mpicons.distribute.graph import DistributedGraph
from mpicons.distribute.weights import Weights
from mpicons.methods.base import Method
from mpicons.options import FULL_BITS
from mpicons.rounds.agreement import stop_word
from mpicons.rounds.airtime import Cost
from mpicons.rounds.mixer import Mixer, forced_kernel
from mpicons.rounds.task import Reason
from mpicons.solve import advice, gaps
from mpicons.solve.calls import on_workers, shake_hands
from mpicons.solve.driver import Checkpoints, Driver
from mpicons.solve.medium import Medium
from mpicons.solve.outcome import Outcome
from mpicons.solve.requests import Request
from mpicons.solve.run import History, Run

SETUP_PAYLOAD = 2 * FULL_BITS  # a ticket and a depth


class Solver:
    def __init__(self, graph: DistributedGraph, weights: Weights) -> None:
        """Collective."""
        self.graph, self._weights = graph, weights
        self._mixer = Mixer(graph, graph.team.allgather(forced_kernel()))
        self._methods: dict[type[Method], Method] = {}
        self._medium = Medium(graph)
        self._history = History()
        self._setup_reported = 0
        if weights.funnel:  # its election has found a bound
            self._history.diameter_bound = max(1, 2 * int(weights.funnel.centre.eccentricity.max()))

    @on_workers
    def solve(self, request: Request) -> Outcome:
        """Neighbor-collective, apart from saving and a method's central set-up."""
        mixer, halo, history = self._mixer, self.graph.halo, self._history
        messages, sent = halo.messages, halo.bytes
        request = shake_hands(self.graph, request)
        request.check_weights(self._weights)
        method = self._method(request)
        by_node = request.options.agreement == "node"
        mixer.begin_call(self._medium.open(request, mixer.earlier_rounds + mixer.rounds))
        setup_rounds = max(0, method.setup_rounds() - self._setup_reported)
        with self._checkpoints(request) as checkpoints, np.errstate(all="ignore"):
            diameter_bound = history.diameter_bound if by_node else None
            word = stop_word(request.options, centred=self._weights.mass is None)
            driver = Driver(mixer, diameter_bound, request.monitors, checkpoints, word)
            run = Run(driver, request, method, self._medium.links, history)
            began = time.perf_counter()
            if by_node:
                mixer.airtime.spend(setup_rounds, SETUP_PAYLOAD, mixer.compiled)
            answer = self._answer(run, request)
            seconds = time.perf_counter() - began - mixer.compile_seconds
        lag = driver.agreement.lag
        history.diameter_bound = lag or history.diameter_bound
        self._setup_reported += setup_rounds
        cost = self.cost()
        self._medium.next_slot = mixer.airtime.state.first_slot + cost.slots
        return Outcome(
            cost=cost,
            waited=request.waits,
            setup_rounds=setup_rounds,
            answer=answer,
            findings=run.findings,
            shape=request.shape,
            warnings=advice.on_outcome(request, method, run.findings, lag),
            rounds=mixer.rounds,
            agreements=driver.agreement.count,
            diameter_bound=lag or None,
            resumed_at=driver.resumed_at,
            messages=halo.messages - messages,
            bytes=halo.bytes - sent,
            seconds={"compile": mixer.compile_seconds, "rounds": seconds},
        )

    def take_over(self, before: "Solver") -> None:
        """Collective. On a changed graph, faults go on and nodes hold their last readings.

        All that was learnt of the old graph is dropped.
        """
        old, mixer = before.graph, before._mixer
        clocks = mixer.earlier_rounds + mixer.rounds, before._medium.next_slot, mixer.compiled
        self._mixer.earlier_rounds, self._medium.next_slot, self._mixer.compiled = (
            old.team.broadcast(clocks, old.first_worker)
        )
        if (readings := before._history.last_readings) is not None:
            padded = np.vstack([readings, np.full(readings.shape[1], np.nan)])
            self._history.last_readings = padded[find(old.block.ids, self.graph.block.ids)]

    def cost(self) -> Cost:
        """Neighbor-collective. What the radios have paid in the present call, or in the last."""
        return self._mixer.airtime.cost()

    def _answer(self, run: Run, request: Request) -> Answer | None:
        if request.aggregate is None:
            run.spectrum()
            return None
        values, silent = request.values, gaps.silent_steps(self.graph, request)
        if not request.tracking:
            return request.aggregate.compute(run, gaps.readings_of(request, values))
        if request.options.missing == "hold":
            values = gaps.held(values, self._history.last_readings)
        answer = request.aggregate.track(run, gaps.readings_of(request, values))
        answer.reasons[silent & (answer.reasons <= Reason.FIXED_ROUNDS)] = Reason.NO_READING
        if answer.reasons[-1] != Reason.CHECKPOINTED:
            self._history.last_readings = values[-1].copy()
        return answer

    def _method(self, request: Request) -> Method:
        if request.method not in self._methods:
            self._methods[request.method] = request.method(self.graph, self._weights)
        method = self._methods[request.method]
        method.prepare(request.options)
        return method

    @contextlib.contextmanager
    def _checkpoints(self, request: Request) -> Iterator[Checkpoints | None]:
        if request.options.checkpoint is None:
            yield None
            return
        from mpicons.solve.checkpointer import checkpointing

        with checkpointing(self.graph, self._weights, request) as checkpointer:
            yield checkpointer
