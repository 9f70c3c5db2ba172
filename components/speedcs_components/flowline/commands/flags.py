"""The flags that several `line` commands share."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from speedcs.plugin import cli

if TYPE_CHECKING:
    from speedcs_components.flowline import Line

Decorator = Callable[[Any], Any]

FILE = click.Path(path_type=Path)


def split_numbers(text: str) -> list[float | str]:
    """The entries of a list such as 8,12. Other text is kept, so that an error can name it."""

    def convert(word: str) -> float | str:
        try:
            value = float(word)
        except ValueError:
            return word
        return int(value) if value.is_integer() and abs(value) < 1e15 else value

    return [convert(word) for word in re.split(r"\s*,\s*|\s+", text.strip("[]() "))]


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """One number, or a list of them."""

    name = "N[,N...]"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[float | str]:
        numbers = [entry for entry in split_numbers(value) if entry != ""]  # as in "2,5,"
        if not numbers or any(isinstance(entry, str) for entry in numbers):
            self.fail(f"{value!r} is not a number, or a list such as 2,5", param, ctx)
        return numbers


def combined(*decorators: Decorator) -> Decorator:
    """One decorator that adds several flags, in this order."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


line_argument = click.argument("source", metavar="LINE")
blocking_flag = click.option("--blocking", metavar="RULE", help="before-service or after-service.")
run_flags = combined(
    click.option(
        "--parts", type=float, metavar="N", help="Parts to simulate, in place of the file's."
    ),
    click.option(
        "--warmup", type=float, metavar="N", help="Parts of warm-up, in place of the file's."
    ),
    cli.shared_option("--seed", "The seed, in place of the file's."),
)
#: How to read measured times.
table_flags = combined(
    cli.table_options,
    click.option("--order", metavar="A,B,...", help="The table's machines, in order."),
    click.option("--time-unit", metavar="UNIT", help="For plain numbers, such as minutes."),
)


def pop_given(flags: dict[str, Any], *names: str) -> dict[str, Any]:
    """Remove these names from a command's flags, and return those that the user gave."""
    return cli.given({name: flags.pop(name, None) for name in names})


def pop_table_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the `table_flags` from a command's flags, and return them as for `read_times`."""
    from speedcs_components.flowline.model.measured import OPTION_KEYS

    options = pop_given(flags, *OPTION_KEYS)
    if "order" in options:
        options["order"] = [name.strip() for name in options["order"].split(",")]
    return options


def read_line(source: str, flags: dict[str, Any]) -> Line:
    """Load the argument LINE with the `table_flags`, which are removed from `flags`."""
    from speedcs_components.flowline import load_line

    return load_line(source, **pop_table_options(flags))
