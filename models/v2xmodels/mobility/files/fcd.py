"""SUMO's floating car data as XML."""

import re
from typing import TextIO
from xml.parsers import expat

from v2xmodels.delimited import finite
from v2xmodels.mobility.files.samples import PERSON, VEHICLE, Samples, clock_seconds, speed_or_nan

_CHUNK_CHARACTERS = 1 << 20
_MAX_IDLE_CHUNKS = 32
_MAX_DEPTH = 20
_KINDS = {"vehicle": VEHICLE, "person": PERSON, "container": PERSON}
_GEO = re.compile(r'<fcd-output\.geo\s+value="(true|1|yes|on)"', re.IGNORECASE)


def read_fcd(path: str, stream: TextIO) -> Samples:
    reader = _Reader(path)
    try:
        idle_chunks, chunk = 0, stream.read(_CHUNK_CHARACTERS)
        # White space before the declaration is an error in XML, and an easy slip in an editor.
        reader.lines_before = chunk[: len(chunk) - len(chunk.lstrip())].count("\n")
        chunk = chunk.lstrip()
        while chunk:
            before = len(reader.samples.owner) + len(reader.samples.steps_s)
            reader.parser.Parse(chunk, False)
            idle_chunks = idle_chunks + 1 if before == len(reader.samples.owner) + len(reader.samples.steps_s) else 0
            if idle_chunks > _MAX_IDLE_CHUNKS:
                raise reader.error(f"past the limit of {_MAX_IDLE_CHUNKS} MB without a time step or vehicle")
            chunk = stream.read(_CHUNK_CHARACTERS)
    except expat.ExpatError as error:
        raise reader.error(f"not well-formed XML: {expat.ErrorString(error.code)}") from None
    try:
        reader.parser.Parse("", True)
    except expat.ExpatError:
        raise reader.error("the XML is cut off; is SUMO still running, or did it crash?") from None
    return reader.samples


class _Reader:
    def __init__(self, path: str) -> None:
        self.samples, self.lines_before = Samples(path, "SUMO FCD (XML)"), 0
        self._time_s: float | None = None
        self._open: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CommentHandler, self.parser.StartDoctypeDeclHandler = self._comment, self._doctype

    def error(self, problem: str) -> Exception:
        return self.samples.error(self.parser.CurrentLineNumber + self.lines_before, problem)

    def _doctype(self, *_declaration: object) -> None:
        raise self.error("FCD has no DOCTYPE, and entities are not expanded; remove it")

    def _comment(self, text: str) -> None:
        """SUMO notes its options in a comment or, if asked to, in elements."""
        if _GEO.search(text):
            self.samples.coordinates = "degrees"

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self._open and name != "fcd-export":
            raise self.error(f"the root is <{name}>, not <fcd-export>; write the file with sumo --fcd-output")
        self._open.append(name)
        if name in _KINDS:
            self._add(name, attributes)
        elif name == "timestep":
            text = attributes.get("time", "").strip()
            self._time_s = clock_seconds(text) if ":" in text else finite(text)
            if self._time_s is None:
                raise self.error(f"the time {text!r} is neither seconds nor hours:minutes:seconds")
            self.samples.steps_s.add(self._time_s)
        elif name == "fcd-output.geo":
            self._comment(f'<{name} value="{attributes.get("value")}"')
        if len(self._open) > _MAX_DEPTH:
            raise self.error(f"elements are nested more than {_MAX_DEPTH} deep")

    def _end(self, name: str) -> None:
        self._open.pop()
        if name == "timestep":
            self._time_s = None

    def _add(self, element: str, attributes: dict[str, str]) -> None:
        name, x, y = attributes.get("id"), finite(attributes.get("x", "")), finite(attributes.get("y", ""))
        if x is None and element != "vehicle" and "x" not in attributes:
            return  # a rider, listed inside its vehicle
        if self._time_s is None or not name or x is None or y is None:
            found = ", ".join(f"{key}={attributes.get(key)!r}" for key in ("id", "x", "y"))
            raise self.error(f"a <{element}> needs a <timestep>, an id, and a finite x and y; it has {found}")
        line = self.parser.CurrentLineNumber + self.lines_before
        self.samples.add(name, _KINDS[element], self._time_s, x, y, speed_or_nan(attributes.get("speed")), line)
