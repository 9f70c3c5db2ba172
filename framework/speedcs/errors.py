"""The errors that users meet, and the hints that go into them."""

from collections.abc import Iterable, Sequence

from speedcs.formatting import listed


class SpeedcsError(Exception):
    """The base of every error that speedcs raises on purpose."""


class InputError(SpeedcsError, ValueError):
    """A file, flag or argument is wrong. Commands exit with status 2."""


class RunError(SpeedcsError):
    """A run could not go on. Commands exit with status 1."""


class ComponentError(RunError):
    """A model raised an exception or broke a rule. The message holds its traceback."""

    component: str
    host: str | None
    time: float


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence for an error about `name` that offers the closest of the `known` names."""
    from difflib import get_close_matches
    from unicodedata import normalize

    names = list(dict.fromkeys(known))
    if not names:
        return "There are none."
    for other in names:
        if other != name and normalize("NFC", other) == normalize("NFC", name):
            return f"{other!r} looks the same, but its accents are stored in another way."
    folded = {other.casefold(): other for other in names}
    near = [folded[match] for match in get_close_matches(name[:200].casefold(), folded, n=3)]
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    return f"Choose from {listed(map(repr, names), 12)}."


def raise_errors(errors: Sequence[str]) -> None:
    """Raise one `InputError` that lists all the messages in `errors`, if there are any."""
    errors = list(dict.fromkeys(errors))
    if len(errors) == 1:
        raise InputError(errors[0])
    if errors:
        raise InputError("\n  - ".join([f"{len(errors)} errors:", *errors]))
