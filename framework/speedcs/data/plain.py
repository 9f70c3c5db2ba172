"""Values as strict JSON holds them."""

import math
from typing import Any

from speedcs.devs.values import Table


def plain(value: Any) -> Any:
    """Arrays become lists, tables dicts, and non-finite floats text that `float` reads."""
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        return "NaN" if value != value else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, Table):
        cells = [{"attributes": attributes, "value": plain(v)} for attributes, v in value]
        return {"table": value.name, "cells": cells}
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if hasattr(value, "tolist"):
        listed = value.tolist()
        return plain(float(value) if type(listed) is type(value) else listed)  # long doubles
    return value
