"""The sample paths on which a design is evaluated.

All methods work with the span `y[N] - y[d]`, which is linear in the events. Throughput is the
number of counted parts divided by it.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.checks import TIMES_OVERFLOW, number, whole
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.optimise.budget import SearchBudget
from speedcs_components.flowline.simulation.evaluation import evaluate

#: Spans and costs that differ by a smaller share are equal: sums of many times are rounded.
TOLERANCE = 1e-11
MAX_EVENTS = 100_000_000


class Scenarios:
    """`count` replications of a line, from number `first` on, held in memory.

    Their spans combine to the mean, which is all their parts over all their time. With `chance`,
    they combine to that quantile.
    """

    def __init__(
        self, line: Line, count: int = 1, chance: float | None = None, first: int = 0
    ) -> None:
        count = whole(count, "scenarios", least=1)
        if (events := count * line.parts * line.stages) > MAX_EVENTS:
            raise InputError(
                f"scenarios × parts × machines is {events:,}, and an optimiser holds at most "
                f"{MAX_EVENTS:,} times in memory. Use fewer parts or scenarios"
            )
        self.line, self.chance = line, chance
        #: How many scenarios must be within the span, or None for their mean.
        self.needed: int | None = None
        if chance is not None:
            if not 0 < number(chance, "chance") <= 1:
                raise InputError(f"chance is a share above 0 and at most 1, not {chance}")
            if count == 1:
                raise InputError(
                    "a chance is a share of the scenarios, so set scenarios to 2 or more"
                )
            self.needed = max(1, math.ceil(chance * count - 1e-9))
        self.paths = list(replications(line, range(first, first + count)))
        with np.errstate(over="ignore"):
            #: After the last arrival some part is always worked on or moved, so runs end by then.
            self.horizon = max(float(path.times.sum() + path.releases[-1]) for path in self.paths)
            self.horizon += line.parts * sum(line.transport or ())
        if not self.horizon < 1e300:
            raise InputError(TIMES_OVERFLOW)
        if not all(path.times.any() for path in self.paths):
            raise InputError("all processing times are 0, so there is nothing to optimise")
        #: A power of two near the mean time. Solvers' tolerances suit times in this unit.
        self.unit = math.ldexp(1.0, math.frexp(float(self.paths[0].times.mean()))[1])

    def __len__(self) -> int:
        return len(self.paths)

    @property
    def events(self) -> int:
        """The events of one pass over every scenario."""
        return len(self) * self.line.parts * self.line.stages

    def combined(self, spans: Floats) -> Floats:
        """One span for each row of the scenarios' spans. It never falls when one of them grows."""
        if self.needed is None:
            return np.asarray(spans.mean(axis=-1))
        return np.sort(spans, axis=-1)[..., self.needed - 1]

    def span_for(self, throughput: float) -> float:
        """The longest span that reaches a throughput. It stays small enough for a solver."""
        # Equal times are all rounded the same way, which in a long run outgrows the tolerance.
        drift = max(0.0, self.line.parts * 2.0**-53 - TOLERANCE)
        span = (self.line.parts - self.line.warmup) / throughput * (1 + drift)
        return min(span, 2 * self.horizon) if self.line.monotone else span

    def throughput(self, span: float) -> float:
        return (self.line.parts - self.line.warmup) / float(span) if span > 0 else math.inf

    def simulate(self, lines: Sequence[Line], search_budget: SearchBudget) -> Floats:
        """The span of each complete line, with a column for each scenario."""
        jobs = [(line, path) for line in lines for path in self.paths]
        events = len(lines) * self.events
        spans = search_budget.run(lambda job: evaluate(*job).span, jobs, len(jobs), events)
        return np.reshape(spans, (len(lines), len(self)))


def replications(line: Line, numbers: Iterable[int]) -> Iterable[SamplePath]:
    """Sample paths of a line. Measured times are number 0, and the others are drawn from them."""
    drawn = None
    for replication in numbers:
        if replication:
            drawn = drawn or line.resampled()
        yield (drawn if replication and drawn else line).sample(replication)


def fresh_throughputs(
    lines: Sequence[Line], first: int, count: int, search_budget: SearchBudget
) -> list[tuple[float, ...]]:
    """Simulate versions of one line on the same replications, from number `first` on."""
    search_budget.status = "trying fresh replications"
    rows = []
    for path in replications(lines[0], range(first, first + count)):
        jobs, events = [(line, path) for line in lines], len(lines) * path.times.size
        rows.append(
            search_budget.run(lambda job: evaluate(*job).throughput, jobs, len(jobs), events)
        )
    return list(zip(*rows, strict=True))
