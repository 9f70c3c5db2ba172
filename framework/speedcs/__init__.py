"""Couple optimisation and simulation models across processes and machines.

The names below are the public interface. Modules are private unless the manual names them.
"""

from speedcs.devs.model import INFINITY, Atomic, Coupled
from speedcs.devs.values import Table
from speedcs.errors import ComponentError, InputError, RunError, SpeedcsError

__all__ = [
    "INFINITY",
    "Atomic",
    "ComponentError",
    "Coupled",
    "InputError",
    "RunError",
    "SpeedcsError",
    "Table",
]
