"""A generic linear or mixed-integer programme as a decision component, on HiGHS."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from speedcs_components.lp.component import LinearProgram

__all__ = ["LinearProgram"]


def __getattr__(name: str) -> Any:
    # `speedcs --help` imports this package for its command, and must not wait for HiGHS.
    if name == "LinearProgram":
        from speedcs_components.lp.component import LinearProgram

        return LinearProgram
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
