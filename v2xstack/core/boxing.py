"""Passing many arrays to compiled code for the price of one pointer."""

import inspect
import types
import typing
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils
from numba.core.typing import templates
from numba.experimental import structref
from numba.extending import lower_getattr

from v2xstack.core.compiling import compiled, is_compiled
from v2xstack.core.tuple_views import View


@structref.register
class _BoxType(numba.types.StructRef):  # type: ignore[misc]
    pass


class _Proxy(structref.StructRefProxy):  # type: ignore[misc]
    pass


@templates.infer_getattr
class _Content(templates.AttributeTemplate):  # type: ignore[misc]
    key = _BoxType

    def resolve_content(self, box: _BoxType) -> View:
        return View(box.field_dict["held"])


@lower_getattr(_BoxType, "content")  # type: ignore[untyped-decorator]
def _view_content(context: Any, builder: Any, box: _BoxType, value: Any) -> Any:
    data = context.nrt.meminfo_data(builder, cgutils.create_struct_proxy(box)(context, builder, value).meminfo)
    return builder.bitcast(data, context.get_value_type(View(box.field_dict["held"])))


structref.define_proxy(_Proxy, _BoxType, ["held"])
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

    Numbers are converted to the types that a function's annotations give. The types of other arguments are looked
    at in its first call alone, and must not change.
    """

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function = getattr(self._module, name)

        def first_call(*arguments: Any) -> Any:
            code = function.compile(_signature(function, arguments)) if is_compiled() else function
            setattr(self, name, code)
            return code(*arguments)

        return first_call


def _signature(function: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """A narrow numpy integer in the first call must not decide how later numbers are read."""
    parameters = inspect.signature(function.py_func).parameters.values()
    return tuple(_type_of(each.annotation, argument) for each, argument in zip(parameters, arguments, strict=True))


def _type_of(annotation: Any, argument: Any) -> Any:
    if typing.get_origin(annotation) is tuple:
        return numba.types.Tuple(list(map(_type_of, typing.get_args(annotation), argument)))
    return numba.typeof(annotation() if annotation in (int, float, bool) else argument)
