"""Reading compiled code, and telling a library's from the user's own."""

import dis
import os
import re
from collections.abc import Iterator
from functools import cache
from types import CodeType

_INSTALLED = re.compile(r"[/\\](site|dist)-packages[/\\]")


def nested_code(code: CodeType, deferred: bool = True) -> Iterator[CodeType]:
    """This code and all that is defined in it. Without `deferred`, that is only comprehensions."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType) and (deferred or inner.co_name.endswith(("comp>", "expr>"))):
            yield from nested_code(inner, deferred)


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The instructions of this code and of all that is defined in it."""
    for one in nested_code(code):
        yield from dis.get_instructions(one)


def is_library_file(file: str) -> bool:
    """Whether a source file belongs to Python or to an installed package."""
    return file.startswith((_standard_library(), "<frozen")) or bool(_INSTALLED.search(file))


@cache
def _standard_library() -> str:
    import sysconfig

    return os.path.join(sysconfig.get_path("stdlib"), "")
