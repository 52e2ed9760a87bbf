"""Mobility from a user's file."""

import functools
import os
import re
import warnings
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from v2xmodels.mobility.files.assembly import Options, assemble
from v2xmodels.mobility.files.coordinates import Floats, onto_plane
from v2xmodels.mobility.files.fcd import read_fcd
from v2xmodels.mobility.files.layout import Mapping
from v2xmodels.mobility.files.ns2 import read_ns2
from v2xmodels.mobility.files.parquet import is_parquet, read_parquet
from v2xmodels.mobility.files.samples import MAX_FILE_BYTES, Samples
from v2xmodels.mobility.files.trajectories import TIME_BITS, Trajectories
from v2xmodels.mobility.files.trajectory_csv import read_csv
from v2xmodels.mobility.files.vehicle_rows import is_bonnmotion, is_pneuma, read_bonnmotion, read_pneuma
from v2xmodels.mobility.files.versions import version_of
from v2xmodels.mobility.limits import short_warmup_s
from v2xmodels.mobility.maps.buildings import TYPES, TYPES_HELP
from v2xmodels.mobility.maps.street_map import StreetMap
from v2xstack import (
    InputFileError,
    Mobility,
    Positions,
    SettingError,
    Shape,
    V2xWarning,
    open_text,
    setting,
    warn_if_set,
)

_MOST_ROAD_POINTS = 40_000
_DOUBTFUL_BREAKS = 0.2
_PLAIN_TABLES = ("CSV", "Parquet")


@attrs.define(slots=False)
class MobilityFile(Mobility):
    """Vehicles from SUMO FCD, an ns-2 movement file or a table in CSV or Parquet."""

    path: str = setting(attrs.NOTHING, "The file; its content tells the format, and it may be gzipped")
    start_s: float | None = setting(None, "The file's time at which the run starts; none: its first sample")
    coordinates: Literal["metres", "degrees"] | None = setting(None, "What x and y are, where the file is unclear")
    persons: bool = setting(False, "Give persons and containers a radio too")
    max_gap_s: float | None = setting(None, "A longer gap is an absence; none: any miss, or 10 s in GPS logs", above=0)
    only_while_moving: bool = setting(False, "ns-2: a node is absent before its first move and after its last")
    time_column: str | None = setting(None, "Tables: the column of the time")
    id_column: str | None = setting(None, "Tables: the column of the vehicle's id")
    x_column: str | None = setting(None, "Tables: the column of x, or the longitude")
    y_column: str | None = setting(None, "Tables: the column of y, or the latitude")
    time_unit: Literal["s", "ms", "us", "ns", "min"] | None = setting(None, "Tables: the unit of the time")
    length_unit: Literal["m", "km", "cm", "mm", "ft"] | None = setting(None, "Tables: the unit of x and y")
    frame_rate_hz: float | None = setting(None, "Tables: the time is a frame number, at this rate", above=0)
    columns: tuple[str, ...] = setting((), "Tables: the names that a header would give, such as [id,time,lon,lat]")
    where: tuple[str, ...] = setting((), "Tables: keep only the rows with these values, such as [case_id=3]")
    date_order: Literal["dmy", "mdy", "ymd"] | None = setting(None, "Tables: the order of day, month and year")
    decimal_mark: Literal["point", "comma"] | None = setting(None, "Tables: the other one separates thousands")
    buildings: str | None = setting(None, "A file of SUMO polygons or GeoJSON, whose buildings block links")
    building_types: tuple[str, ...] = setting(TYPES, TYPES_HELP)
    network: str | None = setting(None, "The SUMO network that the file was made on: its projection, and roads to draw")

    def __attrs_post_init__(self) -> None:
        version = version_of(self.path)
        if os.path.getsize(self.path) > MAX_FILE_BYTES:
            raise InputFileError(f"{self.path}: larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB")
        mapping = Mapping(*(getattr(self, name) for name in Mapping._fields))
        options = Options(self.coordinates, self.persons, self.max_gap_s)
        data, self._doubts = _load(self.path, version, mapping, options, self.only_while_moving)
        self._data = data
        self._moved_s: float | None = None
        self._zero_s = data.start_s if self.start_s is None else self.start_s
        if self.start_s is not None and not data.start_s <= self.start_s < data.end_s:
            raise SettingError(
                f"start_s = {self.start_s:g}: {self.path} goes from {data.start_s:g} to {data.end_s:g} s"
            )
        warn_if_set(self, _idle_settings(data.file_format), f"on {data.file_format}")
        for doubt in self._doubts:
            warnings.warn(f"{self.path}: {doubt}", V2xWarning, stacklevel=2)
        if data.absences + data.teleports > _DOUBTFUL_BREAKS * data.keys.size:
            message = (
                f"{self.path} has {data.absences} absences and {data.teleports} teleports in {data.keys.size} samples"
            )
            warnings.warn(f"{message}; check its units, and mobility.max_gap_s", V2xWarning, stacklevel=2)
        is_joined = np.logical_or.reduceat(
            data.is_joined, data.keys.searchsorted(np.arange(len(data.ids)) << TIME_BITS)
        )
        if (
            (fleeting := np.flatnonzero(~is_joined)).size
            and data.file_format in _PLAIN_TABLES
            and data.end_s > data.start_s
        ):
            message = (
                f"{self.path}: {fleeting.size} vehicle(s), such as {data.ids[fleeting[0]]}, have only isolated samples"
            )
            warnings.warn(f"{message} and hardly take part; see mobility.max_gap_s", V2xWarning, stacklevel=2)
        self._map = StreetMap(self.network, [self.buildings] if self.buildings else [], self.building_types, data.plane)
        every = max(1, data.x_m.size // _MOST_ROAD_POINTS)
        self._map.check_against(np.column_stack([data.x_m[::every], data.y_m[::every]]))
        if not self.buildings:
            warn_if_set(self, ["building_types"], "without mobility.buildings")

    def place(self, rng: np.random.Generator) -> list[str]:
        self._moved_s = None
        return self._data.ids

    def move(self, time_s: float) -> Positions:
        since_s, self._moved_s = self._moved_s, self._zero_s + time_s
        return self._data.at(self._moved_s, since_s)

    def outlines_m(self) -> list[Floats]:
        return self._map.outlines_m()

    def map_shapes(self) -> list[Shape]:
        return self._map.roads()

    def input_files(self) -> list[str]:
        return self._map.files

    def span_s(self) -> float | None:
        if not self._data.last_us.any():
            raise InputFileError(f"{self.path}: all samples are of one instant; for a still scene, use fixed-positions")
        return round(self._data.end_s - self._zero_s, 3) or None

    def suggested_warmup_s(self, duration_s: float) -> float:
        return short_warmup_s(duration_s)

    def last_seen_s(self, vehicle: int) -> float:
        return float(self._data.start_s + self._data.last_us[vehicle] / 1e6 - self._zero_s)

    def position_m(self, vehicle: str | int, file_time_s: float) -> tuple[float, float] | None:
        """Where a vehicle is at a time of the file's own; None if it is absent."""
        if str(vehicle) not in self._data.ids:
            raise SettingError(f"{self.path} has no vehicle {vehicle!r}; its ids begin {self._data.ids[:5]}")
        x_m, y_m, _, _, present = map(np.asarray, self._data.at(file_time_s))
        found = np.flatnonzero(present == self._data.ids.index(str(vehicle)))
        return (float(x_m[found[0]]), float(y_m[found[0]])) if found.size else None

    def to_metres(self, longitude: ArrayLike, latitude: ArrayLike) -> tuple[Any, Any]:
        """x and y on the plane of a file in degrees: two floats for numbers, and two arrays for arrays.

        `FixedPositions(*cars.to_metres([9.2, 9.21], [48.1, 48.1]))` stands beside the cars.
        """
        return onto_plane(self.path, self._data.plane, longitude, latitude)

    def notes(self) -> list[str]:
        """All that was assumed or left out."""
        shift = [f"simulated time 0 is the file's {self._zero_s:.15g} s"] if self._zero_s else []
        return [*self._data.notes, *self._doubts, *shift, *self._map.notes]

    def info(self) -> dict[str, Any]:
        """What was read, and what was assumed."""
        data = self._data
        return {
            "format": data.file_format,
            "vehicles": len(data.ids),
            "samples": data.keys.size,
            "start_s": data.start_s,
            "end_s": data.end_s,
            "width_m": float(np.ptp(data.x_m)),
            "height_m": float(np.ptp(data.y_m)),
            "absences": data.absences,
            "teleports": data.teleports,
            "lost_share": data.lost_share,
            "assumptions": self.notes(),
        }


def _idle_settings(file_format: str) -> list[str]:
    idle = [] if any(name in file_format for name in _PLAIN_TABLES) else [*Mapping._fields]
    if file_format.startswith(("ns-2", "BonnMotion")):
        idle += ["persons"] if "export" in file_format else ["max_gap_s", "persons"]
    return idle + ([] if "ns-2" in file_format else ["only_while_moving"])


@functools.lru_cache(maxsize=2)
def _load(
    path: str, _version: object, mapping: Mapping, options: Options, only_while_moving: bool
) -> tuple[Trajectories, list[str]]:
    """With the reader's doubts. Cached, since a sweep builds its mobility for every point."""
    samples = _read(path, mapping, options, only_while_moving)
    try:
        return assemble(samples, options), samples.doubts
    except InputFileError as error:
        # What the reader doubted is the likeliest cause.
        raise InputFileError(". Also, ".join([str(error), *samples.doubts])) from None


def _read(path: str, mapping: Mapping, options: Options, only_while_moving: bool) -> Samples:
    if is_parquet(path):
        return read_parquet(path, mapping)
    notes: list[str] = []
    with open_text(path, notes=[]) as stream:
        head = stream.read(20_000).lstrip()
    is_xml = head.startswith("<")
    with open_text(path, shows_progress=True, notes=notes, names_formats=not is_xml) as stream:
        if is_xml:
            samples = read_fcd(path, stream)
        elif re.search(r"^\s*\$(node_?\(|ns_?\s)", head, re.MULTILINE):
            samples = read_ns2(path, stream, only_while_moving, options.coordinates)
        elif is_pneuma(head):
            samples = read_pneuma(path, stream)
        elif not mapping.columns and is_bonnmotion(head):
            samples = read_bonnmotion(path, stream)
        else:
            samples = read_csv(path, stream, head, mapping)
    samples.notes += notes
    return samples
