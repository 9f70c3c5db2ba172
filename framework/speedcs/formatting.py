"""Small pieces of the text that users read: counts, lists, excerpts and commands."""

import os
from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], limit: int = 5) -> str:
    """Return the first `limit` of the `items` with commas between, and the number of others."""
    texts = list(map(str, items))
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def excerpt(text: str, other: str) -> str:
    """The part of a long text around its first difference from another."""
    same = next((n for n, (a, b) in enumerate(zip(text, other, strict=False)) if a != b), 0)
    start = same - 40 if same >= 60 else 0
    return f"{'...' * bool(start)}{text[start : start + 100]}{'...' * (len(text) > start + 100)}"


def encodable(text: str) -> str:
    """The text with its lone surrogates escaped, since UTF-8 cannot hold them."""
    return text.encode("utf-8", "backslashreplace").decode()


def command_line(*words: object) -> str:
    """A command as it must be typed into this system's shell."""
    if os.name != "nt":
        import shlex

        return shlex.join(map(str, words))
    from subprocess import list2cmdline

    return list2cmdline(map(str, words))
