"""Pickling a run with the user's own code inside, for a worker that has neither files nor script."""

import functools
import io
import sys
import types
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from v2xstack.core.workspaces import Workspace, workspace_of

_CACHED: Any = type(functools.cache(print))  # pickle stores only its name


def dumps(value: object, modules: Sequence[types.ModuleType]) -> bytes:
    """`modules` travel by value."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ in sys.modules.keys() - registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        stream = io.BytesIO()
        _Pickler(stream, modules).dump(value)
        return stream.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds modules that refer to each other, and keeps a function's imports within its workspace."""

    def __init__(self, stream: io.BytesIO, modules: Sequence[types.ModuleType]) -> None:
        super().__init__(stream)
        self._modules = set(modules)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            if "__workspace__" in vars(value):
                return getattr, (value.__workspace__, "_importlib")
            if (workspace := workspace_of(value.__name__)) or value in self._modules:
                left_out = ("__builtins__", "__loader__", "__spec__", "__warningregistry__")
                state = {name: member for name, member in vars(value).items() if name not in left_out}
                state |= {"__path__": list(value.__path__)} if "__path__" in state else {}
                return _module, (value.__name__, workspace), state, None, None, _fill
        if isinstance(value, _CACHED) and self._is_by_value(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        is_sent = isinstance(value, types.FunctionType) and reduced is not NotImplemented
        if is_sent and (workspace := workspace_of(value.__globals__.get("__name__"))):
            make, arguments, state, _, _, set_state = reduced
            return _function, (make, arguments, workspace), (set_state, state, workspace), None, None, _complete
        return reduced

    def _is_by_value(self, module: str) -> bool:
        return module == "__main__" or sys.modules.get(module) in self._modules


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _module(name: str, workspace: Workspace | None) -> types.ModuleType:
    module = types.ModuleType(name)
    if workspace:
        sys.modules.setdefault(name, module)
    return module


def _fill(module: types.ModuleType, state: dict[str, Any]) -> None:
    vars(module).update(state)


def _function(make: Callable[..., Any], arguments: tuple[Any, ...], workspace: Workspace) -> types.FunctionType:
    """A function takes its builtins when it is made, and cloudpickle gives it Python's own."""
    plain = make(*arguments)
    plain.__globals__["__builtins__"] = workspace.builtins
    return types.FunctionType(plain.__code__, plain.__globals__, closure=plain.__closure__)


def _complete(function: types.FunctionType, rest: tuple[Any, Any, Workspace]) -> None:
    set_state, state, workspace = rest
    set_state(function, state)
    function.__globals__["__builtins__"] = workspace.builtins
