"""A model's exception, as text that can cross a network and as the error that users see."""

import os
import traceback
from pathlib import Path

from speedcs.devs.exchange import Failure
from speedcs.devs.inspection.code import is_library_file
from speedcs.devs.slot import RuleViolation
from speedcs.errors import ComponentError, InputError
from speedcs.formatting import encodable

_OURS = str(Path(__file__).parents[1]) + os.sep


def explain(error: BaseException) -> tuple[str, str]:
    """The reason in a line, and the traceback from the model's own code on."""
    notes = getattr(error, "__notes__", ())
    if isinstance(error, (RuleViolation, InputError)):  # these name their cause in words
        return encodable(", ".join([str(error), *notes])), ""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_OURS):
        frames = frames.tb_next
    reason = ", ".join([f"{type(error).__name__}: {error}", *notes]) + import_advice(error)
    text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    return encodable(reason), encodable(text)


def import_advice(error: BaseException) -> str:
    """A sentence to append if the import failed because two builds of HiGHS met."""
    text = str(error) if isinstance(error, ImportError) else ""
    if "symbol" not in text.lower() or "Highs" not in text:
        return ""
    return (
        ". OR-Tools and this highspy each bring their own HiGHS library, and one process can load "
        "only one. Upgrade highspy with pip, or put the two models on different hosts"
    )


def user_line(error: BaseException) -> str:
    """The innermost line of the user's own code that an error passed, to append to its reason."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if not frame.filename.startswith(_OURS)]
    own = [f for f in frames if not is_library_file(f.filename) and f.filename.endswith("py")]
    # An installed model lies among the libraries, and its constructor is the outermost frame.
    frame = own[-1] if own else frames[0] if frames else None
    if frame is None or "speedcs_components" in Path(frame.filename).parts:
        return ""
    return encodable(f" ({frame.filename}, line {frame.lineno})")


def component_error(failure: Failure, name: str, host: str | None) -> ComponentError:
    place = f"on host {host!r}" if host else "in the coordinator's process"
    text = f"component {name!r} {place} failed at time {failure.tag[0]}: {failure.reason}"
    error = ComponentError(f"{text}\n\n{failure.traceback}".rstrip())
    error.component, error.host, error.time = name, host, failure.tag[0]
    return error
