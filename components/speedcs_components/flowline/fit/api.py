"""`fit_line`, and its result."""

import json
import logging
import math
import os
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.fit.machines import (
    MachineFit,
    distribution_table,
    fit_machine,
    machine_table,
)
from speedcs_components.flowline.fit.validation import Comparison, compare, observed_buffers
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.measured import observe

_PARTS, _WARMUP = 20_000, 1_000


@dataclass(frozen=True)
class LineFit:
    """A line that was fitted to measured times.

    Attributes:
        line: The fitted line, ready to simulate or optimise.
        machines: For each machine, its times and the fit to them.
        arrivals: The same for the times between arrivals, if the table has arrivals.
        comparison: The `observed` and the `model`'s throughput, if the log has timestamps.
        unit: The unit of all times, such as "seconds", if the table says it.
        buffer_source: Where the line's `buffers` come from: "given", "observed" or "unknown".
        notes: What was ignored or assumed when the table was read.
        warnings: Where the model may differ from the real line.
    """

    line: Line
    machines: tuple[MachineFit, ...]
    arrivals: MachineFit | None
    comparison: Comparison | None
    unit: str | None
    buffer_source: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """Return what `speedcs line fit --json` prints."""
        return {
            "machines": [machine.as_dict() for machine in self.machines],
            "arrivals": self.arrivals and self.arrivals.as_dict(),
            "buffers": [c if c < math.inf else "inf" for c in self.line.buffers or ()],
            "throughput": self.comparison and asdict(self.comparison),
            "unit": self.unit,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def to_toml(self) -> str:
        """Return the text of the line file."""
        line = self.line
        source = {
            "observed": "  # the most parts that the log shows in each",
            "unknown": "  # the data do not tell: enter the real capacities",
        }
        rows = [
            *(f"# {row}" for w in self.warnings for row in textwrap.wrap(_printable(w), 96)),
            f"description = {_toml(line.description)}",
            f"parts = {line.parts}",
            f"warmup = {line.warmup}",
            f"buffers = {_toml(list(line.buffers or ()))}{source.get(self.buffer_source, '')}",
        ]
        if line.arrivals:
            rows.append(f"arrivals = {_toml(distribution_table(line.arrivals))}")
        for machine in line.machines:
            keys = machine_table(machine).items()
            rows += ["", "[[machines]]", *(f"{key} = {_toml(value)}" for key, value in keys)]
        return "\n".join(rows) + "\n"

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the line file.

        Args:
            file: Its path. A file that is there is replaced.

        Raises:
            InputError: If the name does not end in .toml, or the file cannot be written.
        """
        check_line_file(Path(file))
        try:
            Path(file).write_text(self.to_toml(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{file}: cannot be written: {error.strerror}") from None


def check_line_file(file: Path) -> None:
    """Require the suffix .toml, so that a mistyped name cannot overwrite the data."""
    if file.suffix.casefold() != ".toml":
        raise InputError(f"{file}: a line file's name ends in .toml")


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        text = ", ".join(map(_toml, value))
        rows = textwrap.wrap(text, 96, break_on_hyphens=False)
        return f"[{text}]" if len(text) < 80 else "[\n  " + "\n  ".join(rows) + "\n]"
    if isinstance(value, str):
        return json.dumps(_printable(value), ensure_ascii=False)
    return repr(float(value)).removesuffix(".0")


def fit_line(file: Any, *, buffers: Sequence[float] | None = None, **options: Any) -> LineFit:
    """Fit a line to measured times. The notes and warnings are also logged.

    Args:
        file: A CSV file, a workbook or a DataFrame. It has a column for each machine, or is an
            event log.
        buffers: The real line's capacities. The default is the most parts that a log with
            timestamps shows in each buffer, and otherwise no limit.
        **options: How to read the table, as for `read_times`.

    Returns:
        The line, with the evidence for it.

    Raises:
        InputError: If the table is ambiguous, or a time is invalid.
    """
    observed = observe(file, options)
    observed.table.warn()
    names = [name or f"M{j}" for j, name in enumerate(observed.names, 1)]
    servers = [observed.servers.get(name, 1) for name in observed.names]
    machines = tuple(map(fit_machine, names, observed.samples, servers))
    arrivals = None
    if observed.arrivals is not None and len(observed.arrivals) > 1:
        arrivals = fit_machine("arrivals", np.diff(observed.arrivals), stops=False)

    source = "given"
    if buffers is None and observed.ends is not None:
        source, buffers = "observed", observed_buffers(observed.ends, servers)
    elif buffers is None:
        source, buffers = "unknown", [math.inf] * (len(names) - 1)
    origin = os.path.basename(file) if isinstance(file, (str, os.PathLike)) else "a DataFrame"
    unit = observed.unit
    line = Line(
        machines=[fit.machine for fit in machines],
        arrivals=arrivals.machine.time if arrivals else None,
        buffers=buffers,
        parts=_PARTS,
        warmup=_WARMUP,
        description=_printable(f"Fitted to {origin}" + (f", with times in {unit}" if unit else "")),
    )
    warnings = [w for fit in (*machines, arrivals) if fit for w in fit.warnings]
    comparison = None
    if observed.starts is not None and observed.ends is not None:
        comparison = compare(line, observed.starts, observed.ends)
    if comparison and comparison.warning:
        warnings.append(comparison.warning)
    for warning in warnings:
        logging.getLogger("speedcs").warning("Warning: %s", warning)
    notes = tuple(dict.fromkeys(observed.table.notes))
    return LineFit(line, machines, arrivals, comparison, unit, source, notes, tuple(warnings))
