"""Flow lines, simulated by mathematical programming.

`optimise` chooses their buffers and pallets, and `components` puts them in couplings.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from speedcs_components.flowline.decomposition import BatchTest
    from speedcs_components.flowline.distributions import Distribution
    from speedcs_components.flowline.events import Events
    from speedcs_components.flowline.files import load_line
    from speedcs_components.flowline.intervals import Interval
    from speedcs_components.flowline.line import Line, LoopTimeBuffers
    from speedcs_components.flowline.measured import read_times
    from speedcs_components.flowline.paths import Machine, SamplePath
    from speedcs_components.flowline.results import Result
    from speedcs_components.flowline.simulation import export_lp, list_events, simulate

__all__ = [
    "BatchTest",
    "Distribution",
    "Events",
    "Interval",
    "Line",
    "LoopTimeBuffers",
    "Machine",
    "Result",
    "SamplePath",
    "export_lp",
    "list_events",
    "load_line",
    "read_times",
    "simulate",
]

# Light modules come first, so that describing a line does not wait for Numba.
_MODULES = ("intervals", "line", "files", "results", "decomposition", "simulation")


def __getattr__(name: str) -> Any:
    # `speedcs --help` imports this package, and must not wait for NumPy.
    if name in __all__:
        for module in _MODULES:
            names = vars(import_module(f"{__name__}.{module}"))
            if name in names:
                return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
