"""Digests of the code and data behind a run, so that an edit is never mistaken for the same run."""

import ast
import functools
import hashlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from v2xstack.core import specs
from v2xstack.simulation.scenario import MODEL_BASES, Scenario

FRAMEWORK = ("v2xstack", "v2xmodels")
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})


@functools.cache
def framework_digest() -> str:
    return _digest(*(_package_digest(name) for name in FRAMEWORK))


def fingerprint(scenario: Scenario) -> tuple[dict[str, str], list[types.ModuleType]]:
    """A digest for each source of behaviour, by name; and the user's modules, which workers may lack."""
    digests = {"v2xstack itself": framework_digest()}
    modules: dict[str, types.ModuleType] = {}
    for kind in MODEL_BASES:
        model = scenario.model(kind)
        path = getattr(model, "path", None)
        if isinstance(path, str) and Path(path).is_file():
            digests[f"the file {path}"] = _file_digest(Path(path))
        if type(model).__module__.partition(".")[0] not in FRAMEWORK:
            # The class is known by its name alone, so that its edits outdate it under every parameter.
            for name, source in (
                (f"code of {specs.name_of(model)}", type(model)),
                (f"state of {specs.spec_text(model)}", model),
            ):
                walker = _Walker()
                digests[f"the {name}"] = _digest(*walker.parts(source))
                modules |= walker.modules
    return digests, list(modules.values())


class _Walker:
    """Follows a user's object through its state, its class, and the names that its code refers to.

    A script is followed name by name, so that editing its sweep call does not outdate its policy.
    """

    def __init__(self) -> None:
        self.modules: dict[str, types.ModuleType] = {}
        self._seen: dict[int, object] = {}

    def parts(self, value: Any) -> Iterator[str]:
        if value is None or isinstance(value, str | bytes | int | float | range | Path | np.generic):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}{hashlib.blake2b(value.tobytes()).hexdigest()}"
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for inner in self._contents(value):
                yield from self.parts(inner)

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, types.ModuleType):
            return self._module_contents(value.__name__) or []
        if isinstance(value, type | types.FunctionType):
            in_module = self._module_contents(value.__module__)
            return _definition(value) if in_module is None else [value.__qualname__, *in_module]
        if isinstance(value, staticmethod | classmethod | property | types.MethodType):
            return [getattr(value, name, None) for name in ("__func__", "fget", "__self__")]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        try:
            # What pickle would store, which is the object's state whoever defined its class.
            reduced = value.__reduce_ex__(4)
        except Exception:
            return [type(value)]
        return [reduced] if isinstance(reduced, str) else [type(value), *reduced[1:3], *map(_listed, reduced[3:5])]

    def _module_contents(self, name: str) -> list[Any] | None:
        """What stands for everything in a module; None for a script or notebook."""
        module, package = sys.modules.get(name), name.partition(".")[0]
        if not _is_users(name):
            return [name, _package_digest(package) if package in _plugin_packages() else None]
        if name == "__main__" or module is None or not (file := getattr(module, "__file__", None)):
            return None
        if name in self.modules:
            return []
        self.modules[name] = module
        imported = [sys.modules.get(each) or _found(each) for each in _imports(Path(file), module.__package__)]
        arrays = [value for value in vars(module).values() if isinstance(value, np.ndarray)]
        return [_file_digest(Path(file)), *imported, *arrays]


def _listed(items: Any) -> list[Any]:
    return list(items or ())


def _imports(file: Path, package: str | None) -> list[str]:
    """Every module that a source file may import, also inside its functions."""
    names = set()
    for node in ast.walk(ast.parse(file.read_bytes())) if file.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names |= {parent, *(f"{parent}.{alias.name}" for alias in node.names)}
    return sorted(name for name in names if _is_users_source(name.partition(".")[0]))


def _is_users_source(package: str) -> bool:
    if package in sys.modules:
        return _is_users(package) or package in _plugin_packages() - set(FRAMEWORK)
    spec = importlib.util.find_spec(package)
    return spec is not None and spec.has_location and not _is_installed(str(spec.origin))


def _found(name: str) -> types.ModuleType | None:
    """A user's module that is imported only when a function runs; None if the name is no module."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def _is_installed(file: str) -> bool:
    return file.startswith(_INSTALLED) or "site-packages" in Path(file).parts


def _is_users(module_name: str) -> bool:
    """Whether a module is neither ours nor installed."""
    package, file = module_name.partition(".")[0], getattr(sys.modules.get(module_name), "__file__", None)
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    if package in FRAMEWORK or package in sys.stdlib_module_names or not file:
        return False
    return not _is_installed(file)


def _definition(value: Any) -> list[Any]:
    if isinstance(value, type):
        own = vars(value).items()
        members = {name: member for name, member in own if name[:2] != "__" or isinstance(member, types.FunctionType)}
        return [value.__qualname__, value.__bases__, members]
    if value.__code__.co_filename.startswith("<attrs"):
        return [value.__defaults__, value.__kwdefaults__]
    codes, names = [value.__code__], []
    while codes:
        names += (code := codes.pop()).co_names
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    referred = [value.__globals__[name] for name in names if name in value.__globals__ and name[:2] != "__"]
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, referred, cells]


@functools.cache
def _plugin_packages() -> set[str]:
    from v2xstack.core import registry

    return {entry.module.partition(".")[0] for kind in registry.KINDS for entry in registry.entry_points(kind)}


@functools.cache
def _package_digest(name: str) -> str:
    spec = importlib.util.find_spec(name)
    assert spec is not None
    folders = spec.submodule_search_locations
    files = sorted(file for folder in folders for file in Path(folder).rglob("*.py")) if folders else [spec.origin]
    return _digest(*(_file_digest(Path(str(file))) for file in files))


def _file_digest(path: Path) -> str:
    status = path.stat()
    return _content_digest(path.resolve(), status.st_size, status.st_ctime_ns)


@functools.lru_cache(maxsize=1024)
def _content_digest(path: Path, _size: int, _changed_ns: int) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "blake2b").hexdigest()[:16]


def _digest(*parts: str) -> str:
    return hashlib.blake2b("\0".join(parts).encode(), digest_size=8).hexdigest()
