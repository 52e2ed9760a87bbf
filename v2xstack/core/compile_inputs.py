"""A digest of all that goes into a function's machine code: its code, its callees' and the values they read."""

import functools
import hashlib
import pickle
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

# Known by their versions.
_TOOLCHAIN = frozenset({"numba", "llvmlite", "numpy", *sys.stdlib_module_names})
_CONSTANTS = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range, np.generic, np.dtype)


def inputs_digest(function: Any) -> str:
    """Raises if it reads a value that cannot be told from another."""
    walk = _Walk()
    parts = list(walk.parts(function, ()))
    # Types and overloads take effect without being named, so the files of all that is imported count too.
    sources = sorted({source for module in walk.modules for source in _imported_sources(module)})
    return hashlib.blake2b("\0".join([*parts, *sources, _compiler_digest()]).encode()).hexdigest()


@functools.cache
def _compiler_digest() -> str:
    """Of our own additions to numba."""
    files = (Path(__file__).with_name(f"{name}.py") for name in ("boxing", "compiling", "inlining", "tuple_views"))
    return hashlib.blake2b(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Walk:
    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._seen: dict[tuple[int, tuple[str, ...]], int] = {}

    def parts(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """`names` are those in the code that refers to the value: the attributes that it may read."""
        if isinstance(value, _CONSTANTS):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}{value.strides}{hashlib.blake2b(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple | frozenset):
            yield f"{type(value).__name__}{len(value)}{getattr(value, '_fields', '')}"
            for item in value if isinstance(value, tuple) else sorted(value, key=repr):
                yield from self.parts(item, names)
        elif isinstance(value, types.CodeType):
            yield from self.parts((value.co_code, value.co_names, value.co_varnames, value.co_consts), names)
        elif (key := (id(value), names if isinstance(value, type | types.ModuleType) else ())) in self._seen:
            yield f"again {self._seen[key]}"
        else:
            self._seen[key] = len(self._seen)
            yield from self.parts(*self._contents(value, names))

    def _contents(self, value: Any, names: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
        if hasattr(value, "targetoptions") and hasattr(value, "py_func"):
            return (value.py_func, repr(sorted(value.targetoptions.items()))), names
        if not isinstance(value, types.ModuleType | types.FunctionType | type):
            return pickle.dumps(value), names
        module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
        label = module, getattr(value, "__qualname__", "")
        if module.partition(".")[0] in _TOOLCHAIN:
            return label, names
        self.modules.add(module)
        if isinstance(value, types.FunctionType):
            names = _names_in(value.__code__)
            read = tuple((name, value.__globals__[name]) for name in names if name in value.__globals__)
            cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
            return (label, value.__code__, value.__defaults__, read, cells), names
        if hasattr(value, "_fields"):
            return (label, value._fields, tuple(getattr(value, "_field_defaults", {}).items())), names
        return (label, *((name, getattr(value, name)) for name in names if hasattr(value, name))), names


def _names_in(code: types.CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, types.CodeType) for name in _names_in(each))
    return (*code.co_names, *inner)


@functools.cache
def _imported_sources(name: str) -> frozenset[str]:
    """The digests of a module's file and of those that it imports from, however indirectly."""
    found, waiting = {name}, [name]
    while waiting:
        fresh = _imports(waiting.pop()) - found
        found |= fresh
        waiting += fresh
    return frozenset(map(_source_digest, found))


@functools.cache
def _imports(name: str) -> frozenset[str]:
    """Within its own package. What a package itself holds depends on what was imported before, and is left out."""
    module, package = sys.modules.get(name), name.partition(".")[0]
    values = [] if module is None or hasattr(module, "__path__") else list(vars(module).values())
    owners = [value.__name__ for value in values if isinstance(value, types.ModuleType)]
    owners += [value.__module__ for value in values if isinstance(value, type) or hasattr(value, "__code__")]
    return frozenset(owner for owner in owners if str(owner).partition(".")[0] == package)


@functools.cache
def _source_digest(name: str) -> str:
    file = getattr(sys.modules.get(name), "__file__", None)
    return hashlib.blake2b(Path(file).read_bytes()).hexdigest() if file else name
