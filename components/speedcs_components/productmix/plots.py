"""The product-mix loop in a run's report, drawn from what the monitor sent."""

from typing import Any

from speedcs.report import INK, Page, RecordedComponent, colour, label, legend, panels, whole_ticks
from speedcs_components.productmix.keys import hours_key

Row = dict[str, Any]
_MAX_PRODUCTS, _MAX_MACHINES = 9, 12


def plot_loop(page: Page, monitor: RecordedComponent) -> None:
    updates = [event.value for event in monitor.sent("updates")]
    times = [event.value for event in monitor.sent("times")]
    verdicts = [event.value for event in monitor.sent("verdict")]
    if updates or verdicts:
        page.heading("The product mix")
    for verdict in verdicts:
        page.text(verdict)
    if not updates:
        return
    # A row holds its number, the plan, the two profits and then the machines' hours.
    keys = list(updates[0])
    products = keys[1 : keys.index("planned_profit")]
    hours = keys[keys.index("simulated_profit") + 1 :]
    made = {name: total for name in products if (total := sum(row[name] for row in updates))}
    largest = sorted(made, key=lambda name: -made[name])[:_MAX_PRODUCTS]
    shown = [name for name in made if name in largest]
    _plan_and_profit(page, updates, shown, [name for name in made if name not in shown])
    if times and shown:
        _times(page, times, shown)
    _hours(page, updates, hours[:_MAX_MACHINES])


def _plan_and_profit(page: Page, updates: list[Row], shown: list[str], rest: list[str]) -> None:
    caption = "The LP expects the planned profit. The factory achieves the simulated one."
    figure = page.figure("Plan and profit at each update", caption)
    plan, profit = figure.subplots(1, 2)
    xs, stacked, bars = [row["update"] for row in updates], [0] * len(updates), []
    for number, names in enumerate([*([name] for name in shown), *([rest] if rest else [])]):
        amounts = [sum(row[name] for name in names) for row in updates]
        shade = colour(number) if number < len(shown) else "#c5ccd3"
        bars.append(plan.bar(xs, amounts, 0.75, stacked, color=shade))
        stacked = [below + amount for below, amount in zip(stacked, amounts, strict=True)]
    names = [*map(label, shown), *(["others"] if rest else [])]
    if bars:
        plan.legend(bars[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1))
    plan.set(title="Plan", xlabel="update", ylabel="units", ylim=(0, 1.05 * max(1, *stacked)))
    for kind, style, shade in (("planned", "o--", colour(0)), ("simulated", "o-", INK)):
        profit.plot(xs, [row[f"{kind}_profit"] for row in updates], style, c=shade, label=kind)
    profit.legend()
    profit.set(title="Profit", xlabel="update")
    for axes in (plan, profit):
        whole_ticks(axes.xaxis)


def _times(page: Page, times: list[Row], products: list[str]) -> None:
    series: dict[str, dict[str, list[Row]]] = {}
    for row in times:
        series.setdefault(row["machine"], {}).setdefault(row["product"], []).append(row)
    machines = list(series)[:_MAX_MACHINES]
    caption = (
        "A dashed line is the LP's estimate for an update's plan. A dot is what the factory then "
        "observed, waiting included. A product that is not made keeps its estimate."
    )
    if len(series) > len(machines):
        caption += f" These are the first {len(machines)} of {len(series)} machines."
    figure = page.figure("Estimated against observed times", caption, height=3.0)
    dots = {}
    for axes, machine in zip(panels(figure, len(machines)), machines, strict=True):
        seen = []
        for number, product in enumerate(products):
            xs, estimated, observed = (
                [row[key] for row in series[machine][product]]
                for key in ("update", "estimated", "observed")
            )
            if not any((*estimated, *observed)):  # the product does not visit this machine
                continue
            axes.plot(xs, estimated, "--", color=colour(number), linewidth=1.2)
            (dots[product],) = axes.plot(xs, observed, "o", color=colour(number))
            seen += [minutes for minutes in (*estimated, *observed) if minutes]
        if seen and max(seen) > 30 * min(seen) > 0:  # a week of long queues would flatten the rest
            axes.set_yscale("log")
        axes.set(title=label(machine), xlabel="update", ylabel="minutes for one unit")
        whole_ticks(axes.xaxis)
    drawn = [product for product in products if product in dots]
    legend(figure, [dots[product] for product in drawn], drawn)


def _hours(page: Page, updates: list[Row], keys: list[str]) -> None:
    figure = page.figure("Machine hours that each plan really took", height=2.4)
    axes, xs = figure.subplots(), [row["update"] for row in updates]
    lines = [axes.plot(xs, [row[key] for row in updates], "o-")[0] for key in keys]
    legend(figure, lines, [key.removesuffix(hours_key("")) for key in keys])
    axes.set(xlabel="update", ylabel="hours busy", ylim=(0, None))
    whole_ticks(axes.xaxis)
