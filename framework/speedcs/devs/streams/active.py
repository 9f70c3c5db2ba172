"""Whose code a thread is running, which decides where a global draw comes from."""

import threading
from functools import cached_property
from random import Random
from typing import Any, Protocol


class NumpyState:
    """All the state of `numpy.random`: a bit generator, and the spare normal variate or None."""

    def __init__(self, bits: Any, spare: float | None = None) -> None:
        self.bits, self.spare = bits, spare
        #: What stands for `bits` in the hidden `RandomState`, kept between switches.
        self.proxy: Any = None


class Generators:
    """One owner's state of the global generators. Each is seeded at its first use."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    @cached_property
    def python(self) -> Random:
        return Random(self.seed)

    @cached_property
    def numpy(self) -> NumpyState:
        from numpy.random import MT19937

        return NumpyState(MT19937(self.seed))


class Owner(Protocol):
    def generators(self) -> Generators: ...


class StreamContext:
    """Holds the owner whose code runs now. A kernel sets it before each call to a model."""

    owner: Owner | None = None


class _Thread(threading.local):
    context = StreamContext()


this_thread = _Thread()
