"""Passing many arrays to compiled code for the price of one pointer."""

import types
from collections.abc import Callable
from typing import Any

import numba
from numba.experimental import structref

from v2xstack.core.compiling import compiled, is_compiled


@structref.register
class _BoxType(numba.types.StructRef):  # type: ignore[misc]
    pass


class _Proxy(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_proxy(_Proxy, _BoxType, ["content"])


@compiled
def _pack(content: Any) -> Any:
    return _Proxy(content)


class Box:
    """Holds `content` as compiled code sees it, so that nothing is converted again at each call."""

    def __init__(self, content: Any) -> None:
        self._packed = _pack(content) if is_compiled() else types.SimpleNamespace(content=content)
        self._machine_code: dict[Callable[..., Any], Callable[..., Any]] = {}

    def call(self, function: Any, *arguments: Any) -> Any:
        """`function(box, *arguments)`. Types are looked at in the first call alone, and must not change."""
        code = self._machine_code.get(function)
        if code is None:
            signature = tuple(map(numba.typeof, (self._packed, *arguments))) if is_compiled() else None
            code = self._machine_code[function] = function.compile(signature) if signature else function
        return code(self._packed, *arguments)
