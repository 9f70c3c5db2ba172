"""The public interface for component authors. docs/reference/plugin.md describes it.

This module loads nothing heavy. Its submodules hold what only some components need.
"""

from speedcs.cores import usable_cores
from speedcs.data.plain import by_label
from speedcs.devs.inspection.saving import may_keep_state
from speedcs.devs.model import is_number, port_names, unknown_port
from speedcs.devs.values import copy_value, describe
from speedcs.errors import raise_errors, suggest
from speedcs.formatting import listed
from speedcs.plugin.adapters import Adapter, Responder, delay_errors

__all__ = [
    "Adapter",
    "Responder",
    "by_label",
    "copy_value",
    "delay_errors",
    "describe",
    "is_number",
    "listed",
    "may_keep_state",
    "port_names",
    "raise_errors",
    "suggest",
    "unknown_port",
    "usable_cores",
]
