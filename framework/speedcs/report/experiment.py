"""The report of an experiment."""

import math
from pathlib import Path
from typing import Any

from speedcs.experiments.analysis.csv_export import brief
from speedcs.experiments.analysis.effects import main_effects
from speedcs.experiments.analysis.summary import Summary
from speedcs.experiments.design.plan import repeat_command
from speedcs.experiments.factors import level_text
from speedcs.experiments.storage.store import Store
from speedcs.report.factors import MAX_FACTORS, MAX_POINTS, add_factor_plots, add_histograms
from speedcs.report.page import Page
from speedcs.report.tables import add_failures, add_study_origin
from speedcs.report.text import value_text

_MAX_MEASURES, _MAX_ROWS = 24, 100


def experiment_report(store: Store, file: Path) -> None:
    """Write the report of an experiment, finished or not."""
    metadata, runs, failed = store.metadata, store.count(), store.count_failed()
    page = Page(file, f"{metadata['name']}: an experiment", metadata["description"])
    summary = Summary(store)
    with page:
        design = "Latin hypercube settings" if metadata["hypercube"] else "settings"
        counts = {design: summary.settings, "replications": metadata["replications"], "runs": runs}
        counts["failed"] = failed
        page.facts(
            {name: f"{count:,}" for name, count in counts.items()} | {"seed": metadata["seed"]}
        )
        if runs < (planned := summary.settings * metadata["replications"]):
            page.text(f"Only {runs:,} of the {planned:,} runs are done so far.", warning=True)
        if metadata["precise"] is False or (metadata["precise"] and summary.identical):
            page.text("The requested precision was not reached.", warning=True)
        for warning in summary.warnings:
            page.text(warning, warning=True)
        if failed:
            page.text(
                f"{failed:,} of {runs:,} runs failed. The means leave them out.", warning=True
            )
        _add_measures(page, store, summary)
        if failed:
            rows = (
                [row.setting + 1, row.replication, brief(row.error), repeat_command(metadata, row)]
                for row in store.failures()
            )
            add_failures(page, ["setting", "replication"], rows, failed)
        add_study_origin(page, metadata)


def _add_measures(page: Page, store: Store, summary: Summary) -> None:
    def note_missing(measure: str) -> None:
        if note := summary.missing_note(measure):
            page.text(note)

    if summary.measures and not store.metadata["measures"]:
        page.text(
            "With no [measures] declared, the measures are each output's count and last value."
        )
    same = {m: value for m in summary.measures if (value := summary.constant(m)) is not None}
    varied = [measure for measure in summary.measures if measure not in same]
    # Only in a full grid are a factor's levels compared under the same other factors.
    cells = math.prod(len(set(map(repr, levels))) for levels in zip(*summary.values, strict=True))
    grid = not store.metadata["hypercube"] and cells == summary.settings
    drawn = varied[:_MAX_MEASURES]
    if not summary.measures:
        page.text("No run has given a numeric measure.")
    elif not summary.factors:
        page.heading("Measures")
        rows = [[measure, *summary.mean(0, measure)] for measure in summary.measures]
        page.table("", ["measure", "n", "mean", "sd", *_interval_columns(summary)], rows)
        for measure in drawn:
            note_missing(measure)
        if drawn:
            add_histograms(page, store, summary, drawn)
    elif drawn:
        several = grid and len(summary.factors) > 1
        effects = main_effects(store, summary, drawn) if several else {}
        page.text(_plot_explanation(summary, grid))
        for measure in drawn:
            page.heading(measure)
            note_missing(measure)
            add_factor_plots(page, summary, measure, effects, grid)
            _add_means_table(page, summary, measure)
    if len(varied) > len(drawn) or len(summary.factors) > MAX_FACTORS:
        most = f"{_MAX_MEASURES} measures and {MAX_FACTORS} factors"
        page.text(f"At most {most} are drawn. summary.csv has them all.")
    if same and summary.factors:
        page.heading("The same in every run")
        rows = [[m, bool(value) if summary.is_share(m) else value] for m, value in same.items()]
        page.table("", ["measure", "value"], [[m, value_text(value)] for m, value in rows])


def _plot_explanation(summary: Summary, grid: bool) -> str:
    bars = f"Bars are {summary.confidence * 100:g}% confidence intervals of the mean."
    many = summary.settings > MAX_POINTS
    if not grid:
        some = f" At most {MAX_POINTS} are drawn." * many
        return f"A point is a setting, and the other factors vary between the points.{some} {bars}"
    if len(summary.factors) == 1:
        return bars
    thin = "" if many else " A thin line holds the other factors fixed."
    return f"The black line averages over the other factors.{thin} {bars}"


def _interval_columns(summary: Summary) -> list[str]:
    return [f"{summary.confidence * 100:g}% {end}" for end in ("low", "high")]


def _add_means_table(page: Page, summary: Summary, measure: str) -> None:
    rows: list[list[Any]] = []
    for setting, values in enumerate(summary.values[:_MAX_ROWS]):
        n, mean, _, low, high = summary.mean(setting, measure)
        change = summary.difference(setting, 0, measure) if setting else None
        paired = [change.mean, change.low, change.high] if change else [None] * 3
        rows.append([setting + 1, *map(level_text, values), n, mean, low, high, *paired])
    interval = _interval_columns(summary)
    with page.folded("Means and paired differences"):
        page.table(
            "",
            ["setting", *summary.factors, "n", "mean", *interval, "minus setting 1", *interval],
            rows,
        )
        if summary.settings > _MAX_ROWS:
            page.text(f"These are the first {_MAX_ROWS} settings. summary.csv has them all.")
