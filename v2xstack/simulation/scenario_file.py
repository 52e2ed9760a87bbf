"""Scenario files: TOML with the keys of `--set`."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w

from v2xstack.core.errors import InputFileError, SettingError
from v2xstack.core.files import PathLike, check_format, read_text, write_text

SCENARIO_FORMAT = 1
_MAX_CHARACTERS = 20_000_000


def read(path: PathLike) -> tuple[dict[str, Any], str]:
    """A file's settings and preset. Paths in it count from the file's own folder."""
    try:
        settings = tomllib.loads(read_text(path, _MAX_CHARACTERS))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputFileError(f"{path}: not valid TOML: {error}") from None
    check_format(path, "scenario file", settings.pop("format_version", 1), SCENARIO_FORMAT)
    if not settings:
        raise InputFileError(f"{path}: the scenario file sets nothing")
    preset = str(settings.pop("preset", "paper"))
    return _with_paths(settings, Path(path).parent), preset


def write(path: PathLike, settings: dict[str, Any]) -> None:
    nested: dict[str, Any] = {}
    for key, value in settings.items():
        table, dot, name = key.partition(".")
        nested[table] = nested.get(table, {}) | {name: value} if dot else value
    settings = _with_paths(_without_none(nested), Path.cwd())
    write_text(path, tomli_w.dumps({"format_version": SCENARIO_FORMAT, **settings}))


def located(path: PathLike, error: SettingError, but: Collection[str] = ()) -> SettingError:
    """The error with the file and line of the setting that it names, unless that was set elsewhere."""
    named = re.search(r"(?:setting|parameter) '([\w.-]+)'|([\w.]+) = ", str(error))
    key = (named[1] or named[2]).rpartition(".")[2] if named else ""
    if any(other.rpartition(".")[2] == key for other in but):
        return error
    for number, line in enumerate(read_text(path, _MAX_CHARACTERS).split("\n"), start=1):
        if key and re.match(rf"\s*[\w.\"]*\b{re.escape(key)}\"?\s*=", line):
            return SettingError(f"{path}, line {number}: {error}")
    return error if but else SettingError(f"{path}: {error}")


def _without_none(settings: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    return {
        key: _without_none(value) if isinstance(value, dict) else "none" if value is None else value
        for key, value in settings.items()
    }


def _with_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    def placed(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _with_paths(value, folder)
        pattern = r"[^=:]+\.\w+(:|$)" if key == "mobility" else r"[^=:]+\.py:"
        is_path = isinstance(value, str) and (key.rpartition(".")[2] == "path" or re.match(pattern, value))
        return str(folder / value) if is_path else value

    return {key: placed(key, value) for key, value in settings.items()}
