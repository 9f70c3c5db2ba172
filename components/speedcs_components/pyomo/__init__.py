"""Any Pyomo model as a decision component."""

from speedcs_components.pyomo.component import PyomoModel

__all__ = ["PyomoModel"]
