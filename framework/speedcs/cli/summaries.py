"""An experiment's result, for people or as JSON."""

from typing import Any

from speedcs.cli.terminal import cell_text, notice, print_json, print_table, say
from speedcs.errors import RunError
from speedcs.experiments.analysis.summary import Summary
from speedcs.experiments.design.plan import repeat_command
from speedcs.experiments.factors import level_cell
from speedcs.experiments.storage.store import TABLES, Store
from speedcs.formatting import command_line, listed

_MAX_SETTINGS, _MAX_MEASURES = 32, 12


def print_experiment(store: Store, summary: Summary, as_json: bool) -> None:
    """Print the result, and then raise if any run failed."""
    metadata, runs, failed = store.metadata, store.count(), store.count_failed()
    if as_json:
        head = {"status": "failed" if failed else "finished", "folder": str(store.folder)}
        keys = ("seed", "replications", "confidence", "precise", "factors")
        tables: dict[str, list[Any]] = {
            "summary": [*summary.mean_rows()],
            "differences": [*summary.difference_rows()],
        }
        tables["warnings"] = summary.warnings
        print_json(
            head | {"runs": runs, "failed": failed} | {k: metadata[k] for k in keys} | tables
        )
    else:
        _print_measures(summary)
        if summary.measures and not metadata["measures"]:
            say("With no [measures] declared, these are each output's count and last value.")
        each = f"{metadata['replications']:,} of each of {summary.settings:,} settings"
        each = f" ({each})" if summary.settings > 1 else ""
        say(f"Runs: {runs:,}{each}, seed {metadata['seed']}.")
        if metadata["precise"]:
            say("The intervals are as narrow as was asked.")
        say(f"Wrote {', '.join(TABLES)} in {store.folder}.")
        say(f"For pictures: {command_line('speedcs', 'report', store.folder)}")
    if metadata["precise"] is False and not (summary.identical or summary.without_spread):
        notice(
            f"The precision was not reached in {metadata['replications']:,} replications. Raise "
            "--max-replications, and see that the measure has a value in every setting."
        )
    if failed:
        first = next(store.failures())
        raise RunError(
            f"{failed:,} of {runs:,} runs failed. The first: {first.error}\n\n"
            f"To repeat it alone: {repeat_command(metadata, first)}\n"
            "To try the failed runs again, add --retry-failed."
        )


def _print_measures(summary: Summary) -> None:
    level = f"± ({summary.confidence * 100:g}%)"
    same = {m: value for m in summary.measures if (value := summary.constant(m)) is not None}
    varied = [measure for measure in summary.measures if measure not in same]
    if summary.settings == 1:
        if rows := [[measure, *_cells(summary, 0, measure)] for measure in summary.measures]:
            print_table(["measure", "n", "mean", level], rows)
            for note in filter(None, map(summary.missing_note, summary.measures)):
                say(note)
            say()
        return
    columns = ["setting", *summary.factors, "n", "mean", level, "minus setting 1", level]
    for measure in varied[:_MAX_MEASURES]:
        rows = []
        for setting, levels in enumerate(summary.values[:_MAX_SETTINGS]):
            change = summary.difference(setting, 0, measure) if setting else None
            paired = [change.mean, _short(change.half_width)] if change else [None, None]
            shown = map(level_cell, levels)
            rows.append([setting + 1, *shown, *_cells(summary, setting, measure), *paired])
        print_table(columns, rows, measure + " (share of runs)" * summary.is_share(measure))
        if note := summary.missing_note(measure):
            say(note)
        say()
    if same:
        values = (f"{measure} = {cell_text(value)}" for measure, value in same.items())
        say(f"The same in every run: {listed(values, 30)}")
    if summary.settings > _MAX_SETTINGS or len(varied) > _MAX_MEASURES:
        say(f"At most {_MAX_SETTINGS} settings and {_MAX_MEASURES} measures are shown here.")


def _cells(summary: Summary, setting: int, measure: str) -> list[Any]:
    estimate = summary.mean(setting, measure)
    return [estimate.n, estimate.mean, _short(estimate.half_width)]


def _short(width: float | None) -> float | None:
    return width and float(f"{width:.3g}")
