"""SUMO's floating car data as XML."""

import functools
import re
from typing import TextIO
from xml.parsers import expat

from v2xmodels.delimited import finite
from v2xmodels.mobility.files.samples import PERSON, VEHICLE, Samples, clock_seconds, speed_or_nan
from v2xmodels.mobility.files.sumo import SumoSamples

_CHUNK_CHARACTERS = 1 << 20
_MAX_IDLE_CHUNKS = 32
_MAX_DEPTH = 20
_KINDS = {"vehicle": VEHICLE, "person": PERSON, "container": PERSON}
_SWITCHED_ON = re.compile(r'<([\w.-]+)\s+value="(?:true|1|yes|on|x|t)"', re.IGNORECASE)
_OPTIONS = ("fcd-output.geo", "mesosim", "no-internal-links")
_RUN_SUMO = "run it with sumo --fcd-output"
_CONVERT = "which is not read; convert it to a table of time, id, longitude and latitude"
_OTHER_ROOTS = {
    "gpx": f"GPX, {_CONVERT}, as with gpsbabel -t -i gpx -f FILE -o unicsv",
    "kml": f"KML, {_CONVERT}",
    "TrainingCenterDatabase": f"Garmin's TCX, {_CONVERT}",
    "osm": "an OpenStreetMap map, without traffic; make a scenario of it with SUMO, and " + _RUN_SUMO,
    "net": "a SUMO network, without traffic; give a .sumocfg that names it and its routes, or " + _RUN_SUMO,
    "routes": "SUMO's demand, without positions; " + _RUN_SUMO,
    **dict.fromkeys(
        ("configuration", "sumoConfiguration"), "a SUMO configuration; name it .sumocfg to run it live, or " + _RUN_SUMO
    ),
    **dict.fromkeys(("html", "HTML"), "a web page; download the raw file"),
    "Workbook": "an Excel workbook; save it as CSV",
}
_speed_mps = functools.lru_cache(maxsize=8192)(speed_or_nan)  # with two decimals, there are few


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
            reader.look_at_lanes(chunk)
            idle_chunks = idle_chunks + 1 if before == len(reader.samples.owner) + len(reader.samples.steps_s) else 0
            if idle_chunks > _MAX_IDLE_CHUNKS:
                raise reader.error(f"past the limit of {_MAX_IDLE_CHUNKS} MB without a time step or vehicle")
            chunk = stream.read(_CHUNK_CHARACTERS)
    except EOFError:
        raise reader.cut_off("gzip data") from None
    except expat.ExpatError as error:
        raise reader.error(f"not well-formed XML: {expat.ErrorString(error.code)}") from None
    try:
        reader.parser.Parse("", True)
    except expat.ExpatError:
        raise reader.cut_off("XML") from None
    return reader.samples


class _Reader:
    def __init__(self, path: str) -> None:
        self.samples, self.lines_before = SumoSamples(path, "SUMO FCD (XML)"), 0
        self._time_s: float | None = None
        self._whole_s: float | None = None
        self._places: dict[str, tuple[float, float]] = {}  # the last of each vehicle, in a mesoscopic run
        self._open: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CommentHandler, self.parser.StartDoctypeDeclHandler = self._comment, self._doctype

    def error(self, problem: str) -> Exception:
        return self.samples.error(self.parser.CurrentLineNumber + self.lines_before, problem)

    def cut_off(self, what: str) -> Exception:
        whole = "before its first whole step"
        if self._whole_s is not None:
            whole = f"and its last whole step is at {self._whole_s:.15g} s"
        return self.error(f"the {what} is cut off, {whole}; is SUMO still running, or did it crash?")

    def look_at_lanes(self, chunk: str) -> None:
        """The names of lanes inside junctions start with a colon. Searching the text costs less than each element."""
        if not self.samples.has_junction_lanes and ' lane="' in chunk:
            self.samples.has_junction_lanes = ' lane=":' in chunk

    def _doctype(self, root: str, *_declaration: object) -> None:
        if root in _OTHER_ROOTS:
            self._check_root(root)
        raise self.error("FCD has no DOCTYPE, and entities are not expanded; remove it")

    def _comment(self, text: str) -> None:
        """SUMO notes its options in a comment or, if asked to, in elements."""
        options = _SWITCHED_ON.findall(text)
        self.samples.was_geo_asked |= "fcd-output.geo" in options
        self.samples.is_mesoscopic |= "mesosim" in options
        if "no-internal-links" in options:
            self.samples.has_junction_lanes = False

    def _check_root(self, name: str) -> None:
        if name != "fcd-export":
            what = f"this is {_OTHER_ROOTS[name]}" if name in _OTHER_ROOTS else "write the file with sumo --fcd-output"
            raise self.error(f"the root is <{name[:80]}>, not <fcd-export>; {what}")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self._open:
            self._check_root(name)
        self._open.append(name)
        if name in _KINDS:
            self._add(name, attributes)
        elif name == "timestep":
            text = attributes.get("time", "").strip()
            self._time_s = clock_seconds(text) if ":" in text else finite(text)
            if self._time_s is None:
                raise self.error(f"the time {text[:80]!r} is neither seconds nor hours:minutes:seconds")
            self.samples.steps_s.add(self._time_s)
        elif name in _OPTIONS:
            self._comment(f'<{name} value="{attributes.get("value")}"')
        if len(self._open) > _MAX_DEPTH:
            raise self.error(f"elements are nested more than {_MAX_DEPTH} deep")

    def _end(self, name: str) -> None:
        self._open.pop()
        if name == "timestep":
            self._whole_s, self._time_s = self._time_s, None

    def _add(self, element: str, attributes: dict[str, str]) -> None:
        name, x, y = attributes.get("id"), finite(attributes.get("x", "")), finite(attributes.get("y", ""))
        if x is None and element != "vehicle" and "x" not in attributes:
            return  # a rider, listed inside its vehicle
        if self._time_s is None or not name or x is None or y is None:
            found = ", ".join(f"{key}={attributes.get(key)!r}" for key in ("id", "x", "y"))
            hint = "" if {"x", "y"} <= attributes.keys() else "; add x and y to sumo --fcd-output.attributes"
            raise self.error(
                f"a <{element}> needs a <timestep>, an id, and a finite x and y; it has {found:.300}{hint}"
            )
        if self.samples.is_mesoscopic and element == "vehicle":
            if attributes.get("edge", "").startswith(":") and name in self._places:
                x, y = self._places[name]
                self.samples.junction_samples += 1
            self._places[name] = x, y
        line = self.parser.CurrentLineNumber + self.lines_before
        self.samples.add(name, _KINDS[element], self._time_s, x, y, _speed_mps(attributes.get("speed")), line)
