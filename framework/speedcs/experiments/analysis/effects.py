"""Main effects: a measure's mean at each level of a factor, over all the other factors."""

import math

import numpy as np

from speedcs.experiments.analysis.summary import Estimate, Summary, replication_tables
from speedcs.experiments.factors import level_text
from speedcs.experiments.storage.store import Store
from speedcs.intervals import student_half_width, wilson

#: A factor, one of its levels as text, and a measure.
Key = tuple[str, str, str]


def main_effects(store: Store, summary: Summary, measures: list[str]) -> dict[Key, Estimate]:
    """Each setting that has values weighs the same, and `n` counts the replications.

    Common random numbers tie the settings together, so only whole replications are independent.
    With no value missing, the interval is Student's over the replications' means. Otherwise each
    replication counts by how far it moves the estimate.
    """
    levels: dict[tuple[str, str], list[int]] = {}
    for setting, values in enumerate(summary.values):
        for factor, value in zip(summary.factors, values, strict=True):
            levels.setdefault((factor, level_text(value)), []).append(setting)
    estimates = [[summary.mean(s, m) for m in measures] for s in range(summary.settings)]
    counts = np.array([[e.n for e in row] for row in estimates], float)
    means = np.array([[e.mean or 0.0 for e in row] for row in estimates], float)

    def by_level(table: np.ndarray) -> np.ndarray:
        return np.array([table[settings].sum(axis=0) for settings in levels.values()], float)

    filled = np.maximum(by_level(counts > 0), 1)
    replications, squares = np.zeros((2, len(levels), len(measures)))
    with np.errstate(over="ignore", invalid="ignore"):
        for table in replication_tables(store, measures):
            present = np.isfinite(table) & (counts > 0)
            influence = np.where(present, (table - means) / np.maximum(counts, 1), 0)
            squares += (by_level(influence) / filled) ** 2
            replications += by_level(present) > 0
        centres = by_level(means) / filled
    lone = by_level(counts == 1) > 0  # a setting with one value has no known spread

    effects = {}
    for place, (factor, level) in enumerate(levels):
        for column, measure in enumerate(measures):
            n, mean = int(replications[place, column]), float(centres[place, column])
            estimate = Estimate(n, mean if n else None)
            if n > 1 and not lone[place, column]:
                sd = n * math.sqrt(squares[place, column] / (n - 1))
                half = student_half_width(sd, n, summary.confidence)
                ends = mean - half, mean + half
                if summary.is_share(measure):  # on the safe side: a replication counts as one run
                    ends = wilson(min(1.0, mean), n, summary.confidence)
                estimate = Estimate(n, mean, sd, *ends)
            effects[factor, level, measure] = estimate
    return effects
