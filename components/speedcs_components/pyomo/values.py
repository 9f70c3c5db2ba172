"""Messages into a Pyomo model's parameters, and its variables into messages.

A message's keys are text, so an index matches by its text. Each dimension is one level of dicts.
"""

from typing import Any

import pyomo.environ as pyo

from speedcs import InputError
from speedcs.data.maps.arithmetic import describe
from speedcs.errors import suggest

#: The members of a component, nested by index.
Tree = dict[str, Any]


def mutable_parameter(model: Any, name: str) -> Any:
    found = {part.name: part for part in model.component_objects(pyo.Param)}
    if name not in found:
        mutable = [other for other, part in found.items() if part.mutable]
        raise InputError(f"the model has no mutable Param {name!r}. {suggest(name, mutable)}")
    if not found[name].mutable:
        raise InputError(f"the Param {name!r} cannot change. Declare it with mutable=True")
    return found[name]


def assign(model: Any, name: str, value: Any) -> None:
    """A dict sets some members, a list all in their order, and one number sets all alike."""
    parameter = mutable_parameter(model, name)
    _assign(parameter, _tree({index: _Index(index) for index in parameter.index_set()}), value, [])


class _Index:
    def __init__(self, index: Any) -> None:
        self.index = index


def _assign(parameter: Any, node: Any, value: Any, path: list[str]) -> None:
    value = value.tolist() if hasattr(value, "tolist") else value
    place = parameter.name + (f"[{','.join(path)}]" if path else "")
    if isinstance(node, _Index):
        if not isinstance(value, (int, float)) or value != value:
            raise InputError(f"{place} needs a number, not {describe(value)}")
        parameter[node.index] = int(value) if isinstance(value, bool) else value
        return
    if isinstance(value, list):
        if len(value) != len(node):
            raise InputError(f"{place} needs a list of {len(node)} entries, not {len(value)}")
        value = dict(zip(node, value, strict=True))
    elif not isinstance(value, dict):
        value = dict.fromkeys(node, value)
    for key, item in value.items():
        if (key := str(key)) not in node:
            raise InputError(f"{place} has no index {key!r}. {suggest(key, node)}")
        _assign(parameter, node[key], item, [*path, key])


def readable(model: Any) -> dict[str, Any]:
    """The components that an output port can send."""
    return {p.name: p for p in model.component_objects((pyo.Var, pyo.Expression, pyo.Objective))}


def value_of(component: Any) -> Any:
    return _tree({index: pyo.value(part, exception=False) for index, part in component.items()})


def _tree(members: dict[Any, Any]) -> Any:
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
