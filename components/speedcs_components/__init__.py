"""The models that ship with speedcs. Each subpackage exports its own."""

from pathlib import Path as _Path

_here = _Path(__file__).parent
# A wheel carries the couplings inside this package. A checkout keeps them at its top.
_COUPLINGS = (
    _here / "_couplings" if (_here / "_couplings").is_dir() else _here.parents[1] / "couplings"
)
