"""FMI 2 and 3 co-simulation units as components. They need the extra `fmi`."""

from speedcs_components.fmu.component import Fmu

__all__ = ["Fmu"]
