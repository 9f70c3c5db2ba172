"""Two plain processes that swap a number through a pipe before each step.

They wait for the slower core at every step, as any synchronous engine must. So they show the most
that this machine gives two hosts that are due together.
"""

import os
from multiprocessing import Pipe
from time import perf_counter

from models import churn


def _work(pipe, steps, loops):
    state, began = 1, None
    for _ in range(steps):
        pipe.send(state)
        other = pipe.recv()
        began = began or perf_counter()
        state = churn(state, loops)
        last, state = state, state + other
    return began, perf_counter(), last


def lockstep(steps, loops):
    here, there = Pipe()
    if (pid := os.fork()) == 0:
        try:
            there.send(_work(there, steps, loops))
        finally:
            os._exit(0)
    there.close()
    began, ended, states = zip(_work(here, steps, loops), here.recv(), strict=True)
    os.waitpid(pid, 0)
    return max(ended) - min(began), states
