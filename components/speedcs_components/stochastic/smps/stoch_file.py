"""The stoch file, which gives the distribution of the core's random numbers."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from speedcs import InputError
from speedcs_components.lp.formats.mps import mps_number
from speedcs_components.lp.problem import Problem
from speedcs_components.stochastic.distribution import Continuous, Discrete, Factor
from speedcs_components.stochastic.problem import normalised
from speedcs_components.stochastic.smps.records import read_records
from speedcs_components.stochastic.smps.targets import Target, Targets
from speedcs_components.stochastic.smps.time_file import Stages

_DISTRIBUTIONS = {
    "INDEP": ("DISCRETE", "UNIFORM", "NORMAL"),
    "BLOCKS": ("DISCRETE",),
    "SCENARIOS": ("DISCRETE",),
}
_UNSUPPORTED = ("SIMPLE", "ROBUST", "PLINQUAD", "CHANCE", "ICC", "NODES", "DISTRIB")
_MODIFIERS: dict[str, Callable[[float, float], float]] = {
    "REPLACE": lambda core, value: value,
    "ADD": operator.add,
    "MULTIPLY": operator.mul,
}


@dataclass
class _Group:
    """Numbers that vary together: one of INDEP, a block, or all of SCENARIOS."""

    outcomes: list[dict[Target, float]] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)


def read_factors(path: Path, core: Problem, stages: Stages) -> list[tuple[list[Target], Factor]]:
    """The independent parts of the distribution, each with the numbers that it sets."""
    parser = _Parser(core, stages)
    sections = ("STOCH", "NAME", *_DISTRIBUTIONS, *_UNSUPPORTED)
    read_records(path, core, sections, parser.header, parser.record)
    factors: list[tuple[list[Target], Factor]] = [([t], f) for t, f in parser.continuous.items()]
    for title, group in parser.groups.items():
        try:
            probabilities, warning = normalised(group.probabilities, title)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        core.warnings += [f"{path}: {warning}"] if warning else []
        targets = list({target: None for outcome in group.outcomes for target in outcome})
        table = np.array([[o.get(t, t.value) for t in targets] for o in group.outcomes])
        possible = probabilities > 0
        factors.append((targets, Discrete(table[possible], probabilities[possible])))
    for targets, factor in factors:
        numbers = factor.table if isinstance(factor, Discrete) else [[factor.scale]]
        if (undefined := np.isnan(numbers).any(axis=0)).any():
            title = targets[undefined.argmax()].title
            raise InputError(f"{path}: {title} needs a finite value in the core file")
    if not factors:
        raise InputError(f"{path}: there are no random numbers in it")
    return factors


class _Parser:
    def __init__(self, core: Problem, stages: Stages) -> None:
        self.groups: dict[str, _Group] = {}
        self.continuous: dict[Target, Continuous] = {}
        self._targets, self._periods = Targets(core), stages.names
        self._section, self._distribution, self._modify = "", "", _MODIFIERS["REPLACE"]
        self._scenarios: dict[str, dict[Target, float]] = {}
        #: The group that sets each place, since two independent ones cannot both set it.
        self._setters: dict[tuple[str, int, int], str] = {}
        self._title = ""
        self._outcome: dict[Target, float] | None = None
        self._given: set[Target] = set()

    def header(self, words: list[str]) -> None:
        self._section, self._outcome = words[0], None
        if words[0] in _UNSUPPORTED:
            raise InputError(f"{words[0]} is not supported: only INDEP, BLOCKS and SCENARIOS are")
        if known := _DISTRIBUTIONS.get(words[0]):
            modifier = words.pop() if words[-1] in _MODIFIERS else "REPLACE"
            self._distribution = " ".join(words[1:]) or "DISCRETE"
            self._modify = _MODIFIERS[modifier]
            if self._distribution not in known:
                raise InputError(
                    f"{words[0]} {self._distribution} is not supported, only {', '.join(known)}"
                )

    def record(self, words: list[str]) -> None:
        if self._section not in _DISTRIBUTIONS:
            raise InputError(f"expected INDEP, BLOCKS or SCENARIOS, not {words[0][:40]!r}")
        starts = not self._targets.names_coefficient(words)
        if self._section == "INDEP":
            self._independent(words)
        elif starts and (self._section, words[0].upper()) == ("BLOCKS", "BL"):
            self._block(words[1:])
        elif starts and (self._section, words[0].upper()) == ("SCENARIOS", "SC"):
            self._scenario(words[1:])
        elif self._outcome is None:
            raise InputError(f"expected a line that starts with {self._section[:2]}")
        else:
            target, rest = self._targets.take(words)
            if len(rest) not in (1, 3):
                raise InputError("expected a column, and one or two pairs of a row and a number")
            self._set(target, rest[0])
            if len(rest) == 3:
                self._set(self._targets.take([words[0], *rest[1:]])[0], rest[2])

    def _independent(self, words: list[str]) -> None:
        target, rest = self._targets.take(words)
        if len(rest) not in (2, 3):
            raise InputError("expected a column, a row, a number, a period and a probability")
        self._check_period(rest[1:-1])
        if self._distribution == "DISCRETE":
            self._begin(target.title, rest[-1], {})
            self._set(target, rest[0])
            return
        self._claim(target, f"a {self._distribution} distribution", once=True)
        a, b = mps_number(rest[0]), mps_number(rest[-1])
        if self._distribution == "NORMAL" and b < 0:
            raise InputError(f"a variance cannot be negative, as {b:g} is")
        if self._distribution == "UNIFORM" and b < a:
            raise InputError(f"the upper end, {b:g}, is below the lower end, {a:g}")
        normal = self._distribution == "NORMAL"
        shift = self._modify(target.value, a)
        scale = self._modify(target.value, a + (math.sqrt(b) if normal else b - a)) - shift
        self.continuous[target] = Continuous(normal, shift, scale)

    def _block(self, words: list[str]) -> None:
        if len(words) not in (2, 3):
            raise InputError("expected BL, a block's name, a period and a probability")
        self._check_period(words[1:-1])
        group = self.groups.get(title := f"block {words[0]}")
        # A block's later outcomes list only what differs from its first.
        self._begin(title, words[-1], group.outcomes[0] if group else {})

    def _scenario(self, words: list[str]) -> None:
        if len(words) not in (3, 4):
            raise InputError("expected SC, a name, a parent, a probability and a period")
        self._check_period(words[3:])
        name, parent = words[:2]
        if name in self._scenarios:
            raise InputError(f"two scenarios are named {name!r}")
        if parent not in self._scenarios and parent.strip("'\"").upper() != "ROOT":
            raise InputError(f"the parent {parent!r} is neither ROOT nor an earlier scenario")
        inherited = self._scenarios.get(parent, {})
        self._scenarios[name] = self._begin("the scenarios", words[2], inherited)

    def _begin(
        self, title: str, probability: str, inherited: dict[Target, float]
    ) -> dict[Target, float]:
        group = self.groups.setdefault(title, _Group())
        self._title, self._outcome, self._given = title, dict(inherited), set()
        group.outcomes.append(self._outcome)
        group.probabilities.append(mps_number(probability))
        return self._outcome

    def _set(self, target: Target, word: str) -> None:
        assert self._outcome is not None
        if target in self._given:
            raise InputError(f"{target.title} gets a second value. Keep one")
        self._given.add(target)
        self._claim(target, self._title)
        self._outcome[target] = self._modify(target.value, mps_number(word, target.infinite_sign))

    def _claim(self, target: Target, setter: str, once: bool = False) -> None:
        for entry, _, _ in target.effects:
            earlier = self._setters.get(entry)
            if earlier is not None and (once or earlier != setter):
                raise InputError(f"{target.title} has two distributions. Keep one")
            self._setters[entry] = setter

    def _check_period(self, words: list[str]) -> None:
        if words and words[0] not in self._periods:
            raise InputError(
                f"the time file has no period {words[0]!r}, only {' and '.join(self._periods)}"
            )
