"""Compiling with numba."""

import gc
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from v2xstack.core import compile_time
from v2xstack.core.compile_cache import CompileCache
from v2xstack.core.inlining import KERNEL_COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])
_KERNEL = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function with numba on its first call, and cache the machine code.

    The global values that it reads are fixed at that call, so pass what changes as an argument.
    """
    dispatcher = _jit(function, _nrt=True)
    if is_compiled():
        _notice.functions.add(function)
        dispatcher._cache = CompileCache(dispatcher, _notice.leave_to_other)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A part of compiled functions, which Python cannot call. It allocates nothing, so it counts no references.

    One that returns arrays, in a tuple, is for other kernels alone: a `compiled` caller would free them.
    """
    return cast(Function, _jit(function, pipeline_class=KERNEL_COMPILER, **_KERNEL))


def is_compiled() -> bool:
    """False when NUMBA_DISABLE_JIT makes every function run as plain Python."""
    return not numba.config.DISABLE_JIT


def _jit(function: Callable[..., Any], **options: object) -> Any:
    return numba.jit(**{"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True, **options})(function)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when one of our functions is not in the cache."""

    def __init__(self) -> None:
        self.functions: set[Callable[..., Any]] = set()
        self.given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func in self.functions:
            self.given = True
            print("v2xstack: compiling for this machine (up to a minute; later runs use the cache)", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass

    def leave_to_other(self) -> None:
        """The process that compiles has said so."""
        self.given = True


class _CompileTimer(event.Listener):  # type: ignore[misc]
    """numba holds its lock while it compiles, loads from the cache, or waits for another process.

    It makes millions of objects meanwhile, so the garbage collector waits too.
    """

    def __init__(self) -> None:
        self._holds = threading.local()

    def on_start(self, started: Any) -> None:
        compile_time.pause()
        vars(self._holds).setdefault("was_collecting", []).append(gc.isenabled())
        gc.disable()

    def on_end(self, ended: Any) -> None:
        if self._holds.was_collecting.pop():
            gc.enable()
        compile_time.resume()


_notice = _CompileNotice()
event.register("numba:compiler_lock", _CompileTimer())
event.register("numba:compile", _notice)
