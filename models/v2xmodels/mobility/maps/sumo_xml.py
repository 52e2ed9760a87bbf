"""Reading SUMO's XML files element by element."""

import functools
import math
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from v2xmodels.mobility.files.coordinates import Floats
from v2xmodels.mobility.files.versions import version_of
from v2xstack import InputFileError, open_text

_CHUNK_CHARACTERS = 1 << 16
_FARTHEST = 1e8


class Element(NamedTuple):
    name: str
    attributes: dict[str, str]
    where: str  # the file and the line

    def points(self, attribute: str) -> Floats:
        """From `x,y x,y,z ...`, as (point, x and y)."""
        text = self.attributes.get(attribute, "")
        try:
            points = [[float(number) for number in point.split(",")] for point in text.split()]
        except ValueError:
            points = []
        if not points or not all(len(point) in (2, 3) and math.hypot(*point) < _FARTHEST for point in points):
            raise InputFileError(f"{self.where}: {attribute}={text[:60]!r} must be finite points, as in '0,0 10,0'")
        return np.array([point[:2] for point in points])


def elements(path: str, notes: list[str]) -> Iterator[Element]:
    """The start of each, beginning with the root."""
    parser, found, lines_before = expat.ParserCreate(), list[Element](), 0

    def where() -> str:
        return f"{path}, line {parser.CurrentLineNumber + lines_before}"

    def refuse_doctype(*_declaration: object) -> None:
        raise InputFileError(f"{where()}: SUMO's files have no DOCTYPE, and entities are not expanded; remove it")

    parser.StartElementHandler = lambda name, attributes: found.append(Element(name, attributes, where()))
    parser.StartDoctypeDeclHandler = refuse_doctype
    with open_text(path, notes=notes) as stream:
        try:
            head = stream.read(_CHUNK_CHARACTERS)
            chunk = head.lstrip()
            lines_before = head[: len(head) - len(chunk)].count("\n")
            while chunk:
                parser.Parse(chunk, False)
                yield from found
                found.clear()
                chunk = stream.read(_CHUNK_CHARACTERS)
            parser.Parse("", True)
        except expat.ExpatError as error:
            raise InputFileError(
                f"{where()}: cut off, or not well-formed XML: {expat.ErrorString(error.code)}"
            ) from None
    yield from found


def with_includes(paths: Iterable[str]) -> list[str]:
    """These files, and all that they bring in with `<include>`."""
    waiting, found = list(paths)[::-1], dict[str, str]()
    while waiting:
        if (real := os.path.realpath(path := waiting.pop())) not in found:
            found[real] = path
            waiting += _included(path, version_of(path))[::-1]
    return list(found.values())


@functools.lru_cache(maxsize=64)
def _included(path: str, _version: object) -> list[str]:
    with open_text(path, notes=[]) as stream:  # searching the text costs much less than reading its elements
        if not any("<include" in line for line in stream):
            return []
    named = (each.attributes.get("href", "") for each in elements(path, []) if each.name == "include")
    return [os.path.normpath(os.path.join(os.path.dirname(path), name)) for name in named]
