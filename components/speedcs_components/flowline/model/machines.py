"""A station of a line: its processing time, its parallel machines and their breakdowns."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs_components.flowline.model.checks import number, whole
from speedcs_components.flowline.model.distributions import KEYS, Distribution, distribution_of

_MAX_SERVERS = 100_000


@dataclass(frozen=True)
class Machine:
    """A machine, or a station of identical parallel machines.

    A machine fails only while it works. After the repair it is as good as new, and the work on
    the part goes on.

    Args:
        time: The distribution of one machine's processing time.
        mttf: The mean of an exponential working time between failures.
        mttr: The mean of an exponential repair time.
        name: The name in results. The default is M1, M2 and so on.
        servers: The number of parallel machines, which share one queue.
        feeds: The name of the later machine that takes the parts. The default is the next one.
        time_to_failure: Any distribution, in place of `mttf`.
        time_to_repair: Any distribution, in place of `mttr`.

    Raises:
        InputError: If a value is invalid, or only one of failure and repair is given.
    """

    time: Distribution
    mttf: float | None = None
    mttr: float | None = None
    name: str = ""
    _: KW_ONLY
    servers: int = 1
    feeds: str | None = None
    time_to_failure: Distribution | None = None
    time_to_repair: Distribution | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", distribution_of(self.time))
        object.__setattr__(self, "servers", server_count(self.servers))
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}")
        if not isinstance(self.feeds, str | None):
            raise InputError(f"feeds must be the name of one machine, not {self.feeds!r}")
        for short, key in (("mttf", "time_to_failure"), ("mttr", "time_to_repair")):
            mean, table = getattr(self, short), getattr(self, key)
            if isinstance(mean, Mapping | Distribution):
                raise InputError(f"{short} is a mean. Give a distribution as {key}")
            if mean is not None and table is not None:
                raise InputError(f"give {short} or {key}, not both")
            if mean is not None:
                number(mean, short, strict=short == "mttf")
            elif table is not None:
                object.__setattr__(self, key, distribution_of(table, key))
        self._check_breakdowns()

    def _check_breakdowns(self) -> None:
        failure, repair = self.failure, self.repair
        if (failure is None) != (repair is None):
            raise InputError(
                "breakdowns need both mttf and mttr, or time_to_failure and time_to_repair in "
                "their places"
            )
        if failure is None:
            return
        key = "mttf" if self.mttf else "the mean time_to_failure"
        number(failure.mean, key, strict=True)
        # Exponential failures are counted in one draw. All others are drawn one by one.
        most, words = (1e9, "a billion") if self.markovian else (1e3, "a thousand")
        if self.time.mean / failure.mean > most:
            raise InputError(f"{key} ({failure.mean:g}) means over {words} failures for a part")

    @property
    def failure(self) -> Distribution | None:
        """The distribution of the working time between failures, however it was given."""
        return self.time_to_failure or _exponential(self.mttf)

    @property
    def repair(self) -> Distribution | None:
        """The distribution of the repair time, however it was given."""
        return self.time_to_repair or _exponential(self.mttr)

    @property
    def markovian(self) -> bool:
        """Whether the times to failure and to repair are both exponential, or absent."""
        given = self.time_to_failure, self.time_to_repair
        return all(times is None or times.name == "exponential" for times in given)

    @property
    def ages_apart(self) -> bool:
        """Whether a part's breakdowns depend on which of the parallel machines it gets."""
        failure = self.time_to_failure
        return self.servers > 1 and failure is not None and failure.name != "exponential"

    @property
    def mean(self) -> float:
        """The mean time that a part spends on one machine, repairs included."""
        failure, repair = self.failure, self.repair
        return self.time.mean * (1 + (repair.mean / failure.mean if failure and repair else 0))


def _exponential(mean: float | None) -> Distribution | None:
    if mean is None:
        return None
    return Distribution("exponential" if mean else "constant", mean=mean)


def server_count(value: Any) -> int:
    """A checked number of parallel machines."""
    if (count := whole(value, "servers", least=1)) > _MAX_SERVERS:
        raise InputError(f"servers must be {_MAX_SERVERS:,} or less, not {count:,}")
    return count


def machine_of(table: Any) -> Machine:
    """A machine from its table in a line file."""
    if isinstance(table, Machine):
        return table
    if not isinstance(table, Mapping):
        return Machine(table)
    names = [field.name for field in fields(Machine)[1:]]
    own = {key: table[key] for key in names if key in table}
    rest = {key: value for key, value in table.items() if key not in own}
    try:
        return Machine(distribution_of(rest), **own)
    except InputError as error:
        if unknown := [key for key in rest if key not in KEYS]:
            raise InputError(f"{error}. {suggest(str(unknown[0]), [*names, *KEYS])}") from None
        raise
