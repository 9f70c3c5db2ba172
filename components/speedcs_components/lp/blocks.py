"""From the blocks of the general form (objective, Aeq, ub, ...) to checked changes.

Parameters, XML files and update messages all come this way, so they obey the same rules.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from speedcs import InputError, Table
from speedcs.plugin import by_label, copy_value, describe, raise_errors, suggest
from speedcs.plugin.layouts import BLOCKS, KEYWORDS, Names, axes, row_group
from speedcs_components.lp.problem import (
    INTEGER,
    ROW_LIMITS,
    Change,
    Problem,
    checked,
    infinite_sign,
    maximises,
)

GROUPS = ("eq", "le", "ge")
FORM = ("objective", "Aeq", "beq", "Ale", "ble", "Age", "bge", "lb", "ub")
PARAMETERS = ("sense", "variables", "integer", *FORM)

_RIGHT_HAND_SIDES = ("beq", "ble", "bge")
_COLUMN_PARTS = {"objective": "cost", "lb": "lb", "ub": "ub"}


def from_parameters(given: Mapping[str, Any], base: Problem | None = None) -> Problem:
    """The problem in the general form, or `base` with these blocks written over it."""
    try:
        given = copy_value({key: value for key, value in given.items() if value is not None})
    except (TypeError, ValueError) as error:
        raise InputError(f"an LP is made of numbers, lists, dicts and arrays: {error}") from None
    given = {key: by_label(value) for key, value in given.items()}
    unknown = [key for key in given if key not in PARAMETERS]
    raise_errors([f"an LP has no {key!r}. {suggest(key, PARAMETERS)}" for key in unknown])
    if base and "variables" in given:
        raise InputError("the file names the variables, so remove the parameter 'variables'")
    errors: list[str] = []
    problem = base or _empty_problem(given, errors)
    for key, value in given.items():
        if key in BLOCKS:
            earlier = len(errors)
            changes = block_changes(problem, key, value, errors)
            for change in changes:
                problem.apply(change)
            if base is None and key in _RIGHT_HAND_SIDES and len(errors) == earlier:
                errors += _missing_right_hand_side(problem, key, changes)
    try:
        if "sense" in given:
            problem.maximise = maximises(given["sense"])
    except InputError as error:
        errors.append(str(error))
    mark_integers(problem, given.get("integer", []), errors)
    raise_errors(errors)
    return problem


def _missing_right_hand_side(problem: Problem, block: str, changes: list[Change]) -> list[str]:
    """An error for the first row that the block leaves out, which would otherwise get 0."""
    given = {change.row for change in changes}
    absent = [row for row in problem.groups[row_group(block)][1] if row not in given]
    return [f"{block} lacks the right-hand side of row {problem.rows[row]!r}" for row in absent[:1]]


def _empty_problem(given: dict[str, Any], errors: list[str]) -> Problem:
    """A problem with the given variables and rows, and no numbers yet."""
    objective = given.get("objective")
    columns = given.get("variables", _keys(objective, "x"))
    if not columns or not isinstance(columns, list):
        raise InputError("an LP needs a 'file', or an 'objective' with a number for each variable")
    rows, kinds = [], []
    for group in GROUPS:
        matrix, sides = given.get(f"A{group}"), given.get(f"b{group}")
        names = _keys(matrix, group)
        rows += names
        kinds += [group] * len(names)
        if names and sides is None:
            errors.append(f"A{group} needs b{group}, the right-hand side of each of its rows")
    return Problem(columns, rows, kinds)


def _keys(value: Any, prefix: str) -> list[str]:
    if isinstance(value, list):
        return [f"{prefix}{number}" for number in range(1, len(value) + 1)]
    return list(value) if isinstance(value, dict) else []


def mark_integers(problem: Problem, columns: Any, errors: list[str]) -> None:
    if not isinstance(columns, list):
        errors.append(f"integer is a list of variables, not {describe(columns)}")
        return
    for column in columns:
        try:
            problem.types[problem.column_names.find(str(column))] |= INTEGER
        except InputError as error:
            errors.append(f"integer: {error}")


def update_changes(problem: Problem, message: Any) -> list[Change]:
    """The changes that an update asks for. Any error rejects the whole update."""
    if isinstance(message, Table):
        blocks = KEYWORDS.get(message.name, ())
        message = {blocks[0] if len(blocks) == 1 else message.name: message}
    if not isinstance(message := by_label(message), dict):
        raise InputError(f"an update is a dict of blocks such as 'Aeq', not {describe(message)}")
    if isinstance(message.get("status"), str):
        raise InputError(f"there is no update, since the sender's LP is {message['status']}")
    errors: list[str] = []
    changes: list[Change] = []
    for block, value in message.items():
        if block in BLOCKS:
            changes += block_changes(problem, block, value, errors)
        else:
            errors.append(f"an LP has no block {block!r}. {suggest(block, BLOCKS)}")
    raise_errors(errors)
    return changes


def block_changes(problem: Problem, block: str, value: Any, errors: list[str]) -> list[Change]:
    """The changes that one block makes. Its errors are added to `errors`."""
    row_names, rows = problem.groups[row_group(block)]
    names = [row_names if axis == "row" else problem.column_names for axis in axes(block)]
    found: list[str] = []
    changes = []
    for places, number in _cells(block, value, names, found):
        row = rows[places[0]] if names[0] is row_names else -1
        column = -1 if names[-1] is row_names else places[-1]
        try:
            parts = _parts(problem, block, row)
            number = checked(number, infinite_sign(parts))
            changes += [Change(part, row, column, number) for part in parts]
        except InputError as error:
            at = ", ".join(axis.names[place] for axis, place in zip(names, places, strict=True))
            found.append(f"{block}[{at}]: {error}")
    errors += found[:10]
    if len(found) > 10:
        errors.append(f"{block} has {len(found) - 10} more errors")
    return changes


def _parts(problem: Problem, block: str, row: int) -> tuple[str, ...]:
    """The parts of the problem that one number of this block sets."""
    if block in _COLUMN_PARTS:
        return (_COLUMN_PARTS[block],)
    if block.startswith("A"):
        return ("matrix",)
    if block.startswith("row"):
        return ROW_LIMITS["ge" if block == "rowLower" else "le"]
    if problem.kinds[row] not in ROW_LIMITS:
        raise InputError("this row has two limits. Set rowLower or rowUpper")
    return ROW_LIMITS[problem.kinds[row]]


def _cells(
    block: str, value: Any, names: list[Names], errors: list[str]
) -> Iterator[tuple[list[int], Any]]:
    if not isinstance(value, Table):
        yield from _nested(block, value, names, errors)
        return
    for keys, number in value:
        try:
            wanted = [keys[f"{axis}Index"] for axis in axes(block)]
            yield [axis.find(text) for axis, text in zip(names, wanted, strict=True)], number
        except KeyError as error:
            errors.append(f"{block}: a cell lacks the attribute {error}")
        except InputError as error:
            errors.append(f"{block}: {error}")


def _nested(
    at: str, value: Any, names: list[Names], errors: list[str]
) -> Iterator[tuple[list[int], Any]]:
    """A list has every entry, a dict has some, and one number fills a vector."""
    value, axis, count = by_label(value), names[0], len(names[0].names)
    items: list[tuple[int, Any]] = []
    if isinstance(value, dict):
        for key, item in value.items():
            try:
                items.append((axis.find(key), item))
            except InputError as error:
                errors.append(f"{at}: {error}")
    elif isinstance(value, list) and len(value) == count:
        items = list(enumerate(value))
    elif isinstance(value, list):
        errors.append(f"{at}: needs {count} entries, one for each {axis.title}, not {len(value)}")
    elif at in BLOCKS and len(names) == 1 and count and isinstance(value, (int, float)):
        items = [(place, value) for place in range(count)]
    else:
        wanted = f"an entry for each of the {count} {axis.title}s"
        errors.append(f"{at}: needs a list with {wanted}, not {describe(value)}")
    for place, item in items:
        if len(names) == 1:
            yield [place], item
            continue
        for places, number in _nested(f"{at}[{axis.names[place]}]", item, names[1:], errors):
            yield [place, *places], number
