"""Which settings an experiment runs, and with which seeds."""

import logging
import math
from collections.abc import Sequence
from itertools import product
from random import Random
from typing import Any

from speedcs.devs.streams import component_seed
from speedcs.errors import InputError
from speedcs.experiments.factors import MAX_SETTINGS, Factor

log = logging.getLogger("speedcs")

#: A value for each factor.
Setting = tuple[Any, ...]


def replication_seed(seed: int, replication: int) -> int:
    """The same for every setting, which makes the random numbers common.

    Experiments with neighbouring seeds start far apart. Ten digits survive a spreadsheet.
    """
    return component_seed(seed, "replications") % 2_000_000_000 + replication


def grid(factors: Sequence[Factor]) -> list[Setting]:
    """All combinations. The first factor changes slowest."""
    columns: list[Sequence[Any]] = []
    for factor in factors:
        if factor.ends and not factor.whole:
            low, high = factor.ends
            raise InputError(
                f"{factor.name} is a range, which a grid cannot cover. Give it a step, as in "
                f"{low}..{high}:{(high - low) / 4:.3g}, or sample it with --hypercube N"
            )
        columns.append(factor.levels or _whole_numbers(factor))
    if (count := math.prod(len(column[: MAX_SETTINGS + 1]) for column in columns)) > MAX_SETTINGS:
        raise InputError(
            f"the grid has {count:,} settings or more, and the most is {MAX_SETTINGS:,}. "
            "Sample it with --hypercube N"
        )
    return list(product(*columns))


def _whole_numbers(factor: Factor) -> range:
    assert factor.ends
    return range(int(factor.ends[0]), int(factor.ends[1]) + 1)


def hypercube(factors: Sequence[Factor], count: int, seed: int) -> list[Setting]:
    """Cut each factor's range into `count` equal slices, and use each slice once."""
    if not factors:
        raise InputError("a Latin hypercube needs factors. Add --vary component.param=0.1..0.5")
    columns = []
    for factor in factors:
        # Of all its methods, Python promises only `random` to stay the same across versions.
        draw = Random(component_seed(seed, f"hypercube {factor.name}")).random
        slices = sorted(range(count), key=lambda _: draw())
        columns.append([_sample(factor, place, count, draw()) for place in slices])
        if factor.ends == (0, 1) and factor.whole:
            log.warning("%s takes only 0 and 1. For what is between, write 0.0..1.0", factor.name)
    return list(zip(*columns, strict=True))


def _sample(factor: Factor, place: int, count: int, within: float) -> Any:
    if factor.ends and not factor.whole:
        low, high = factor.ends
        width = (high - low) / count
        value = low + (place + within) * width
        short = round(value, 3 - math.floor(math.log10(width)))  # easier to read and to type
        return short if place < (short - low) / width < place + 1 else value
    levels = factor.levels or _whole_numbers(factor)
    size = levels.stop - levels.start if isinstance(levels, range) else len(levels)
    # Few levels take the slices' middles, so that each is used equally often.
    share = (place + (0.5 if size <= count else within)) / count
    return levels[min(size - 1, int(share * size))]
