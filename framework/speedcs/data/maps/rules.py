"""The rules of a map. Each takes one value from a message, and can check itself by layouts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from speedcs.data.maps.arithmetic import Arithmetic
from speedcs.data.maps.layout import Layout, Names, axes, axis_title, row_group, whole
from speedcs.data.plain import is_pandas_frame, key_text, named_parts
from speedcs.devs.values import Table, copy_value, describe
from speedcs.errors import InputError, suggest


class Missing(InputError):
    """The message does not hold what a rule takes."""


@dataclass(frozen=True)
class Rule:
    """`<Field>` and `<Value>`, and what the other rules share with them."""

    tag: str
    line: int
    incoming: str | None
    #: The key in the mapped message. None when the value is the whole of that message.
    output: str | None
    arithmetic: Arithmetic
    optional: bool
    where: dict[str, str]
    renames: dict[str, str]
    keyed_by: str | None

    def apply(self, message: Any) -> Any:
        value = self._take(message)
        if self.renames or self.keyed_by:
            value = self._reshape(_table(value))
        elif isinstance(value, Table) and self.where and len(value) == 1:
            keys, cell = value.cells[0]
            if keys.keys() == self.where.keys():
                value = cell
        return self.arithmetic(value)

    def _take(self, message: Any) -> Any:
        value = message if self.incoming is None else _follow(message, self.incoming)
        if not self.where:
            return value
        table = _table(value)
        wanted = self.where.items()
        cells = [cell for cell in table if all(_attribute(cell[0], k) == v for k, v in wanted)]
        if not cells and self.tag in ("Field", "Value"):
            shown = " ".join(f'{key}="{text}"' for key, text in wanted)
            raise Missing(f"<{table.name}> has no cell with {shown}")
        return Table(table.name, cells)

    def _reshape(self, table: Table) -> Any:
        if self.keyed_by:
            keyed = {_attribute(keys, self.keyed_by): value for keys, value in table}
            if len(keyed) < len(table):
                raise InputError(f"cells share a {self.keyed_by}. Choose among them with <Where>")
            return {self.renames.get(key, key): value for key, value in keyed.items()}
        renamed = Table(self.renames.get(table.name, table.name))
        for keys, value in table:
            new = {self.renames.get(key, key): text for key, text in keys.items()}
            if len(new) < len(keys):
                raise InputError("a <Rename> gives two attributes one name")
            renamed.add(value, **new)
        return renamed

    def _attributes(self) -> list[str]:
        return [*self.where, *([self.keyed_by] if self.keyed_by else [])]

    def errors(self, sent: Layout, received: Layout) -> Iterator[str]:
        if sent.get("kind") == "table":
            name, indices = sent["name"], sent["indices"]
            if self.incoming not in (None, name):
                yield f"the sender has no table {self.incoming!r}. Did you mean {name!r}?"
            for key in self._attributes():
                if key not in indices:
                    yield f"cells of <{name}> have no attribute {key!r}. {suggest(key, indices)}"
                elif key in self.where and (text := self.where[key]) not in indices[key]:
                    yield f"{key} is never {text!r}. {suggest(text, indices[key])}"
            if not self.keyed_by:
                for old in self.renames:
                    if old not in (known := [name, *indices]):
                        yield f"there is no {old!r} to rename. {suggest(old, known)}"
        elif "keys" in sent and self.incoming and self.incoming not in sent["keys"]:
            first, _, rest = self.incoming.partition("/")
            if first not in sent["keys"]:
                yield f"the sender has no {first!r}. {suggest(first, sent['keys'])}"
            elif first == "variables" and "columns" in sent and rest not in sent["columns"]:
                yield f"the LP has no column {rest!r}. {suggest(rest, sent['columns'])}"


@dataclass(frozen=True)
class Variable(Rule):
    """`<LPVAR>`: one variable of a solution."""

    def apply(self, message: "Variables") -> Any:
        try:
            value = message.values[message.names.find(self.incoming or "")]
        except InputError as error:
            raise Missing(str(error)) from None
        return self.arithmetic(_number(value))

    def errors(self, sent: Layout, received: Layout) -> Iterator[str]:
        names = sent.get("columns", sent.get("keys"))
        # A map can have thousands of these rules, so they share one index.
        if names is not None:
            if "index" not in sent:
                sent["index"] = Names(names)
            yield from _lookup_errors(sent["index"], self.incoming or "")


class Variables:
    """The variables in a message: an LP's solution, or values by name or in order."""

    def __init__(self, message: Any) -> None:
        message = _as_dict(message)
        if isinstance(message, dict):
            inner = _as_dict(message.get("variables"))
            message = inner if isinstance(inner, (dict, list)) else message
        if getattr(message, "ndim", None) == 1:
            message = message.tolist()
        if isinstance(message, list):
            message = {f"x{number}": value for number, value in enumerate(message, 1)}
        if isinstance(message, Table) and all("name" in keys for keys, _ in message):
            message = {keys["name"].strip(): value for keys, value in message}
        if not isinstance(message, dict):
            raise InputError(f"takes an LP's solution, but the message is {describe(message)}")
        self.names, self.values = Names(list(message)), list(message.values())


@dataclass(frozen=True)
class Index:
    """Where a row or column comes from: an attribute, a fixed position, or the data's shape."""

    attribute: str | None
    fixed: str | None
    offset: int

    def shifted(self, text: str) -> str:
        if not self.offset:
            return text.strip()
        if (number := whole(text)) is None:
            raise InputError(f"an offset cannot be added to the index {text!r}")
        if number < 1:
            raise InputError(f"indices start at 1, so there is no {number}")
        return str(number + self.offset)


@dataclass(frozen=True)
class Block(Rule):
    """`<EquationMatrix>` and similar rules: numbers, each with its position in an LP."""

    indices: dict[str, Index]

    def apply(self, message: Any) -> Table:
        value = self._take(message)
        free = [axis for axis, index in self.indices.items() if index.fixed is None]
        cells = self._table_cells(value, free) if isinstance(value, Table) else None
        table = Table(self.tag)
        for found, number in _nested_cells(value, len(free)) if cells is None else cells:
            given = dict(zip(free, found, strict=True))
            place = {
                f"{axis}Index": index.shifted(index.fixed or given[axis])
                for axis, index in self.indices.items()
            }
            if "0" in place.values():
                raise InputError("indices start at 1, so there is no 0")
            table.add(self.arithmetic(_number(number)), **place)
        return table

    def _table_cells(self, table: Table, free: list[str]) -> list[tuple[list[str], Any]]:
        wanted = [self.indices[axis].attribute or f"{axis}Index" for axis in free]
        return [([_attribute(keys, key) for key in wanted], value) for keys, value in table]

    def _attributes(self) -> list[str]:
        free = [(axis, index) for axis, index in self.indices.items() if index.fixed is None]
        return [*self.where, *[index.attribute or f"{axis}Index" for axis, index in free]]

    def errors(self, sent: Layout, received: Layout) -> Iterator[str]:
        yield from super().errors(sent, received)
        if received.get("kind") != "update":
            return
        block = self.output or ""
        for axis in axes(block):
            index, title = self.indices[axis], axis_title(block, axis)
            known = received["rows"][row_group(block)] if axis == "row" else received["columns"]
            names, key = Names(known, title), index.attribute or f"{axis}Index"
            if index.fixed is not None:
                yield from _lookup_errors(names, index.fixed, index)
                continue
            texts = [self.where[key]] if key in self.where else sent.get("indices", {}).get(key, [])
            for text in texts:
                if message := next(_lookup_errors(names, text, index), None):
                    yield f"the sender's {key} can be {text}, but {message}"
                    break


def _lookup_errors(names: Names, text: str, index: Index | None = None) -> Iterator[str]:
    try:
        names.find(index.shifted(text) if index else text)
    except InputError as error:
        yield str(error)


def _as_dict(value: Any) -> Any:
    """A dataclass, series, frame or dict as a dict with text keys. Anything else as it is."""
    parts = named_parts(value)
    return value if parts is None else parts


def _follow(value: Any, path: str) -> Any:
    """The part of a message at a path of keys and numbers from 1, separated by slashes."""
    value = _as_dict(value)
    if isinstance(value, Table):
        if value.name != path:
            raise Missing(f"the message has no table {path!r}. Did you mean {value.name!r}?")
        return value
    if isinstance(value, dict) and path in value:
        return value[path]
    step, _, rest = path.partition("/")
    if isinstance(value, dict):
        if step not in value:
            raise Missing(f"the message has no {step!r}. {suggest(step, value)}")
        value = value[step]
    elif (isinstance(value, list | tuple) or getattr(value, "shape", None)) and (
        number := whole(step)
    ):
        if not 1 <= number <= len(value):
            raise Missing(f"there is no item {number} in {describe(value)}")
        value = value[number - 1]
        value = value.item() if getattr(value, "ndim", None) == 0 else value
    else:
        raise Missing(f"there is no {step!r} in {describe(value)}")
    return _follow(value, rest) if rest else copy_value(value)


def _nested_cells(value: Any, depth: int) -> Iterator[tuple[list[str], Any]]:
    """Each number with its `depth` indices. A tuple key holds several, and a frame goes by rows."""
    if is_pandas_frame(value):
        value = value.T
    if not depth:
        yield [], value.item() if getattr(value, "ndim", None) == 0 else value
        return
    if hasattr(value, "items"):
        pairs = value.items()
    elif isinstance(value, (list, tuple)) or getattr(value, "ndim", None):
        pairs = enumerate(value.tolist() if hasattr(value, "tolist") else value, 1)
    elif isinstance(fields := _as_dict(value), dict):
        pairs = fields.items()
    else:
        raise InputError(f'{describe(value)} has no place. Give one, as in column="2" or row="1"')
    for key, item in pairs:
        several = isinstance(key, tuple) and 0 < len(key) <= depth
        names = [key_text(part) for part in key] if several else [key_text(key)]
        for place, number in _nested_cells(item, depth - len(names)):
            yield [*names, *place], number


def _table(value: Any) -> Table:
    if not isinstance(value, Table):
        raise InputError(f"<Where>, <Rename> and keyedBy need a table, not {describe(value)}")
    return value


def _attribute(keys: dict[str, str], key: str) -> str:
    if key not in keys:
        raise InputError(f"a cell has no attribute {key!r}. {suggest(key, keys)}")
    return keys[key].strip()


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float)) or value != value:
        hint = ". Write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"needs a number, not {describe(value)}{hint}")
    return value
