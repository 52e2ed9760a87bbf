"""How a value stands on an axis: as a number, None or text, the same in every process."""

import enum
import functools
import json
import numbers
import re
from collections.abc import Mapping
from typing import Any, cast

from v2xstack.core import registry, specs

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_LONGEST_REPR = 80


def cell(value: Any) -> Any:
    """Of plain data."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return json.dumps(value, separators=(",", ":")) if isinstance(value, list | dict) else value


def label(value: Any) -> Any:
    """Of anything. A model is its SPEC, and a class or function its name."""
    return cell(_plain(value))


def unwrapped(function: Any) -> Any:
    """What a partial calls; for an object that can be called, its class."""
    while isinstance(function, functools.partial):
        function = function.func
    return function if hasattr(function, "__name__") else type(function)


def name_of(function: Any) -> str:
    return str(unwrapped(function).__name__)


def _plain(value: Any) -> Any:
    if isinstance(value, specs.Model):
        return _ADDRESS.sub("", specs.spec_text(value))
    if isinstance(value, type) and issubclass(value, specs.Model):
        return registry.name_of(value.kind, cast(Any, value))
    if isinstance(value, enum.Enum):
        return value.name
    if callable(value) and hasattr(value, "__name__"):
        return name_of(value)
    if isinstance(value, Mapping):
        return {str(label(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=repr)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return specs.plain(float(value))
    plain = specs.plain(value)
    if isinstance(value, str) or plain != repr(value):
        return plain
    return type(value).__name__ if _ADDRESS.search(plain) or len(plain) > _LONGEST_REPR else plain
