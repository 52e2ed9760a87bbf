"""Scenario files: TOML with the keys of `--set`."""

import functools
import os
import re
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from v2xstack.core.errors import InputFileError, SettingError
from v2xstack.core.files import PathLike, check_format, open_text, read_text, write_text
from v2xstack.core.paths import DRIVE, masked, path_spans
from v2xstack.simulation.scenario_keys import NAMED_TABLES, model_key, names_model

SCENARIO_FORMAT = 2  # with the named tables; a file without them is written as version 1
_MAX_CHARACTERS = 20_000_000
_MAX_DEPTH = 30
# tomllib needs memory with the square of a key's length.
_DEEP_KEY = re.compile(r"""^[ \t\[]*+([\w"' \t-]++\.){100}""", re.MULTILINE)


def read(path: PathLike) -> tuple[dict[str, Any], str]:
    """A file's settings and preset. Paths in it count from the file's own folder."""
    with open_text(path, names_formats=True) as stream:
        text = stream.read(_MAX_CHARACTERS + 1)
        if len(text) > _MAX_CHARACTERS:
            raise InputFileError(f"{path}: longer than the limit of {_MAX_CHARACTERS:,} characters")
        if _DEEP_KEY.search(text):
            raise InputFileError(f"{path}: a key has more parts than any setting")
        try:
            settings = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputFileError(f"{path}: not valid TOML: {error}") from None
    _check_values(path, settings)
    check_format(path, "scenario file", settings.pop("format_version", 1), SCENARIO_FORMAT)
    if not settings:
        raise InputFileError(f"{path}: the scenario file sets nothing")
    for key, name in _leaves(settings):
        if (key == "preset" or names_model(key)) and not isinstance(name, str):
            raise located(path, _scoped(key, f"{name!r:.60}: must be a name or SPEC, in quotes"))
    preset = settings.pop("preset", "paper")
    return _with_paths(settings, Path(path).parent, is_read=True), preset


def write(path: PathLike, settings: dict[str, Any]) -> None:
    """From dotted keys. A model that shares a table with other keys, as the MAC does, stands in it as `model`."""
    nested: dict[str, Any] = {}
    flat = dict(_leaves(settings))
    tables = {key.rpartition(".")[0] for key in flat}
    for key, value in flat.items():
        *parents, name = (f"{key}.model" if key in tables else key).split(".")
        functools.reduce(lambda table, parent: table.setdefault(parent, {}), parents, nested)[name] = value
    version = SCENARIO_FORMAT if nested.keys() & NAMED_TABLES else 1
    settings = _with_paths(_without_none(nested), Path.cwd(), is_read=False)
    write_text(path, tomli_w.dumps({"format_version": version, **settings}))


def located(path: PathLike, error: SettingError, but: Collection[str] = ()) -> SettingError:
    """The error with the file and line of the setting that it names, unless that was set elsewhere."""
    named = re.search(r"(?:setting|parameter) '([\w.-]+)'|([\w.]+) = ", str(error))
    key = (named[1] or named[2]) if named else ""
    scope, name = _scope(str(error)) or _scope(key), key.rpartition(".")[2]

    def is_meant(other: str) -> bool:
        return bool(name) and _scope(other) == scope and f".{other}".endswith((f".{name}", f".{name}.model"))

    if any(map(is_meant, but)):
        return error
    lines = list(_keys_by_line(read_text(path, _MAX_CHARACTERS)))
    meant = [(not other.endswith(key), number) for number, other in lines if is_meant(other)]
    numbers = [number for _, number in sorted(meant)]
    for number in numbers or [number for number, other in lines if scope and _scope(other) == scope and not but]:
        return SettingError(f"{path}, line {number}: {error}")
    return error if but else SettingError(f"{path}: {error}")


def _scope(text: str) -> str:
    """The group or watch that a key or a message starts with."""
    found = re.match(r"(groups|watch)\.[^.:]+", text)
    return found[0] if found else ""


def _scoped(key: str, problem: str) -> SettingError:
    scope = _scope(key)
    return SettingError(f"{scope}: {key[len(scope) + 1 :]} = {problem}" if scope else f"{key} = {problem}")


def _keys_by_line(text: str) -> Iterator[tuple[int, str]]:
    """The dotted key of each line that starts a table or sets a value."""
    table = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if found := re.match(r"""\s*+(\[*+)([\w."' -]++)(?:\]++\s*+(?:#|$)|=)""", line):
            key = re.sub(r"""["'\s]""", "", found[2])
            table = f"{key}." if found[1] else table
            yield number, key if found[1] else table + key


def _leaves(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Under dotted keys. A parameter that is a dict stays whole."""
    for key, value in settings.items():
        is_parameter = (found := model_key(prefix + key)) and found.parameter
        if isinstance(value, dict) and not is_parameter:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _check_values(path: PathLike, value: Any, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise InputFileError(f"{path}: tables or lists are nested more than {_MAX_DEPTH} deep")
    if isinstance(value, str) and "\0" in value:
        raise InputFileError(f"{path}: {value!r:.60} holds a null character")
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_values(path, item, depth + 1)


def _without_none(settings: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    return {
        key: _without_none(value) if isinstance(value, dict) else "none" if value is None else value
        for key, value in settings.items()
    }


def _with_paths(settings: dict[str, Any], folder: Path, *, is_read: bool) -> dict[str, Any]:
    """Models' files and `path` count from the folder. So does any other parameter that names something there."""

    def joined(path: str) -> str:
        return path if DRIVE.match(path) else str(folder / path)

    def if_there(text: str) -> str:
        # Such a parameter is only taken for a path, so what is found from the working folder stays as it is.
        is_path = re.search(r"\w\.[A-Za-z]|\w[\\/]", text) and os.path.exists(folder / text)
        return joined(text) if is_path and not (is_read and os.path.exists(text)) else text

    def placed_spec(kind: str, text: str) -> str:
        marks = masked(text, folder)
        named = re.match(r"[^:]+\.py(?=:)", marks) or (kind == "mobility" and re.match(r"[^:]+\.\w+(?=:|$)", marks))
        head_end = named.end() if named else 0
        for start, end in reversed(list(path_spans(text, folder))):
            if start > head_end:
                text = text[:start] + if_there(text[start:end]) + text[end:]
        return joined(text[:head_end]) + text[head_end:] if named else text

    def placed(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: placed(f"{key}.{name}", item) for name, item in value.items()}
        if isinstance(value, list):
            return [placed(key, item) for item in value]
        _, kind, parameter = model_key(key) or ("", "", "")
        if not (isinstance(value, str) and kind):
            return value
        if not parameter:
            return placed_spec(kind, value)
        if parameter == "path":
            return value if value == "none" else joined(value)
        return placed_spec("", value) if re.match(r"[^=:]+\.py:", masked(value, folder)) else if_there(value)

    return {key: placed(key, value) for key, value in settings.items()}
