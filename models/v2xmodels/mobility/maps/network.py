"""What is needed of a SUMO network: where it lies, and its lanes."""

import functools
from typing import NamedTuple

import numpy as np

from v2xmodels.delimited import finite
from v2xmodels.mobility.files.coordinates import Floats
from v2xmodels.mobility.files.versions import version_of
from v2xmodels.mobility.maps.location import Location
from v2xmodels.mobility.maps.sumo_xml import elements
from v2xstack import InputFileError, Shape

_LANE_WIDTH_M = 3.2  # SUMO's default
_POINTS_APART_M = 25


class RoadNetwork(NamedTuple):
    location: Location
    roads: list[Shape]  # its lanes

    def points_m(self) -> Floats:
        """Along the lanes, as (point, x and y)."""
        lines = [np.asarray(road.points_m) for road in self.roads]
        starts, ends = np.concatenate([line[:-1] for line in lines]), np.concatenate([line[1:] for line in lines])
        counts = (np.hypot(*(ends - starts).T) // _POINTS_APART_M).astype(int) + 1
        piece = np.repeat(np.arange(counts.size), counts)
        share = (np.arange(piece.size) - np.repeat(counts.cumsum() - counts, counts) + 0.5) / counts[piece]
        points_m: Floats = starts[piece] + (ends - starts)[piece] * share[:, None]
        return points_m


def read_network(path: str) -> RoadNetwork:
    return _read(path, version_of(path))


@functools.lru_cache(maxsize=2)
def _read(path: str, _version: object) -> RoadNetwork:
    location, roads = Location((0.0, 0.0), None, path), []
    for index, element in enumerate(elements(path, [])):
        if index == 0 and element.name != "net":
            raise InputFileError(f"{element.where}: the root is <{element.name[:80]}>, and a SUMO network's is <net>")
        if element.name == "location":
            location = Location.of(element)
        elif element.name == "lane" and len(line_m := element.points("shape")) > 1:
            roads.append(Shape("road", line_m, abs(finite(element.attributes.get("width", "")) or _LANE_WIDTH_M)))
    if not roads:
        raise InputFileError(f"{path}: the network has no lanes")
    return RoadNetwork(location, roads)
