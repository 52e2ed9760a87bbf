"""Following a user's object through its state and code, to a digest of all that it depends on."""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib.util
import os
import re
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from v2xstack.core import registry
from v2xstack.core.digests import bytes_digest, digest, file_digest, is_installed, is_ours_or_pythons
from v2xstack.core.workspaces import Workspace, workspace_of
from v2xstack.experiments.data_files import folder_digest
from v2xstack.simulation.scenario import Scenario, added_to, models_of

_WORKSPACE = re.compile(r"v2xstack_file_[0-9a-f]{16}")  # new in each process, and in names such as a logger's


class _Globals(NamedTuple):
    """A module's global values, code aside."""

    digest: str
    names: set[str]
    modules: dict[str, types.ModuleType]
    followed: frozenset[str]  # the modules that the digest does not enter


_last_globals: dict[types.ModuleType, _Globals] = {}
_before_runs: dict[tuple[types.ModuleType, str], str] = {}  # by the digest that runs in this process left


def excuse_runs(modules: Iterable[types.ModuleType]) -> None:
    """What runs in this process have left in these modules, such as a filled cache, is no edit."""
    for module in _last_globals.keys() & modules:
        before = _last_globals[module]
        _before_runs[module, _globals_of(module, before.followed).digest] = before.digest


class Walker:
    """Follows a user's object through its state, its class, and the names that its code refers to.

    A script is followed name by name, so that editing its sweep call does not outdate its policy.
    """

    def __init__(self, classes: Any = None) -> None:
        """The packages of `classes` count as plugins, even if they have no entry point."""
        self.modules: dict[str, types.ModuleType] = {}
        self.names: set[str] = set()  # texts among the values, any of which may name a file or folder
        self.packages: dict[str, str] = {}
        self._plugins = _plugin_packages() | {each.__module__.partition(".")[0] for each in classes or ()}
        self._seen: dict[int, tuple[int, object]] = {}  # holding each object keeps its id its own
        self._followed: set[str] = set()

    def digest_of(self, value: Any) -> str:
        return digest(*self.parts(value))

    def parts(self, value: Any) -> Iterator[str]:
        if type(value) is _Label:
            yield _WORKSPACE.sub("", value)
        elif isinstance(value, str | os.PathLike):
            self.names.add(os.fsdecode(value))
            yield _WORKSPACE.sub("", repr(os.fsdecode(value)))
        elif value is None or isinstance(value, bytes | int | float | range | np.generic):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind not in "OU":
            yield f"{value.dtype}{value.shape}{hashlib.blake2b(value.tobytes()).hexdigest()}"
        elif id(value) in self._seen:
            yield f"as {self._seen[id(value)][0]}"
        else:
            if not isinstance(value, tuple | frozenset):  # equal ones may or may not be one object
                self._seen[id(value)] = len(self._seen), value
            yield "("
            for inner in self._contents(value):
                yield from self.parts(inner)
            yield ")"

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, Workspace) or value is os.environ or value is sys.modules or value is sys.path:
            return []
        if isinstance(value, np.ndarray):
            return [value.tolist()]
        if isinstance(value, Mapping):
            return [part for key, item in value.items() for part in (_label(key), item)]
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, types.CodeType):
            return _steps(value)
        if isinstance(value, types.ModuleType):
            return self._module_contents(value.__name__) or []
        if isinstance(value, type | types.FunctionType):
            in_module = self._module_contents(value.__module__)
            if in_module is None:
                return _definition(value)
            # What was imported may be older than the file, and a closure or a class attribute is in no file.
            is_loaded = isinstance(value, types.FunctionType) or not workspace_of(value.__module__)
            is_followed = is_loaded and value.__module__ in self._followed
            return [_Label(value.__qualname__), *in_module, *(_definition(value, False) if is_followed else ())]
        if isinstance(value, staticmethod | classmethod | property | types.MethodType):
            return [getattr(value, name, None) for name in ("__func__", "fget", "__self__")]
        if isinstance(value, Scenario):
            return [type(value), value.to_dict(), models_of(value), added_to(value)]
        if type(value).__module__.startswith("v2xstack.") and attrs.has(type(value)):  # without what it has cached
            return [type(value), attrs.asdict(value, recurse=False)]
        try:
            if hasattr(value, "py_func"):  # compiled by numba
                return [value.py_func]
            if hasattr(value, "__wrapped__"):
                return [value.__wrapped__]
            # What pickle would store, which is the object's state whoever defined its class.
            reduced = value.__reduce_ex__(4)
        except Exception:
            return [type(value)]
        return (
            [_Label(reduced)] if isinstance(reduced, str) else [type(value), *reduced[1:3], *map(_listed, reduced[3:5])]
        )

    def _module_contents(self, name: str) -> list[Any] | None:
        """What stands for everything in a module; None for a script or notebook."""
        module, package, workspace = sys.modules.get(name), str(name).partition(".")[0], workspace_of(name)
        is_users, file = _is_users(name), getattr(module, "__file__", None)
        if is_users and (name == "__main__" or module is None or not (file or hasattr(module, "__path__"))):
            return None
        if not is_users and (is_ours_or_pythons(package) or package not in self._plugins):
            return [_Label(name)]
        if name in self._followed or module is None:
            return []
        self._followed.add(name)
        if is_users:
            self.modules[name] = module
        if workspace and name in workspace.sources:
            source = workspace.sources[name][2]
            self.names |= set(map(str, workspace.data_files))
        else:
            source = Path(file).read_bytes() if file and file.endswith(".py") and os.path.isfile(file) else b""
        self._add_package(name, module, is_whole=not is_users or package in _plugin_packages())
        imported = [_found(each) for each in _imports(source, module.__package__, workspace)]
        compiled = file_digest(Path(file)) if file and not source else None
        return [_Label(f"{_source_digest(source)} {compiled}"), *imported, *self._values(module)]

    def _add_package(self, name: str, module: types.ModuleType, is_whole: bool) -> None:
        """A plugin package counts with all its files, and any other with its data."""
        package = name.partition(".")[0]
        if is_whole and f"the package {package}" not in self.packages:
            found = (folder_digest(path) if path.is_dir() else file_digest(path) for path in locations(package))
            self.packages[f"the package {package}"] = digest(*map(str, found))
        elif not is_whole and getattr(module, "__file__", None) and hasattr(module, "__path__"):
            folder = Path(str(module.__file__)).parent
            if not Path.cwd().is_relative_to(folder):
                self.packages[f"the data in {folder}"] = str(folder_digest(folder, with_code=False))

    def _values(self, module: types.ModuleType) -> list[Any]:
        """A module's globals, which may come from anywhere: a file, the environment, or the program."""
        # A workspace's are those of its load, which is repeated when anything that it read has changed.
        if module not in _last_globals or not workspace_of(module.__name__):
            found = _globals_of(module, frozenset(self._followed))
            _last_globals[module] = found._replace(digest=_before_runs.get((module, found.digest), found.digest))
        found = _last_globals[module]
        self.names |= found.names
        self.modules |= found.modules
        code = [value for name, value in vars(module).items() if name[:2] != "__" and _is_code(value)]
        return [_Label(found.digest), *code]


class TextFinder(Walker):
    """Follows all of the user's code name by name, for the texts that stand in it."""

    def __init__(self) -> None:
        super().__init__()
        self.literals: set[str] = set()

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, types.CodeType):
            self.literals |= {constant for constant in value.co_consts if isinstance(constant, str)}
        if isinstance(value, types.FunctionType) and _is_users(value.__module__):
            names = {name for code in codes_in(value.__code__) for name in code.co_names}
            used = [value.__globals__.get(name) for name in names]
            modules = [vars(each) for each in used if isinstance(each, types.ModuleType) and _is_users(each.__name__)]
            return [*_definition(value), *(module.get(name) for module in modules for name in names)]
        return super()._contents(value)

    def _module_contents(self, name: str) -> list[Any] | None:
        return None if _is_users(name) else []


def _globals_of(module: types.ModuleType, followed: frozenset[str]) -> _Globals:
    walker = Walker()
    walker._followed = set(followed)
    data = {
        name: value
        for name, value in vars(module).items()
        if not (name[:2] == "__" or isinstance(value, types.ModuleType) or _is_code(value))
    }
    found = walker.digest_of(data)
    names = {name for name in walker.names if not _is_start(name, vars(module))}
    return _Globals(found, names, walker.modules, followed)


def _is_code(value: Any) -> bool:
    return callable(value) and hasattr(value, "__qualname__")


def _is_start(value: Any, module_globals: Mapping[str, Any]) -> bool:
    """A global that names a folder above the code or the work, such as Path(__file__).parent, only starts paths."""
    if not (isinstance(value, str | Path) and os.path.isdir(value)):
        return False
    inside = (Path.cwd(), Path(module_globals.get("__file__") or "").resolve())
    return any(path.is_relative_to(Path(value).resolve()) for path in inside)


class _Label(str):
    """Text that is part of code, and names no file."""


def _label(value: Any) -> Any:
    return _Label(repr(value)) if isinstance(value, str) else value


def _steps(code: types.CodeType) -> list[Any]:
    """What code does, whatever its comments, docstring and place in the file."""
    steps: list[Any] = []
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME" and step.argval in ("__doc__", "__firstlineno__"):
            del steps[-2:]
        else:
            # Python 3.11 leaves the constant of KW_NAMES unresolved.
            argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
            steps += [_Label(step.opname), _label(argument)]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [_Label(repr(arguments)), code.co_exceptiontable, *steps]


def _source_digest(source: bytes) -> str:
    """Without comments and layout."""
    try:
        return digest(ast.dump(ast.parse(source)))
    except SyntaxError:
        return bytes_digest(source)


def _listed(items: Any) -> list[Any]:
    return list(items or ())


def _imports(source: bytes, package: str | None, workspace: Workspace | None) -> list[str]:
    """Every module of the user's that a source may import, also inside its functions."""
    names = set()
    try:
        tree = ast.parse(source)
    except SyntaxError:  # edited since it was imported
        return []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names |= {parent, *(f"{parent}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            given = [each.value for each in node.args[:1] if isinstance(each, ast.Constant)]
            names |= {name for name in given if isinstance(name, str) and name[:1].isidentifier()}
    names |= {name.rsplit(".", up)[0] for name in names for up in range(1, name.count(".") + 1)}
    # In the order of the names as written, which a workspace's own name must not upset.
    ordered = sorted(names, key=lambda name: name.partition(".")[2] if workspace_of(name) else name)
    full_names = [workspace.full_name(name) if workspace else name for name in ordered]
    return [name for name in full_names if _is_users_source(name.partition(".")[0])]


def _is_users_source(package: str) -> bool:
    if is_ours_or_pythons(package) or package == "__main__":
        return False
    if package in sys.modules:
        return _is_users(package) or package in _plugin_packages()
    return package in _plugin_packages() or any(not is_installed(str(path)) for path in locations(package))


def _found(name: str) -> types.ModuleType | None:
    """A user's module, which may be imported only when a function runs; None if the name is no module."""
    with contextlib.suppress(Exception):  # a run that imports a broken one reports it
        return sys.modules.get(name) or importlib.import_module(name)
    return None


def _is_users(module_name: str) -> bool:
    """Whether a module is neither ours nor installed."""
    if module_name == "__main__" or module_name not in sys.modules or workspace_of(module_name):
        return True
    module = sys.modules[module_name]
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return bool(file) and not is_ours_or_pythons(module_name.partition(".")[0]) and not is_installed(str(file))


def _definition(value: Any, with_globals: bool = True) -> list[Any]:
    if isinstance(value, type):
        own = vars(value).items()
        members = {name: member for name, member in own if name[:2] != "__" or isinstance(member, types.FunctionType)}
        members.pop("_abc_impl", None)
        return [_Label(value.__qualname__), value.__bases__, members]
    if value.__code__.co_filename.startswith("<attrs"):
        return [value.__defaults__, value.__kwdefaults__]
    steps = [step for code in codes_in(value.__code__) for step in dis.get_instructions(code)]
    names = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    referred = [value.__globals__[name] for name in names if name in value.__globals__ and name[:2] != "__"]
    referred = [_Label(each) if _is_start(each, value.__globals__) else each for each in referred]
    cells = []
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            cells.append(cell.cell_contents)
    imported = [_found(name) for name in _imported_by(value.__code__)] if with_globals else []
    return [value.__code__, value.__defaults__, value.__kwdefaults__, referred * with_globals, cells, imported]


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """It, and the functions and classes that it defines."""
    yield code
    for constant in code.co_consts:
        yield from codes_in(constant) if isinstance(constant, types.CodeType) else ()


def _imported_by(code: types.CodeType) -> Iterator[str]:
    """The user's modules that a script's function imports as it runs."""
    parent = ""
    for step in (step for each in codes_in(code) for step in dis.get_instructions(each)):
        if step.opname in ("IMPORT_NAME", "IMPORT_FROM"):
            parent = step.argval if step.opname == "IMPORT_NAME" else parent
            if parent and _is_users_source(parent.partition(".")[0]):
                yield parent if step.opname == "IMPORT_NAME" else f"{parent}.{step.argval}"


@functools.cache
def _plugin_packages() -> set[str]:
    return {entry.module.partition(".")[0] for kind in registry.KINDS for entry in registry.entry_points(kind)}


def locations(package: str) -> list[Path]:
    """A package's folders, or a module's file."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return list(map(Path, spec.submodule_search_locations))
    return [Path(spec.origin)] if spec.origin and spec.has_location else []
