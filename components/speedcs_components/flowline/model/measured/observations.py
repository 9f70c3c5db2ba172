"""What a table or a log says about a line."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.sample_paths import SamplePath

if TYPE_CHECKING:
    from speedcs.plugin.tables import DataTable

#: Seconds in each unit of time.
UNITS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}


@dataclass
class Observations:
    """Arrays have a row for each part and a column for each machine, in the line's order."""

    table: "DataTable"
    names: list[str]
    #: NaN where no time was recorded, and 0 where a part skipped the machine.
    times: Floats
    arrivals: Floats | None = None
    #: The seconds in one unit of all times, if that is known.
    seconds: float | None = None
    #: Why the times cannot be replayed. If this is empty, a replay leaves out parts with a NaN.
    missing: str = ""
    #: The stations with more than one machine.
    servers: dict[str, int] = field(default_factory=dict)
    #: From timestamps: the first start and the last end of each visit, or NaN for none.
    starts: Floats | None = None
    ends: Floats | None = None

    @property
    def samples(self) -> list[Floats]:
        """Each machine's recorded times, in the order of the parts."""
        return [column[~np.isnan(column)] for column in self.times.T]

    @property
    def unit(self) -> str | None:
        return next((name for name, seconds in UNITS.items() if seconds == self.seconds), None)


class MeasuredPath(SamplePath):
    """Measured times. If some are missing, they can be resampled but not replayed."""

    def __init__(self, observed: Observations) -> None:
        whole = ~np.isnan(observed.times.sum(axis=1)) | bool(observed.missing)
        if not whole.any():
            raise InputError(f"{observed.table.name}: no part has a time for each of its machines")
        arrivals = None if observed.arrivals is None else observed.arrivals[whole]
        times = observed.times if whole.all() else observed.times[whole]
        super().__init__(
            np.nan_to_num(times, copy=bool(observed.missing)), arrivals, names=observed.names
        )
        self.samples = observed.samples if observed.missing else None
        self.servers, self._missing = observed.servers, observed.missing

    def __getitem__(self, parts: slice) -> SamplePath:
        if self._missing:
            raise InputError(self._missing)
        return super().__getitem__(parts)
