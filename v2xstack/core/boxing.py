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
_box_types: dict[type, Any] = {}


@compiled
def _pack(content: Any) -> Any:
    return _Proxy(content)


def boxed(content: Any) -> Any:
    """`content` as compiled code sees it, in `.content`, so that nothing is converted again at each call."""
    if not is_compiled():
        return types.SimpleNamespace(content=content)
    box = _pack(content)
    if _box_types.setdefault(type(content), box._numba_type_) != box._numba_type_:
        raise TypeError(f"the types in a {type(content).__name__} have changed, which a `MachineCode` would not notice")
    return box


class MachineCode:
    """A module's compiled functions, without numba's dispatch.

    Types are looked at in a function's first call alone, and must not change.
    """

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function = getattr(self._module, name)

        def first_call(*arguments: Any) -> Any:
            code = function.compile(tuple(map(numba.typeof, arguments))) if is_compiled() else function
            setattr(self, name, code)
            return code(*arguments)

        return first_call
