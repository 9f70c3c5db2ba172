"""Each component's own state of the global generators: `random`, `numpy.random`, `scipy.stats`.

No state is copied between events. While a run is under way, a draw looks up the component that
is active in its thread, and uses that component's generator. So a model that never draws pays
only for the kernel's note of who is active, and the caller's generators are not touched.
"""

import struct
import sys
from hashlib import sha256
from typing import Any

from speedcs.devs.streams import numpy_legacy, stdlib
from speedcs.devs.streams.active import Generators, StreamContext, this_thread

__all__ = [
    "Generators",
    "Redirection",
    "StreamContext",
    "Streams",
    "component_seed",
    "hidden_generators",
    "load_generators",
    "portable_seed",
    "reduce_global",
    "save_generators",
    "this_thread",
]


def component_seed(seed: int, name: str) -> int:
    """128 bits that depend on the run's seed and the component's full name alone."""
    return int.from_bytes(sha256(f"{seed}:{name}".encode("utf-8", "surrogatepass")).digest()[:16])


def portable_seed(seed: int, name: str) -> int:
    """The first 53 of those bits, which every JSON reader keeps whole."""
    return component_seed(seed, name) >> 75


class Redirection:
    """The global generators are redirected for as long as any of these is open."""

    _count = 0

    def __init__(self) -> None:
        self._open = True
        with numpy_legacy.lock:
            Redirection._count += 1
            if Redirection._count == 1:
                stdlib.install()
                numpy_legacy.install()

    def close(self) -> None:
        with numpy_legacy.lock:
            if self._open:
                self._open = False
                Redirection._count -= 1
                if not Redirection._count:
                    stdlib.uninstall()
                    numpy_legacy.uninstall()


class Streams(StreamContext):
    """A context manager in which this thread's global draws follow `seed`. It can be reentered."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        #: None until something is drawn or seeded.
        self.used: Generators | None = None

    def generators(self) -> Generators:
        self.used = self.used or Generators(self._seed)
        return self.used

    def __enter__(self) -> "Streams":
        self._redirection, self._outer = Redirection(), this_thread.context
        self.owner, this_thread.context = self, self
        return self

    def __exit__(self, *_: object) -> None:
        self.owner, this_thread.context = None, self._outer
        self._redirection.close()


def save_generators(generators: Generators) -> dict[str, Any]:
    """The state of those that were used, as plain data."""
    saved: dict[str, Any] = {}
    if "python" in vars(generators):
        version, words, spare = generators.python.getstate()
        saved["python"] = [version, _as_text(words), spare]
    if "numpy" in vars(generators):
        numpy_legacy.unload()
        state = generators.numpy.bits.state["state"]
        saved["numpy"] = [_as_text(state["key"]), int(state["pos"]), generators.numpy.spare]
    return saved


def load_generators(seed: int, saved: dict[str, Any]) -> Generators:
    """Generators in the state that `save_generators` returned."""
    generators = Generators(seed)
    if "python" in saved:
        version, words, spare = saved["python"]
        generators.python.setstate((version, _as_words(words), spare))
    if "numpy" in saved:
        key, position, generators.numpy.spare = saved["numpy"]
        state = {"key": _as_words(key), "pos": position}
        generators.numpy.bits.state = {"bit_generator": "MT19937", "state": state}
    return generators


def _as_text(words: Any) -> str:
    """One text is far quicker to write as XML than 624 numbers."""
    return struct.pack(f">{len(words)}I", *words).hex()


def _as_words(text: str) -> tuple[int, ...]:
    return struct.unpack(f">{len(text) // 8}I", bytes.fromhex(text))


def hidden_generators() -> list[Any]:
    """The objects behind the functions of `random`, and of `numpy.random` if it is loaded."""
    numpy = getattr(sys.modules.get(numpy_legacy.MODULE), "_rand", None)
    return [stdlib.HIDDEN] if numpy is None else [stdlib.HIDDEN, numpy]


def reduce_global(value: Any) -> Any:
    """For a pickler's `reducer_override`: refer to a hidden global generator, and do not copy it.

    A copy, as in a SciPy distribution or after `from random import gauss`, would ignore the seed.
    """
    if value is stdlib.HIDDEN:
        name = "random:_inst"
    elif value is getattr(sys.modules.get(numpy_legacy.MODULE), "_rand", NotImplemented):
        name = f"{numpy_legacy.MODULE}:_rand"
    else:
        return NotImplemented
    from pkgutil import resolve_name

    return resolve_name, (name,)
