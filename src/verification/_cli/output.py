"""What commands print: results on standard output, everything else on standard error."""

import dataclasses
import json
import math
import os
import sys
from collections.abc import Mapping
from typing import Any

CHECK_FAILED, BAD_INPUT, SOLVE_FAILED = 1, 2, 3


def say(message: str) -> None:
    """Print progress, a warning or an error."""
    print(message, file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    """Print strict JSON. Dataclasses and arrays are unpacked, and a number that is not finite is null."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
