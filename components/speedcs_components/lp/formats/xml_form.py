"""An LP written as XML. `speedcs/data/schemas/lp.xsd` describes the same format, for editors."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from speedcs import InputError
from speedcs.plugin import raise_errors, suggest
from speedcs.plugin.files import parse_xml
from speedcs.plugin.layouts import KEYWORDS, axes, whole
from speedcs_components.lp.blocks import FORM, GROUPS, block_changes, mark_integers
from speedcs_components.lp.problem import Problem, maximises

if TYPE_CHECKING:
    from lxml.etree import _Element as Element

_COUNTS = {"eq": "numberOfEquations", "le": "numberOfLessThan", "ge": "numberOfGreaterThan"}
_PLAIN = ("maxOrMin", "numberOfVars", *_COUNTS.values(), "variableNames", "integerVars")
_BLOCKS = {tag: [b for b in blocks if b in FORM] for tag, blocks in KEYWORDS.items()}
_TAGS = (*_PLAIN, *[tag for tag, blocks in _BLOCKS.items() if blocks])
_MOST = 1_000_000


def parse_lp_xml(data: bytes | str, name: str) -> Problem:
    root = parse_xml(data, name)
    if root.tag != "LP":
        raise InputError(f"{name}, line {root.sourceline}: an LP is <LP>, not <{root.tag!s}>")
    return _Reader(name, root).problem()


class _Reader:
    def __init__(self, name: str, root: Element) -> None:
        self.name, self.root = name, root
        self.errors: list[str] = []
        #: By tag, or by block for those that hold numbers.
        self.parts: dict[str, Element] = {}

    @contextmanager
    def at(self, element: Element) -> Iterator[list[str]]:
        """Give this element's place to the errors that are listed or raised."""
        errors: list[str] = []
        try:
            yield errors
        except InputError as error:
            errors.append(str(error))
        place = f"{self.name}, line {element.sourceline}: <{element.tag!s}>"
        self.errors += [f"{place}: {message}" for message in errors]

    def problem(self) -> Problem:
        for element in self.root:
            with self.at(element):
                self.register(element)
        with self.at(self.root) as errors:
            needed = [tag for tag in ("maxOrMin", "numberOfVars") if tag not in self.parts]
            errors += [f"needs a <{tag}>" for tag in needed]
            _check_no_text(self.root)
        columns = self.columns()
        rows = [(name, group) for group in GROUPS for name in self.rows(group)]
        if not columns:
            raise_errors(self.errors)
        try:
            problem = Problem(columns, [name for name, _ in rows], [kind for _, kind in rows])
        except InputError as error:
            raise_errors([*self.errors, f"{self.name}: {error}"])
        for key, element in self.parts.items():
            if key in FORM:
                self.fill(problem, key, element)
            with self.at(element) as errors:
                if key == "maxOrMin":
                    problem.maximise = maximises((element.text or "").strip())
                elif key == "integerVars":
                    mark_integers(problem, _words(element), errors)
        raise_errors(self.errors)
        return problem

    def register(self, element: Element) -> None:
        key = tag = str(element.tag)
        if tag not in _TAGS:
            raise InputError(f"is unknown. {suggest(tag, _TAGS)}")
        _check_attributes(element, *(["name"] if tag in _BLOCKS else []))
        if blocks := _BLOCKS.get(tag):
            key = element.get("name", blocks[0] if len(blocks) == 1 else "").strip()
            if key not in blocks:
                raise InputError("needs " + " or ".join(f'name="{block}"' for block in blocks))
        elif len(element):
            raise InputError("holds text, not elements")
        if key in self.parts:
            raise InputError(f"line {self.parts[key].sourceline} gave this already. Keep one")
        self.parts[key] = element

    def count(self, tag: str, least: int) -> int | None:
        if (element := self.parts.get(tag)) is not None:
            with self.at(element):
                number = whole(text := (element.text or "").strip())
                if number is None or not least <= number <= _MOST:
                    raise InputError(f"is a whole number from {least} to {_MOST}, not {text!r}")
                return number
        return None

    def columns(self) -> list[str]:
        count = self.count("numberOfVars", 1) or 0
        if count and (element := self.parts.get("variableNames")) is not None:
            with self.at(element):
                if len(names := _words(element)) != count:
                    raise InputError(f"has {len(names)} names, but numberOfVars is {count}")
                return names
        return [f"x{number}" for number in range(1, count + 1)]

    def rows(self, group: str) -> list[str]:
        stated, matrix = self.count(_COUNTS[group], 0), self.parts.get(f"A{group}")
        names: list[str | None] = []
        if matrix is not None:
            names = [row.get("name") for row in matrix.findall("row")]
            indices = [whole(cell.get("rowIndex", "")) or 0 for cell in matrix.findall("data")]
            if not names:
                names = [None] * (stated or min(max(indices, default=0), _MOST))
            with self.at(matrix):
                if names and f"b{group}" not in self.parts:
                    raise InputError(f'needs a <RightHandSide name="b{group}">')
        if stated not in (None, len(names)):
            with self.at(self.parts[_COUNTS[group]]):
                raise InputError(f"says {stated}, but A{group} has {len(names)} rows")
        return [(name or f"{group}{number}").strip() for number, name in enumerate(names, 1)]

    def fill(self, problem: Problem, block: str, element: Element) -> None:
        """Read piece by piece, so that each error has its own line."""
        pieces: list[tuple[Element, str | None]] = [(element, None)]
        if block.startswith("A") and len(rows := element.findall("row")):
            names = problem.groups[block[1:]][0].names
            pieces = list(zip(rows, names, strict=True))
            with self.at(element):
                _check_no_text(element)
                if len(rows) < len(element):
                    raise InputError("holds either <row> or <data> elements, and nothing else")
        for piece, row in pieces:
            with self.at(piece):
                if row:
                    _check_attributes(piece, "name")
                if len(piece):
                    _check_no_text(piece)
                elif block.startswith("A") and not row and _words(piece):
                    raise InputError("needs a <row> around each row's numbers")
            for cell in list(piece) or [piece]:
                with self.at(cell) as errors:
                    wanted = axes(block)[1:] if row else axes(block)
                    value = _numbers(cell) if cell is piece else _cell(cell, wanted)
                    value = {row: value} if row else value
                    for change in block_changes(problem, block, value, errors):
                        problem.apply(change)


def _cell(cell: Element, wanted: tuple[str, ...]) -> Any:
    keys = [f"{axis}Index" for axis in wanted]
    if cell.tag != "data" or set(cell.keys()) != set(keys) or len(cell):
        shown = " ".join(f'{key}="..."' for key in keys)
        raise InputError(f"should be <data {shown}> around one number")
    value = _number((cell.text or "").strip())
    for key in reversed(keys):
        value = {cell.get(key): value}
    return value


def _words(element: Element) -> list[str]:
    # A comma between digits stays, since it may be a decimal comma.
    return [word for word in re.split(r"\s+|,(?!\d)|(?<!\d),", element.text or "") if word]


def _numbers(element: Element) -> list[Any]:
    return [_number(word) for word in _words(element)]


def _number(text: str) -> Any:
    """Text that is no number stays text, and is refused where its place is known."""
    try:
        return float(text)
    except ValueError:
        return text


def _check_attributes(element: Element, *known: str) -> None:
    for key in element.attrib:
        if key not in known:
            raise InputError(f"has no attribute {key!r}. {suggest(str(key), known)}")


def _check_no_text(element: Element) -> None:
    for text in (element.text, *[child.tail for child in element]):
        if text and text.strip():
            raise InputError(f"holds the stray text {text.strip()[:40]!r}. Remove it")
