"""The part of `speedcs solve` that reads SMPS files."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from speedcs import InputError
from speedcs.plugin import raise_errors, usable_cores
from speedcs.plugin.cli import notice, progress
from speedcs_components.lp.solver import Options
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.distribution import Distribution
from speedcs_components.stochastic.recourse.block import OutOfTime
from speedcs_components.stochastic.reformulation import standard_form
from speedcs_components.stochastic.sampling import Sampling, bounds
from speedcs_components.stochastic.settings import Settings
from speedcs_components.stochastic.smps.files import SUFFIXES, find_files, read_smps
from speedcs_components.stochastic.solving import solution_message, solve


def is_smps(file: Path, flags: dict[str, Any]) -> bool:
    """Whether the file is part of an SMPS problem. A core file alone is an ordinary one."""
    files = find_files(file) if file.is_file() else {}
    if file not in files.values():
        if flags and file.exists():
            raise InputError(f"--{next(iter(flags))} is for an SMPS core file, such as plan.cor")
        return False
    plain = ".mps" in [suffix.lower() for suffix in file.suffixes[-2:]]
    if flags or file != files.get("core") or (len(files) > 1 and not plain):
        return True
    if len(files) == len(SUFFIXES):
        notice(f"Warning: {files['stoch'].name} is ignored. To use it, give that file's name")
    elif not plain:
        notice(f"Warning: {file} has no time and stoch files beside it, so nothing in it is random")
    return False


def solve_smps(
    file: Path, options: Options, flags: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Solve with the flags that were given. Returns the result, and sentences that explain it."""
    sample = {key: flags.pop(key) for key in Sampling.__dataclass_fields__ if key in flags}
    if sample and "scenarios" not in sample:
        raise InputError(f"--{next(iter(sample))} is for a sample, so it needs --scenarios")
    if options.ranging:
        raise InputError("there is no --ranging for a two-stage problem")
    sampling = Sampling(**sample) if sample else None
    settings = Settings(options=options, **{"workers": usable_cores(), **flags})
    raise_errors([*settings.errors(), *(sampling.errors() if sampling else ())])
    distribution, warnings = read_smps(file)
    shown: set[str] = set()

    def warn(text: str) -> None:
        if text not in shown:
            shown.add(text)
            notice(f"Warning: {text}")

    for warning in warnings:
        warn(warning)
    if not sampling and not distribution.can_be_listed:
        raise InputError(
            f"{file}: the problem has {_how_many(distribution.count)} scenarios, which is too many "
            "to list. Solve a sample of them, as with --scenarios 1000"
        )
    problem = sampling.problem(distribution) if sampling else standard_form(distribution.listed())
    with progress("Solving") as update:
        sign = distribution.problem.core.sign
        settings = replace(settings, sign=sign, warn=warn, progress=lambda text: update(None, text))
        solution = solve(problem, settings)
        result = solution_message(problem, solution, settings) | {"scenarios": len(problem)}
        method = "the L-shaped method" if solution.decomposition != "none" else "the extensive form"
        notes = [f"Two stages and {len(problem):,} scenarios, by {method}."]
        if sampling:
            result |= {"seed": sampling.seed, "lower": None, "upper": None}
            of_bounds = []
            if sampling.fresh and solution.plan is not None:
                of_bounds = _add_bounds(result, distribution, solution.plan, sampling, settings)
            origin = f"They are a sample of {_how_many(distribution.count)}, with the seed "
            origin += f"{sampling.seed}."
            if result["status"] == solution.status:
                origin += " The status and the objective are the sample's."
            notes += [origin, *of_bounds]
    return result, notes


def _add_bounds(
    result: dict[str, Any],
    distribution: Distribution,
    plan: Array,
    sampling: Sampling,
    settings: Settings,
) -> list[str]:
    """Add bounds on the true optimum to the result. Returns sentences that explain them."""
    try:
        found = bounds(distribution, plan, sampling, settings)
    except OutOfTime:
        settings.warn("the time ran out before the true optimum was bounded")
        return []
    if found.lower == math.inf:
        result |= {"status": "infeasible", "objective": None, "variables": {}, "incumbent": None}
        return ["A further sample has no feasible plan, so the whole problem has none."]
    lower, upper = sorted((settings.sign * found.lower, settings.sign * found.upper))
    estimate = settings.sign * found.estimate
    level = sampling.confidence
    result |= {"lower": lower, "upper": upper, "confidence": level, "estimate": estimate}
    tried = "all scenarios" if found.exact else f"{sampling.fresh:,} fresh scenarios"
    if found.infeasible:
        settings.warn(f"the plan is infeasible in {found.infeasible:.2%} of {tried}. Sample more")
    return [
        f"In {tried}, the plan's mean objective is {estimate:.8g}.",
        f"With {level * 100:g}% confidence, the true optimum lies from {lower:.8g} to {upper:.8g}.",
    ]


def _how_many(count: int | float) -> str:
    if count == math.inf:
        return "infinitely many"
    return f"{count:,}" if count < 1e12 else f"about 10^{math.log10(count):.0f}"
