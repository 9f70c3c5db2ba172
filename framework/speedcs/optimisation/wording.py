"""An answer in sentences and tables, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from typing import Any

from speedcs.experiments.factors import level_cell, level_text
from speedcs.optimisation.problem.space import values_text

Entries = Mapping[str, Any]
#: A table's columns and rows.
Rows = tuple[list[str], list[list[Any]]]


def _rounded(value: float, scale: float) -> str:
    """The value, to the place of the second digit of its uncertainty."""
    if not scale > 0:
        return f"{value:.7g}"
    places = 1 - math.floor(math.log10(scale))
    return f"{round(value, places) + 0.0:.{max(0, places)}f}" if places < 10 else f"{value:.7g}"


def interval_text(estimate: Entries | None) -> str:
    """Such as `111.3 (110.4 to 112.2)`."""
    if estimate is None:
        return "unknown"
    half = (estimate["high"] - estimate["low"]) / 2
    mean, low, high = (_rounded(estimate[key], half) for key in ("mean", "low", "high"))
    return mean if low == high else f"{mean} ({low} to {high})"


def choice_table(study: Entries, answer: Entries) -> Rows:
    """Each parameter's best and present value, and what it was chosen from."""
    shown = {"best": answer["best"], "closest": answer["closest"]}
    shown["present"] = answer["present"] and answer["present"]["values"]
    columns = {title: values for title, values in shown.items() if values}
    rows = []
    for choice in study["choose"]:
        texts = list(map(level_text, choice["values"]))
        listed = ", ".join(texts if len(texts) <= 8 else [*texts[:3], "...", texts[-1]])
        cells = [level_cell(values[choice["name"]]) for values in columns.values()]
        rows.append([choice["name"], *cells, listed or "..".join(map(str, choice["range"]))])
    return ["parameter", *columns, "chosen from"], rows


def runners_up_table(study: Entries, answer: Entries) -> Rows:
    """The next best points, and how much worse each appears to be."""
    names = [choice["name"] for choice in study["choose"]]
    rows = [
        [*map(level_cell, one["values"].values()), one["runs"], float(f"{one['difference']:.3g}")]
        for one in answer["runners_up"]
    ]
    return [*names, "runs", f"{study['objective']} minus the best's"], rows


def findings(study: Entries, answer: Entries) -> list[str]:
    """What the answer claims, and with what confidence."""
    level, name = f"{study['confidence'] * 100:g}%", study["objective"]
    lines = []
    if answer["best"] is None:
        lines.append(f"No point was found that meets the requirements with {level} confidence.")
    elif estimate := answer["estimate"]:
        lines.append(
            f"The mean {name} is {interval_text(estimate)}: a {level} interval from "
            f"{estimate['n']:,} fresh runs."
        )
    for one in answer["requirements"]:
        verdict = f"is met with {level} confidence" if one["met"] else "is not shown to be met"
        numbers = ""
        if one["bound"] is not None:
            mean, bound = (
                _rounded(one[k], abs(one["bound"] - one["mean"]) / 10) for k in ("mean", "bound")
            )
            side = "least" if ">=" in one["requirement"] else "most"
            numbers = f": the mean is about {mean}, and at {side} {bound}"
        if one["met"] and one["bound"] == one["mean"]:  # no spread, so no confidence to state
            verdict = f"was met in every test run, with the value {one['mean']:.7g}"
            numbers = ". If the measure is random, rare other values are not ruled out"
        where = "" if answer["best"] else " at the closest point"
        lines.append(f"{one['requirement']} {verdict}{where}{numbers}.")
    if present := answer["present"]:
        lines += _comparison(study, answer, present)
    if answer["guaranteed"]:
        among = " that meets the requirements" * bool(answer["requirements"])
        among += " and had no failed run" if among and answer["failures"] else ""
        among = among or " that had no failed run" * bool(answer["failures"])
        lines.append(
            f"With {level} confidence, no point{among} is better by more than "
            f"{study['tolerance']:g}."
        )
    elif answer["best"] and not study["tolerance"] and not (present or {}).get("better"):
        lines.append("This is the best point found. A better one may exist.")
    if failures := answer["failures"]:
        first = failures[0]
        lines.append(
            f"{sum(one['failed'] for one in failures):,} runs failed, at {len(failures):,} of the "
            f"points tried. The first, at {values_text(first['values'])}: {first['error']}"
        )
    return lines


def _comparison(study: Entries, answer: Entries, present: Entries) -> list[str]:
    if present["values"] == answer["best"]:
        return ["These are the present settings."]
    if not (change := present["difference"]):
        return []
    others = "".join(
        f", and {name} {interval_text(one)}" for name, one in present["measures"].items()
    )
    verdict = "which is no clear difference"
    if change["low"] > 0 or change["high"] < 0:
        better = (change["mean"] > 0) == (study["sense"] == "maximise")
        verdict = "so it is better" if better else "so it is worse"
    return [
        f"The present settings give {interval_text(present['estimate'])}{others}.",
        f"On the {change['n']:,} seeds that both were run with, the choice changes "
        f"{study['objective']} by {interval_text(change)}, {verdict}.",
    ]
