"""On another machine: noticing that a model looks for a file which was not sent.

A model that treats such a file as optional would otherwise give another result in silence.
"""

import logging
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import wraps
from pathlib import Path
from traceback import walk_stack
from typing import Any

_MAX_WARNINGS = 10


def _is_ours() -> bool:
    """Whether speedcs itself is looking, as it does for modules and for files that were written."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    packages = (name.partition(".")[0] for name in callers if name != __name__)
    return next((one for one in packages if one not in sys.stdlib_module_names), "") == "speedcs"


def warn_of_unsent(root: Path, names: Iterable[str], host: str) -> None:
    """For the rest of this process, warn when one of these paths under `root` is looked for."""
    # The working folder is reported with its links resolved, and `__file__` is not.
    roots = {str(root), os.path.realpath(root)}
    absent = [name for name in names if not os.path.lexists(root / name)]
    unsent = {os.path.normpath(os.path.join(top, n)): n for top in roots for n in absent}
    warned: set[str] = set()

    def look_for(path: Any, is_pattern: bool = False) -> None:
        with suppress(TypeError, ValueError, OSError):  # a file descriptor, say
            path = os.path.abspath(os.fsdecode(path))
            if is_pattern:
                depth = None if "**" in path else path.count(os.sep)
                pattern = path.replace(f"**{os.sep}", "*")
                alike = (one for one in unsent if depth in (None, one.count(os.sep)))
                path = next((one for one in alike if fnmatchcase(one, pattern)), "")
            name = unsent.get(path)
            if name and name not in warned and len(warned) < _MAX_WARNINGS and not _is_ours():
                warned.add(name)
                logging.getLogger("speedcs").warning(
                    "A model on host %r looked for /%s, which exists here but was not sent, so "
                    "its result may differ. Give that file as a Path parameter, or write its "
                    "relative path as a string in the model's code.",
                    *(host, name),
                )

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            if not arguments[2] & (os.O_TRUNC | os.O_EXCL):
                look_for(arguments[0])
            else:  # the model makes its own, which it may read later
                with suppress(TypeError, OSError):
                    unsent.pop(os.path.abspath(os.fsdecode(arguments[0])), None)
        elif event in ("os.listdir", "os.scandir", "sqlite3.connect"):
            look_for(arguments[0])
        elif event == "os.mkdir":
            with suppress(TypeError, OSError):
                unsent.pop(os.path.abspath(os.fsdecode(arguments[0])), None)
        elif event == "glob.glob":
            look_for(arguments[0], True)
        elif event in ("pathlib.Path.glob", "pathlib.Path.rglob"):
            look_for(Path(arguments[0], "**" * event.endswith("rglob"), arguments[1]), True)

    stat = os.stat

    @wraps(stat)
    def noting_stat(path: Any, **how: Any) -> os.stat_result:
        try:
            return stat(path, **how)
        except FileNotFoundError:
            look_for(path)
            raise

    if unsent:
        sys.addaudithook(audit)
        os.stat = noting_stat  # `exists` and `is_file` raise no audit event
        for supported in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
            if stat in supported:
                supported.add(noting_stat)
