"""Signs in the stored runs that an experiment does not measure what was meant."""

from itertools import groupby, pairwise

from speedcs.experiments.factors import level_text
from speedcs.experiments.storage.store import Row, Store

SEED_ADVICE = (
    "The likely cause is a fixed seed in a model, such as random.seed(42) or default_rng(42). "
    "Remove it, or draw from self.rng. A model without randomness needs only one replication."
)


def identical_replications(store: Store) -> bool:
    """Whether each setting gave the same measures in all its replications."""
    compared = False
    for _, rows in groupby(store.rows(where="error IS NULL"), lambda row: row.setting):
        for one, other in pairwise(rows):
            if one.measures != other.measures and _outcome(one) != _outcome(other):
                return False
            compared = compared or bool(one.measures)
    return compared


def inert_factors(store: Store) -> list[str]:
    """The factors that changed no measure in any replication.

    Runs of one replication have the same seed. So two that differ only in a factor without
    effect agree exactly. A hypercube has no such pairs: there, all runs must agree, or the extra
    runs of `ExperimentRunner` have shown it.
    """
    factors, hypercube = store.metadata["factors"], store.metadata["hypercube"]
    levels = [tuple(map(level_text, values)) for values in store.metadata["design"]]
    suspects, compared = list(range(len(factors))), set()
    for _, group in groupby(store.rows("replication, setting"), lambda row: row.replication):
        runs = [(levels[row.setting], _outcome(row), bool(row.measures)) for row in group]
        for factor in suspects.copy():
            firsts: dict[tuple[str, ...], tuple[str, str]] = {}
            for level, outcome, measured in runs:
                others = () if hypercube else level[:factor] + level[factor + 1 :]
                first_level, first_outcome = firsts.setdefault(others, (level[factor], outcome))
                if outcome != first_outcome:
                    suspects.remove(factor)
                    break
                if measured and level[factor] != first_level:
                    compared.add(factor)
        if not suspects:
            break
    found = [factors[factor] for factor in suspects if factor in compared]
    return list(dict.fromkeys([*found, *store.metadata.get("inert", ())]))


def _outcome(row: Row) -> str:
    """As text, in which NaN equals itself."""
    return repr(sorted(row.measures.items())) if row.error is None else "failed"
