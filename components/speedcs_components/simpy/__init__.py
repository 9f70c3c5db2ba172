"""SimPy processes as a component."""

from speedcs_components.simpy.model import SimPyModel

__all__ = ["SimPyModel"]
