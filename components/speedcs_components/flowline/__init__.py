"""Flow lines, simulated by mathematical programming."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from speedcs_components.flowline.distributions import Distribution
    from speedcs_components.flowline.files import load_line, read_times
    from speedcs_components.flowline.intervals import Interval
    from speedcs_components.flowline.line import Line, LoopTimeBuffers
    from speedcs_components.flowline.paths import Machine, SamplePath

__all__ = [
    "Distribution",
    "Interval",
    "Line",
    "LoopTimeBuffers",
    "Machine",
    "SamplePath",
    "load_line",
    "read_times",
]

_MODULES = ("distributions", "paths", "line", "files", "intervals")


def __getattr__(name: str) -> Any:
    # `speedcs --help` imports this package, and must not wait for NumPy.
    if name in __all__:
        for module in _MODULES:
            names = vars(import_module(f"{__name__}.{module}"))
            if name in names:
                return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
