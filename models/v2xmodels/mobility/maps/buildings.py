"""Buildings, on the plane that the vehicles drive on."""

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2xmodels.mobility.files.coordinates import Floats, Plane
from v2xmodels.mobility.files.versions import version_of
from v2xmodels.mobility.maps.location import Location
from v2xmodels.mobility.maps.polygons import BUILDING, Polygon, Polygons, read_polygons
from v2xstack import InputFileError

TYPES = (BUILDING,)
TYPES_HELP = "The polygons that are buildings: those whose type starts with one of these; [*] for all"
_NEAR_M = 200
_FEWEST_NEAR, _MOST_INDOORS = 0.05, 0.2  # shares of the roads
_PROBES = 200


class Frame(NamedTuple):
    """The vehicles' coordinates: a network's metres, or the `plane` that a file's degrees were put on."""

    location: Location | None = None
    plane: Plane | None = None

    def from_degrees(self, path: str, degrees: Floats) -> Floats:
        if (np.abs(degrees) > (180, 90)).any():
            raise InputFileError(f"{path}: some corners are no longitude and latitude; the longitude comes first")
        if self.plane:
            return np.column_stack(self.plane.east_north_m(*degrees.T)[:2])
        if self.location and self.location.projection:
            return self.location.to_metres(degrees)
        remedy = "the network has no projection" if self.location else "give their SUMO network as mobility.network"
        raise InputFileError(f"{path} is in degrees, and the vehicles' metres do not say where they lie; {remedy}")

    def from_metres(self, path: str, points_m: Floats, own: Location | None) -> Floats:
        """Without a location of their `own`, they are in the network's."""
        source, target = own or self.location, self.location
        if self.plane:
            if not (source and source.projection):
                raise InputFileError(
                    f"{path} is in metres and the vehicles are in degrees; give a projected network as mobility.network"
                )
            return self.from_degrees(path, source.to_degrees(points_m))
        if not (source and target):
            return points_m
        if source.projection and target.projection and source.projection != target.projection:
            return target.to_metres(source.to_degrees(points_m))
        return points_m + np.subtract(target.offset_m, source.offset_m)


class Buildings(NamedTuple):
    outlines_m: list[Floats]
    notes: list[str]


def read_buildings(path: str, frame: Frame, types: tuple[str, ...], *, may_be_none: bool = False) -> Buildings:
    return _read(path, version_of(path), frame, types, may_be_none)


@functools.lru_cache(maxsize=8)
def _read(path: str, _version: object, frame: Frame, types: tuple[str, ...], may_be_none: bool) -> Buildings:
    polygons = read_polygons(path, may_be_other=may_be_none)
    chosen, left_out = _choose(polygons, types, takes_untyped=not may_be_none)
    listed = ", ".join(f"{count:,} of type {kind[:40]!r}" for kind, count in left_out.most_common(4))
    notes = [f"{path}: {note}" for note in polygons.notes]
    if left_out:
        notes.append(
            f"{path}: {left_out.total():,} polygon(s) are no buildings ({listed}); see mobility.building_types"
        )
    if not chosen and not may_be_none:
        raise InputFileError(notes[-1] if left_out else f"{path}: it has no polygons")
    outlines_m: list[Floats] = []
    for is_in_degrees in (False, True):
        if rings := [ring for each in chosen if each.is_in_degrees == is_in_degrees for ring in each.rings]:
            corners = np.concatenate(rings)
            placed_m = (
                frame.from_degrees(path, corners)
                if is_in_degrees
                else frame.from_metres(path, corners, polygons.location)
            )
            outlines_m += np.split(placed_m, np.cumsum([len(ring) for ring in rings])[:-1])
    if chosen:
        notes.insert(0, f"{len(chosen):,} building(s) from {path} block the line of sight")
    return Buildings(outlines_m, notes)


def _choose(
    polygons: Polygons, types: tuple[str, ...], *, takes_untyped: bool
) -> tuple[list[Polygon], collections.Counter[str]]:
    """The buildings, and how many of each other type there are. Those without one count if no other does."""
    prefixes = tuple(each.removesuffix("*") for each in types)
    if takes_untyped and not any(each.kind.startswith(prefixes) for each in polygons.found):
        is_wanted = [each.kind in ("", "unknown") for each in polygons.found]
    else:
        is_wanted = [each.kind.startswith(prefixes) for each in polygons.found]
    chosen, left_out = [], collections.Counter[str]()
    for polygon, is_building in zip(polygons.found, is_wanted, strict=True):
        if is_building and min(map(len, polygon.rings)) > 1:
            chosen.append(polygon)
        else:
            left_out["a single point" if is_building else polygon.kind] += 1
    return chosen, left_out


def misplacement(outlines_m: Sequence[Floats], road_m: Floats) -> str | None:
    """What to warn of if the buildings do not fit these (point, x and y) of the roads."""
    from scipy.spatial import KDTree

    corners_m, probes_m = np.concatenate(outlines_m), road_m[:: max(1, len(road_m) // _PROBES)]
    away_m = KDTree(corners_m).query(road_m[:: max(1, len(road_m) // _PROBES**2)])[0]
    advice = "check their offset and projection, and the order of longitude and latitude"
    if (near := np.mean(away_m < _NEAR_M)) == 0:
        return f"the buildings lie nowhere near the roads, {np.min(away_m) / 1000:,.1f} km away at the least; {advice}"
    if near < _FEWEST_NEAR:
        return f"only {near:.1%} of the roads have a building within {_NEAR_M} m; {advice}"
    if (indoors := np.mean(_are_indoors(probes_m, outlines_m))) > _MOST_INDOORS:
        return f"{indoors:.0%} of the roads run through buildings; {advice}"
    return None


def _are_indoors(points_m: Floats, outlines_m: Sequence[Floats]) -> list[bool]:
    """A ray from inside crosses an odd number of walls."""
    start_x, start_y = np.concatenate(outlines_m).T
    end_x, end_y = np.concatenate([np.roll(outline, -1, axis=0) for outline in outlines_m]).T
    are_indoors = []
    for x_m, y_m in points_m:
        at = np.flatnonzero((start_y > y_m) != (end_y > y_m))
        crossing_m = start_x[at] + (y_m - start_y[at]) / (end_y[at] - start_y[at]) * (end_x[at] - start_x[at])
        are_indoors.append(bool(np.count_nonzero(crossing_m > x_m) % 2))
    return are_indoors
