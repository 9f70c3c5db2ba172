"""Telling the hook `finish` from a model's own use of that common word."""

import dis
import inspect
import logging
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from types import CodeType

from speedcs.devs.inspection.code import nested_code

log = logging.getLogger("speedcs")


@lru_cache(maxsize=256)
def defines_finish(kind: type) -> bool:
    """Whether a class has a method `finish(self)` that is left for the kernel to call."""
    method = inspect.getattr_static(kind, "finish", None)
    if not inspect.isfunction(method):
        return False
    try:
        inspect.signature(method).bind(None)
        fits = not (inspect.isgeneratorfunction(method) or inspect.iscoroutinefunction(method))
    except TypeError:
        fits = False
    functions = [
        inspect.unwrap(member)
        for base in kind.__mro__
        if not base.__module__.startswith(("speedcs.", "speedcs_components."))
        for member in vars(base).values()
        if inspect.isfunction(member)
    ]
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    used = any(_uses_finish(code, code.co_varnames[0]) for code in codes if code.co_argcount)
    if used and fits:
        reason = "the model uses self.finish itself. To have it called, move its body to a method "
        reason += "of another name, and call that from both places. Otherwise rename it"
    elif not (used or fits):
        reason = "it takes arguments or yields. To have it called, write finish(self), without "
        reason += "yield. Otherwise rename it"
    else:
        return fits
    log.warning("%s.finish is not called at the end of the run, because %s.", kind.__name__, reason)
    return False


def _uses_finish(code: CodeType, me: str) -> bool:
    suspects = (one for one in nested_code(code) if "finish" in one.co_names)
    for first, second in pairwise(step for one in suspects for step in dis.get_instructions(one)):
        # From Python 3.13 on, one instruction may load two variables.
        loaded = first.argval[-1:] if type(first.argval) is tuple else (first.argval,)
        if loaded == (me,) and second.argval == "finish" and second.opname != "LOAD_CONST":
            return True
    return False


def is_for_ports(returned: object, outputs: Sequence[str]) -> bool:
    """Whether `finish` meant its result to be sent, and not for a caller of the user's own."""
    return isinstance(returned, Mapping) and (
        any(port in returned for port in outputs)
        or all(isinstance(values, (list, tuple)) for values in returned.values())
    )
