"""Flow lines as components of a coupling.

A sampler sends batches of parts, and a line asks for `more` when it needs them. The coupling's
clock is the line's own, so a run ends at the makespan.
"""

from speedcs_components.flowline.components.comparison import Comparison
from speedcs_components.flowline.components.mpr import MprLine
from speedcs_components.flowline.components.sampler import Sampler
from speedcs_components.flowline.components.shops import Segment, SimPyLine

__all__ = ["Comparison", "MprLine", "Sampler", "Segment", "SimPyLine"]
