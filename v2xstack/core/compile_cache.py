"""Machine code on disk. It is never stale, and trouble with it only costs a compilation."""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
from numba.core import caching, compiler, compiler_lock, serialize

from v2xstack.core.compile_inputs import inputs_digest
from v2xstack.core.files import cache_folder

_QUIET_WAIT_S = 90
_LONGEST_WAIT_S = 600  # then it compiles for itself


class CompileCache(caching.NullCache):  # type: ignore[misc]
    """In place of numba's own, which misses changes to globals and to callees in other files."""

    def __init__(self, dispatcher: Any, on_wait: Callable[[], object]) -> None:
        """`on_wait` is called when another process is compiling what this one needs."""
        self._dispatcher, self._on_wait = dispatcher, on_wait
        self._compile, dispatcher.compile = dispatcher.compile, self._compile_in_turn
        self._locks: list[contextlib.ExitStack] = []  # of each compilation under way

    def load_overload(self, signature: Any, context: Any) -> Any:
        """On a miss it takes the entry's lock, so that one process compiles and the others load its work."""
        context.refresh()
        with contextlib.suppress(Exception):  # with no digest, or no lock, each process compiles for itself
            name = self._name(signature, context.codegen())
            if found := _load(name, signature, context):
                return found
            _folder().mkdir(parents=True, exist_ok=True)
            self._locks[-1].enter_context(self._turn(filelock.FileLock(_folder() / f"{name}.lock")))
            return _load(name, signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.lifted or result.library.has_dynamic_globals:
            return  # it holds addresses of this process
        with contextlib.suppress(Exception):  # with nowhere to write, each process compiles for itself
            entry, code = _entry(self._name(signature, result.codegen)), serialize.dumps(result._reduce())
            _folder().mkdir(parents=True, exist_ok=True)
            entry.flush()
            entry.save(signature, (_checksum(code), code))

    def _turn(self, lock: filelock.BaseFileLock) -> Any:
        with contextlib.suppress(filelock.Timeout):
            return lock.acquire(timeout=0)
        self._on_wait()
        with contextlib.suppress(filelock.Timeout):
            return lock.acquire(timeout=_QUIET_WAIT_S)
        print("v2xstack: still waiting for another process that is compiling; is it suspended?", file=sys.stderr)
        return lock.acquire(timeout=_LONGEST_WAIT_S)

    def _compile_in_turn(self, signature: Any) -> Any:
        with compiler_lock.global_compiler_lock:
            self._locks.append(contextlib.ExitStack())
            try:
                return self._compile(signature)
            finally:
                self._locks.pop().close()

    def _name(self, signature: Any, codegen: Any) -> str:
        """Files of its own for each variant, so that processes which compile at once cannot mix theirs up."""
        function, config = self._dispatcher.py_func, numba.config
        toolchain = (sys.version, np.__version__, codegen.magic_tuple(), config.BOUNDSCHECK, int(config.OPT))
        variant = _checksum(f"{toolchain}{signature}{inputs_digest(self._dispatcher)}".encode())
        return f"{Path(function.__code__.co_filename).stem.strip('<>')}.{function.__name__.strip('<>')}-{variant}"


def _load(name: str, signature: Any, context: Any) -> Any:
    with contextlib.suppress(Exception):  # a damaged file can raise anything
        checksum, code = _entry(name).load(signature)
        if checksum == _checksum(code):
            return compiler.CompileResult._rebuild(context, *pickle.loads(code))
    return None


def _entry(name: str) -> Any:
    return caching.IndexDataCacheFile(str(_folder()), name, source_stamp=None)


def _folder() -> Path:
    return cache_folder() / f"numba-{numba.__version__}"


def _checksum(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=12).hexdigest()
