"""What a configuration asks of SUMO. SUMO reads it for us, so that its synonyms and paths mean what they do there."""

import functools
import os
import re
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from v2xmodels.mobility.files.versions import version_of
from v2xmodels.mobility.sumo.programs import find_program
from v2xstack import InputFileError

_INPUTS = ("net-file", "route-files", "additional-files", "weight-files", "load-state")


class Configuration(NamedTuple):
    arguments: tuple[str, ...]
    folder: str  # that their paths count from
    network: str
    additional_files: tuple[str, ...]
    other_files: tuple[str, ...]  # all but the network
    begin_ms: int
    end_ms: int | None
    step_ms: int
    output_prefix: str


def read_configuration(path: str, options: tuple[str, ...]) -> Configuration:
    return _read(path, os.getcwd(), version_of(path), options, find_program("sumo").path)


@functools.lru_cache(maxsize=16)
def _read(path: str, folder: str, _version: object, options: tuple[str, ...], _program: str) -> Configuration:
    arguments = ("--configuration-file", _file(path), *options)
    saved = find_program("sumo").run([*arguments, "--save-configuration", "stdout"], path)
    try:
        # Its opening comment may be no valid XML.
        root = ElementTree.fromstring(saved[saved.index("-->") + 3 :] if "-->" in saved else saved)
    except ElementTree.ParseError:
        raise InputFileError(f"{path}: SUMO gave no configuration, but said: {saved.strip()[:200]}") from None
    values = {element.tag: element.attrib["value"] for element in root.iter() if "value" in element.attrib}
    files = {key: tuple(_file(name) for name in values.get(key, "").split(",") if name) for key in _INPUTS}
    if not files["net-file"]:
        raise InputFileError(f"{path}: it names no net-file")
    if values.get("mesosim", "false").lower() not in ("false", "0", "no", "off"):
        raise InputFileError(
            f"{path}: a mesoscopic SUMO has no exact positions; run it with --fcd-output, and give that file"
        )
    if values.get("num-clients", "1") != "1":
        raise InputFileError(f"{path}: num-clients must be 1; a script shares our connection, as mobility.traci")
    begin_ms, end_ms, step_ms = (
        _milliseconds(path, key, values.get(key, default))
        for key, default in (("begin", "0"), ("end", "-1"), ("step-length", "1"))
    )
    if step_ms < 1:
        raise InputFileError(f"{path}: step-length must be at least 0.001")
    inputs = tuple(name for key in _INPUTS[1:] for name in files[key])
    times_ms = begin_ms, end_ms if end_ms >= 0 else None, step_ms
    return Configuration(
        arguments,
        folder,
        files["net-file"][0],
        files["additional-files"],
        inputs,
        *times_ms,
        values.get("output-prefix", ""),
    )


def _file(name: str) -> str:
    """Named from our folder if it lies below: SUMO splits paths at commas. Some versions write a space as %20."""
    path = os.path.abspath(name if os.path.exists(name) else unquote(name.strip()))
    return path.removeprefix(os.path.join(os.getcwd(), ""))


def _milliseconds(path: str, key: str, text: str) -> int:
    """Of seconds, or of [days:]hours:minutes:seconds."""
    if not re.fullmatch(r"\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d)?|(\d+:){2,3}\d+\.?\d*)\s*", text):
        raise InputFileError(f"{path}: {key} = {text[:40]!r} is no time")
    parts = map(float, reversed(text.split(":")))
    return round(1000 * sum(part * unit_s for part, unit_s in zip(parts, (1, 60, 3600, 86_400), strict=False)))
