"""Messages into a Pyomo model's parameters, and its variables into messages.

An index matches a message's key by its text. Each dimension is one level of dicts.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from speedcs import InputError, Table
from speedcs.plugin import by_label, describe, suggest

#: The members of a component, nested by index.
Tree = dict[str, Any]


def mutable_parameter(model: Any, name: str) -> Any:
    """The model's mutable `Param` of this name. Raises InputError if there is none."""
    found = {part.name: part for part in model.component_objects(pyo.Param)}
    if name not in found:
        mutable = [other for other, part in found.items() if part.mutable]
        raise InputError(f"the model has no mutable Param {name!r}. {suggest(name, mutable)}")
    if not found[name].mutable:
        raise InputError(f"the Param {name!r} cannot change. Declare it with mutable=True")
    return found[name]


def indices_of(parameter: Any) -> list[Any]:
    """A `Param`'s index set, or the indices that have a value if that set is infinite."""
    return list(parameter.index_set() if parameter.index_set().isfinite() else parameter)


def assign(model: Any, name: str, value: Any) -> dict[Any, Any]:
    """Set a mutable `Param`.

    Args:
        model: The model.
        name: The `Param`'s name.
        value: Some members by label, a list for all in order, or one number for all.

    Returns:
        The numbers that were set, by index.

    Raises:
        InputError: If the value does not fit. Nothing is set then.
    """
    parameter = mutable_parameter(model, name)
    members = nested({index: _Index(index) for index in indices_of(parameter)})
    parts = _cells(parameter, value) if isinstance(value, Table) else [value]
    numbers = dict(pair for part in parts for pair in _numbers(parameter, members, part, []))
    for index, number in numbers.items():
        parameter[index] = number
    return numbers


def _cells(parameter: Any, table: Table) -> Iterator[Any]:
    """Each cell as nested dicts. Attributes match sets by name, since XML gives them no order."""
    sets = [part.local_name for part in parameter.index_set().subsets()]
    for keys, value in table:
        if not len(keys) == parameter.dim() == 1 and sorted(keys) != sorted(sets):
            raise InputError(
                f"cells of <{table.name}> have the attributes {list(keys)}, but {parameter.name} "
                f"has {parameter.dim()} indices. Name the attributes like its Sets, with a map's "
                "<Rename>, or pick cells with <Where>"
            )
        for key in reversed(sets if len(keys) > 1 else list(keys)):
            value = {keys[key].strip(): value}
        yield value


class _Index:
    """A leaf of the nested dicts of a `Param`'s members."""

    def __init__(self, index: Any) -> None:
        self.index = index


def _numbers(parameter: Any, node: Any, value: Any, path: list[str]) -> Iterator[tuple[Any, Any]]:
    value = by_label(value)
    place = parameter.name + (f"[{','.join(path)}]" if path else "")
    if isinstance(node, _Index):
        if not isinstance(value, (int, float)) or value != value:
            raise InputError(f"{place} needs a number, not {describe(value)}")
        if (value := int(value) if isinstance(value, bool) else value) not in parameter.domain:
            raise InputError(f"{place} cannot be {value}, as its domain is {parameter.domain}")
        yield node.index, value
        return
    if isinstance(value, list):
        if len(value) != len(node):
            raise InputError(f"{place} needs a list of {len(node)} entries, not {len(value)}")
        value = dict(zip(node, value, strict=True))
    elif not isinstance(value, dict):
        value = dict.fromkeys(node, value)
    for key, item in value.items():
        if key not in node:
            raise InputError(f"{place} has no index {key!r}. {suggest(key, node)}")
        yield from _numbers(parameter, node[key], item, [*path, key])


def readable(model: Any) -> dict[str, Any]:
    """The components that an output port can send."""
    return {p.name: p for p in model.component_objects((pyo.Var, pyo.Expression, pyo.Objective))}


def value_of(component: Any) -> Any:
    """A component's value, or its members' values in dicts by index."""
    return nested({index: pyo.value(part, exception=False) for index, part in component.items()})


def nested(members: dict[Any, Any]) -> Any:
    """Values by index, as one level of dicts for each dimension."""
    if list(members) == [None]:  # not indexed
        return members[None]
    tree: Tree = {}
    for index, member in members.items():
        *outer, last = map(str, index if isinstance(index, tuple) else (index,))
        node = tree
        for key in outer:
            node = node.setdefault(key, {})
        node[last] = member
    return tree
