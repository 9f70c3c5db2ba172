"""A lock around Pyomo's process-wide state, which is not thread-safe."""

import threading
from typing import Any

from pyomo.repn import generate_standard_repn

#: Guards Pyomo's temporary files, its output capture, and a global that `generate_standard_repn`
#: sets on each call. The solver interfaces use all three.
pyomo_lock = threading.RLock()


def standard_repn(expression: Any, *, quadratic: bool, compute_values: bool = True) -> Any:
    """Pyomo's split of an expression into its constant, linear, quadratic and other terms."""
    with pyomo_lock:
        return generate_standard_repn(
            expression, compute_values=compute_values, quadratic=quadratic
        )
