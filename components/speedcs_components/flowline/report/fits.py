"""The page of `line fit`: each machine's times beside the distribution that stands for them."""

from typing import TYPE_CHECKING

import numpy as np

from speedcs.report import COLOURS, INK, Page
from speedcs_components.flowline.fit import summary
from speedcs_components.flowline.fit.api import LineFit
from speedcs_components.flowline.fit.families import Candidate
from speedcs_components.flowline.fit.machines import MachineFit
from speedcs_components.flowline.model.distributions import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_MACHINES, _MAX_POINTS = 30, 600


def add_fit(page: Page, fit: LineFit) -> None:
    page.text(f"{fit.line.description}.")
    if found := fit.comparison:
        rates = {"observed throughput": found.observed, "model's throughput": found.model}
        page.facts({name: summary.rate(fit, value) for name, value in rates.items()})
        page.text(". ".join(summary.throughput_sentences(fit)) + ".")
    for warning in fit.warnings:
        page.text(f"Warning: {warning}.", warning=True)
    page.table("", summary.COLUMNS, summary.rows(fit))
    if fit.notes:
        with page.folded("How the table was read"):
            page.table("", ["note"], [[note] for note in fit.notes])
    fits = [one for one in (fit.arrivals, *fit.machines) if one]
    for one in fits[:_MAX_MACHINES]:
        _add_machine(page, one, fit.unit or "time")
    if len(fits) > _MAX_MACHINES:
        page.text(f"Only the first {_MAX_MACHINES} of {len(fits)} are drawn.")


def _add_machine(page: Page, fit: MachineFit, unit: str) -> None:
    machine, candidates = fit.machine, fit.cycle.candidates
    page.heading(machine.name)
    shown = fit.cycle.chosen or next((c for c in candidates if np.isfinite(c.bic)), None)
    caption = f"The model's distribution is {summary.describe(machine.time)}."
    if shown and not shown.fits:
        caption += f" No family fits, and the closest, {shown.distribution.name}, is dashed."
    if machine.failure and machine.repair:
        caption += (
            f" The long stops are breakdowns, with repairs that are "
            f"{summary.describe(machine.repair)}, after working times that are "
            f"{summary.describe(machine.failure)}."
        )
    density, quantiles, run_chart = page.figure("", caption, height=2.7).subplots(1, 3)
    cycles = fit.values[~fit.stops]
    _histogram(density, cycles, shown)
    density.set(
        title="Cycle times" if machine.name != "arrivals" else "Gaps", xlabel=unit, yticks=[]
    )
    _quantiles(quantiles, cycles, shown)
    _run_chart(run_chart, fit)
    run_chart.set(title="In order", xlabel="part", ylabel=unit)
    if candidates:
        with page.folded("The families that were tried"):
            rows = [
                [
                    summary.describe(c.distribution),
                    round(c.bic, 1),
                    c.p_value and round(c.p_value, 3),
                    c.fits,
                ]
                for c in candidates
            ]
            page.table("", ["distribution", "BIC", "p-value", "fits"], rows)


def _histogram(axes: "Axes", values: Floats, shown: Candidate | None) -> None:
    distinct = np.unique(values)
    step = float(np.diff(distinct).min()) if len(distinct) > 1 else distinct[0] / 10 or 1.0
    # Each bar covers equally many rounded values, or the bars would look jagged.
    width = step * max(1, np.ceil(np.ptp(values) / step / min(40, 2 * len(values) ** 0.5)))
    edges = np.arange(distinct[0] - step / 2, distinct[-1] + width, width)
    axes.hist(values, edges.tolist(), density=True, color=COLOURS[5], histtype="stepfilled")
    if shown:
        xs, top = np.linspace(max(edges[0], width / 20), edges[-1], 200), axes.get_ylim()[1]
        axes.plot(xs, shown.curve.pdf(xs), "-" if shown.fits else "--", color=INK)
        axes.set_ylim(0, 1.15 * top)


def _quantiles(axes: "Axes", values: Floats, shown: Candidate | None) -> None:
    ranks = np.unique(np.linspace(0, len(values) - 1, 150).astype(int))
    shares, measured = (ranks + 0.5) / len(values), np.sort(values)[ranks]
    if not shown:
        axes.step(measured, (ranks + 1) / len(values), where="post", marker="o", color=COLOURS[0])
        axes.set(title="Share of times up to", ylim=(0, 1.05))
        return
    axes.plot(shown.curve.ppf(shares), measured, "o", markersize=2.5, color=COLOURS[0])
    axes.axline((measured[0],) * 2, slope=1, color=INK, lw=1, ls="-" if shown.fits else "--")
    axes.set(title="Quantiles", xlabel=shown.distribution.name, ylabel="measured")


def _run_chart(axes: "Axes", fit: MachineFit) -> None:
    """Drift and autocorrelation show in the moving mean."""
    for stops, colour, name in ((False, COLOURS[5], None), (True, COLOURS[1], "stop")):
        places = np.flatnonzero(fit.stops == stops)
        places = places[:: 1 + len(places) // _MAX_POINTS]
        if len(places):
            axes.plot(places + 1, fit.values[places], "o", markersize=2, color=colour, label=name)
    places = np.flatnonzero(~fit.stops)
    blocks = np.array_split(places, max(1, min(25, len(places) // 10)))
    means = [fit.values[block].mean() for block in blocks]
    axes.plot([block.mean() + 1 for block in blocks], means, color=INK, label="mean")
    if fit.stops.any():
        axes.set_yscale("log" if fit.values.min() > 0 else "linear")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, columnspacing=0.5)
