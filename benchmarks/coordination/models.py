"""The models that run on hosts. They time themselves, so that start-up is left out.

On Linux and macOS `perf_counter` is one clock for all processes of a machine.
"""

import random
from time import perf_counter

import numpy as np
import simpy
import xxhash

from speedcs import INFINITY, Atomic
from speedcs_components.simpy import SimPyModel


class Relay(Atomic):
    """Returns each number, plus one, a time unit later. The one with `hops` starts and ends."""

    inputs, outputs = ("number",), ("number", "report")

    def __init__(self, hops: int = 0):
        self.hops, self.held = hops, 0 if hops else None
        self.began = self.report = None

    def time_advance(self):
        return INFINITY if self.held is None else 1.0

    def output(self):
        return {"report": [self.report]} if self.report else {"number": [self.held + 1]}

    def internal(self):
        self.held = None

    def external(self, elapsed, inputs):
        (self.held,) = inputs["number"]
        if self.hops:
            self.began = self.began or perf_counter()
            if self.held == self.hops + 2:  # the first two warm the connections up
                self.report = [perf_counter() - self.began, self.held]


def clerks(env, events):
    """Ten processes that share a desk. Each visit is three events: request, work, release."""
    rng, desk = random.Random(1), simpy.Resource(env, 3)

    def clerk():
        for _ in range(events // 30):
            with desk.request() as turn:
                yield turn
                yield env.timeout(rng.expovariate(1.0))

    return env.all_of([env.process(clerk()) for _ in range(10)])


class Office(SimPyModel):
    inputs, outputs = ("order",), ("report",)

    def __init__(self, events: int):
        self.events = events

    def process(self, env):
        began = perf_counter()
        yield clerks(env, self.events)
        self.send("report", [perf_counter() - began, env.now])


class Partner(Atomic):
    """Passive, though its link says that it could send at any time."""

    inputs, outputs = ("report",), ("order",)


def churn(state, loops):
    for _ in range(loops):
        state = (state * 48271) % 2147483647
    return state


class Worker(Atomic):
    """Computes at every `period`, on what the other worker has sent so far."""

    inputs, outputs = ("state",), ("state", "report")

    def __init__(self, steps: int, loops: int, first: float = 1.0):
        self.left, self.loops, self.due = steps, loops, first
        self.state, self.began, self.ended = 1, None, None

    def next_time(self):
        return self.due

    def output(self):
        return {"state": [self.state]} if self.left else {"report": [self.report]}

    def internal(self):
        if not self.left:
            self.due = INFINITY
            return
        self.began = self.began or perf_counter()
        state = churn(self.state, self.loops)
        self.state, self.left, self.due = state, self.left - 1, self.due + 1.0
        self.report = [self.began, perf_counter(), state]

    def external(self, elapsed, inputs):
        self.state += sum(inputs["state"])


def floats(count):
    return np.random.default_rng(1).random(count)


class ArraySender(Atomic):
    """Sends the array again after each receipt, and reports the times and the receiver's digest."""

    inputs, outputs = ("receipt",), ("array", "report")

    def __init__(self, count: int, rounds: int):
        self.array, self.rounds = floats(count), rounds
        self.ready, self.began, self.report = True, perf_counter(), []

    def time_advance(self):
        return 1.0 if self.ready else INFINITY

    def output(self):
        done = len(self.report) == self.rounds
        return {"report": self.report} if done else {"array": [self.array]}

    def internal(self):
        self.ready = False

    def external(self, elapsed, inputs):
        self.report.append([perf_counter() - self.began, inputs["receipt"][0]])
        self.ready, self.began = True, perf_counter()


class ArrayReceiver(Atomic):
    inputs, outputs = ("array",), ("receipt",)
    digest = None

    def time_advance(self):
        return 1.0 if self.digest else INFINITY

    def output(self):
        return {"receipt": [self.digest]}

    def internal(self):
        self.digest = None

    def external(self, elapsed, inputs):
        self.digest = xxhash.xxh3_64_hexdigest(inputs["array"][0])
