"""The report of an optimisation."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from speedcs.devs.model import is_number
from speedcs.experiments.factors import level_text
from speedcs.experiments.storage.store import Store
from speedcs.optimisation import wording
from speedcs.optimisation.problem.space import values_text
from speedcs.optimisation.wording import Entries
from speedcs.report.drawing import COLOURS, INK, is_plottable, panels, whole_ticks
from speedcs.report.page import Page
from speedcs.report.tables import add_failures, add_study_origin
from speedcs.report.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PARAMETERS = 30
_BLUE, _RED = COLOURS[:2]


def optimisation_report(store: Store, file: Path) -> None:
    """Write the report of an optimisation, finished or not."""
    metadata, answer = store.metadata, store.metadata.get("answer")
    study = metadata["study"]
    with Page(file, f"{metadata['name']}: an optimisation", metadata["description"]) as page:
        if not (study and answer):
            page.text(f"The search is not finished. It has {store.count():,} runs.", warning=True)
            if study and metadata.get("progress"):
                page.text(
                    f"The best point so far: {values_text(metadata['progress'][-1]['values'])}."
                )
                _add_progress(page, study, metadata["progress"], None)
        else:
            _add_answer(page, study, answer, metadata["seed"])
            if answer["progress"]:
                _add_progress(page, study, answer["progress"], answer)
            if answer["effects"]:
                _add_effects(page, study, answer)
            if answer["runners_up"]:
                page.heading("Runners-up")
                page.table("", *wording.runners_up_table(study, answer))
                page.text("The differences come from the runs that made the choice.")
            if answer["failures"]:
                _add_failed_points(page, answer["failures"])
        add_study_origin(page, metadata)


def _add_answer(page: Page, study: Entries, answer: Entries, seed: int) -> None:
    title = f"mean {study['objective']} of the choice"
    found = wording.interval_text(answer["estimate"]) if answer["best"] else "none found"
    page.facts({title: found, "runs": f"{answer['runs']:,}", "seed": seed})
    for warning in answer["warnings"]:
        page.text(warning, warning=True)
    page.heading("The choice")
    page.text(f"The goal was to {study['sense']} the mean of {study['objective']}.")
    page.table("", *wording.choice_table(study, answer))
    if study["where"]:
        page.text(f"The choices were limited to {' and '.join(study['where'])}.")
    for line in wording.findings(study, answer):
        page.text(line)


def _add_progress(
    page: Page, study: Entries, steps: Sequence[Entries], answer: Entries | None
) -> None:
    page.heading("Progress")
    source = "its own runs" if study["tolerance"] else "a model fitted to the search's runs"
    caption = f"The line is the mean of the best point so far, according to {source}."
    axes = page.figure("", caption).subplots()
    runs, means = [one["runs"] for one in steps], [one["mean"] for one in steps]
    axes.step(runs, means, where="post", marker="o", color=_BLUE, label="best point so far")
    if answer and (estimate := answer["estimate"]):
        bars = [[estimate["mean"] - estimate["low"]], [estimate["high"] - estimate["mean"]]]
        name = f"fresh seeds, {study['confidence'] * 100:g}% interval"
        axes.errorbar(answer["runs"], estimate["mean"], bars, fmt="s", color=INK, label=name)
    if answer and answer["present"] and (present := answer["present"]["estimate"]):
        axes.axhline(present["mean"], color=_RED, linestyle="--", label="present settings")
    axes.set(xlabel="runs", ylabel=label(study["objective"]), xlim=(0, None))
    axes.figure.legend(loc="outside right upper")


def _add_effects(page: Page, study: Entries, answer: Entries) -> None:
    page.heading("Effect of each parameter")
    names = list(answer["effects"])[:_MAX_PARAMETERS]
    caption = (
        "One parameter changes, and the others keep their best values. The star is the choice."
    )
    if not study["tolerance"]:
        caption += (
            " The curves come from the fitted model, with its uncertainty. They are less reliable"
            " far from the choice, where there were few runs."
        )
    if study["require"]:
        caption += " Crosses mark values that appear to miss a requirement."
    if study["where"] or answer["failures"]:
        caption += " Values that are not allowed, or that fail, are left out."
    plots = panels(page.figure("", caption), len(names))
    for place, (name, axes) in enumerate(zip(names, plots, strict=True)):
        _draw_effect(axes, answer["effects"][name], answer["best"][name])
        axes.set_xlabel(label(name))
        if place % 3 == 0:
            axes.set_ylabel(f"change in {label(study['objective'], 20)}")
    if len(answer["effects"]) > len(names):
        page.text(f"These are the first {len(names)} parameters.")


def _draw_effect(axes: "Axes", points: Sequence[Entries], best: Any) -> None:
    values, ys = [one["value"] for one in points], [one["difference"] for one in points]
    halves = [one["half_width"] or 0.0 for one in points]
    numeric = all(is_number(value) and is_plottable(value) for value in values)
    xs = values if numeric else list(range(len(values)))
    if numeric and len(xs) > 12:
        low, high = ([y + side * h for y, h in zip(ys, halves, strict=True)] for side in (-1, 1))
        axes.fill_between(xs, low, high, color=_BLUE, alpha=0.2, linewidth=0)
        axes.plot(xs, ys, color=_BLUE)
    else:
        axes.errorbar(xs, ys, halves, fmt="o-" if numeric else "o", color=_BLUE)
    if not numeric:
        names = [label(level_text(value), 16) for value in values]
        axes.set_xticks(xs, names, rotation=35 if sum(map(len, names)) > 30 else 0)
    elif xs and 0 < min(xs) <= max(xs) / 1000:
        axes.set_xscale("log")
    elif all(type(value) is int for value in values):
        whole_ticks(axes.xaxis)
    for x, one in zip(xs, points, strict=True):
        if not one["meets"]:
            axes.plot(x, one["difference"], "x", color=_RED)
        if one["value"] == best:
            axes.plot(x, 0, "*", color=INK, markersize=12, zorder=4)


def _add_failed_points(page: Page, failures: Sequence[Entries]) -> None:
    rows = (
        [values_text(one["values"]), one["failed"], one["runs"], one["error"], one["repeat"]]
        for one in failures
    )
    add_failures(page, ["point", "failed", "of"], rows, len(failures))
