"""Compiling with numba, into a cache that is safe to keep across edits and upgrades."""

import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_KERNEL = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function with numba on its first call, and cache the machine code."""
    dispatcher = _jit(function, _nrt=True)
    if is_compiled():
        _notice.functions.add(function)
        host_folder = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = _cache_folder(Path(inspect.getfile(function)).parent)
            dispatcher.enable_caching()
        except (OSError, RuntimeError):
            pass  # With nowhere to write, each process compiles for itself.
        finally:
            numba.config.CACHE_DIR = host_folder
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A part of compiled functions, which Python cannot call. It allocates nothing, so it counts no references.

    One that returns arrays, in a tuple, is for other kernels alone: a `compiled` caller would free them.
    """
    return cast(Function, _jit(function, **_KERNEL))


def is_compiled() -> bool:
    """False when NUMBA_DISABLE_JIT makes every function run as plain Python."""
    return not numba.config.DISABLE_JIT


def _jit(function: Callable[..., Any], **options: object) -> Any:
    return numba.jit(**{"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True, **options})(function)


@functools.cache
def _cache_folder(package: Path) -> str:
    """A folder named after all the package's source: numba misses edits to a callee in another file."""
    digest = hashlib.blake2b(Path(__file__).read_bytes(), digest_size=8)
    for source in sorted(package.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(root, "v2xstack", digest.hexdigest())
    folder.mkdir(parents=True, exist_ok=True)
    return str(folder)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when one of our functions is not in the cache."""

    def __init__(self) -> None:
        self.functions: set[Callable[..., Any]] = set()
        self.given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func in self.functions:
            self.given = True
            print("v2xstack: compiling for this machine (up to 30 s; later runs use the cache)", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)
