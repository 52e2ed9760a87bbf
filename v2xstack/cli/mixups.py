"""A file or name given in the place of another: what it is, and where it goes."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from v2xstack.core.errors import InputFileError, SettingError, V2xError
from v2xstack.core.terminal import shell_command

SCENARIO, MOBILITY, TRACE, CURVE, SWEEP = (
    "a scenario file",
    "a mobility file",
    "a trace",
    "a BLER table",
    "a sweep's folder",
)
_FLAGS = {"preset": "--preset", "rri": "--rri", "selector": "--selector"}
_NUMBER = r"[-+]?[\d.]+([eE][-+]?\d+)?"
_SHARE = r"0(\.\d*)?|1(\.0*)?|[\d.]+[eE]-\d+"


class _Thing(NamedTuple):
    what: str
    advice: str


@contextlib.contextmanager
def expecting(wanted: str, path: Path | None) -> Iterator[None]:
    """If the block cannot read `path` and that is something else of ours, the error says so."""
    try:
        yield
    except InputFileError as error:
        if path and os.path.islink(path) and not os.path.exists(path):
            _name_broken_link(path)
        found = _identified(path) if path and str(error).startswith((f"{path}:", f"{path},")) else None
        if found is None or found.what == wanted or (wanted == TRACE and "Parquet data is damaged" in str(error)):
            raise
        raise InputFileError(f"{path} looks like {found.what}, not {wanted}; {found.advice}") from None


def check_is_no_file(option: str, name: str | None) -> None:
    """For an option that takes a name. No installed name has a suffix, and a SPEC has a colon."""
    if name and "." in name and ":" not in name and os.path.isfile(name) and (found := _identified(Path(name))):
        raise SettingError(f"{option} takes a name, and {name} looks like {found.what}; {found.advice}")


def _name_broken_link(path: Path) -> None:
    """Opening it tells a git-annex pointer from a missing file."""
    from v2xstack.core.files import read_text

    read_text(path, 0)


def _identified(path: Path) -> _Thing | None:
    if os.path.isdir(path):
        return _folder(path)
    if os.path.isfile(path):
        return _file(path)
    return _name(str(path))


def _name(text: str) -> _Thing | None:
    from v2xstack.core.registry import KINDS, entry_points

    for kind, (title, _) in KINDS.items():
        if text.partition(":")[0] in {entry.name for entry in entry_points(kind)}:
            words = (_FLAGS[kind], text) if kind in _FLAGS else ("--set", f"{kind}={text}")
            return _Thing(f"the name of an installed {title}", f"choose it with {shell_command(*words)}")
    if ".py:" in text:
        option = shell_command("--set", f"mobility={text}")
        return _Thing("a model of your own", f"choose it by its kind, as in {option}")
    return None


def _folder(path: Path) -> _Thing | None:
    if os.path.isfile(path / "sweep.json"):
        return _Thing(SWEEP, f"see it with {shell_command('v2xstack', 'report', path)}")
    if os.path.isfile(scenario := path / "scenario.toml"):
        return _Thing("a result's folder", f"repeat its run with {shell_command('v2xstack', 'run', scenario)}")
    return None


def _file(path: Path) -> _Thing | None:
    from v2xstack.core.files import open_text
    from v2xstack.core.formats import PARQUET

    mobility = _Thing(MOBILITY, f"give it with {shell_command('--mobility', path)}")
    trace = _Thing(TRACE, f"see it with {shell_command('v2xstack', 'trace', 'stats', path)}")
    try:
        with open_text(path, notes=[]) as stream:
            head = stream.read(20_000).lstrip()
    except InputFileError as error:
        return (trace if _is_parquet_trace(path) else mobility) if PARQUET in str(error) else None
    if head.startswith("{"):
        if '"v2xstack-trace"' in head:
            return trace
        is_result = re.match(r'\{"format_version": \d+, "aoi_ms"', head)
        return _Thing("a stored result", "the scenario.toml beside it repeats its run") if is_result else None
    if path.suffix.lower() == ".toml":
        return _Thing(SCENARIO, f"give it with no option, as in {shell_command('v2xstack', 'run', path)}")
    if path.suffix == ".py":
        return _Thing("a Python file", f"run it with python, or name a model in it, as in --rri {path}:MyPolicy")
    if re.search(r"<fcd-export|<timestep|<(sumoC|c)onfiguration|^\s*\$(node_?\(|ns_?\s)", head, re.MULTILINE):
        return mobility
    rows = [re.split(r"\s*[,;|]\s*|\s+", line.strip()) for line in head.splitlines()[:200] if "=" not in line]
    rows = [cells for cells in rows if 2 * sum(bool(re.fullmatch(_NUMBER, cell)) for cell in cells) >= len(cells)]
    if head.startswith("<") or len(rows) < 2:
        return None
    is_named = all(re.search(name, head[:1000], re.IGNORECASE) for name in (r"\bsi?nr", r"\b(bler|per)\b"))
    if is_named or all(len(cells) == 2 and re.fullmatch(_SHARE, cells[1]) for cells in rows):
        return _Thing(CURVE, f"give it with {shell_command('--set', f'error_model=bler-table:{path}')}")
    return mobility if max(map(len, rows)) >= 4 else None


def _is_parquet_trace(path: Path) -> bool:
    from v2xstack.traces.parquet.source import ParquetSource

    with contextlib.suppress(V2xError):
        return bool(ParquetSource(path).header)
    return False
