"""The roads and buildings that go with a mobility."""

import warnings
from collections.abc import Sequence

import numpy as np

from v2xmodels.mobility.files.coordinates import Floats, Plane
from v2xmodels.mobility.maps.buildings import Frame, misplacement, read_buildings
from v2xmodels.mobility.maps.network import read_network
from v2xmodels.mobility.maps.sumo_xml import with_includes
from v2xstack import InputFileError, Shape, V2xWarning


class StreetMap:
    """It holds only names, so that a model is cheap to copy and to send. What is read from the files is cached.

    `plane` is that of vehicles in degrees. Files that `may_be_none` need have no buildings.
    """

    def __init__(
        self,
        network: str | None,
        files: Sequence[str],
        types: tuple[str, ...],
        plane: Plane | None = None,
        *,
        may_be_none: bool = False,
    ) -> None:
        self._network, self._files, self._types = network, with_includes(files), types
        self._may_be_none = may_be_none or len(self._files) > len(files)
        self._frame = Frame(read_network(network).location if network else None, plane)
        self.notes = [note for path in self._files for note in self._buildings(path)[1]]
        if not (may_be_none or self.outlines_m()) and files:
            raise InputFileError(
                f"{files[0]}: neither it nor what it includes has a polygon of mobility.building_types"
            )

    @property
    def files(self) -> list[str]:
        return self._files

    def outlines_m(self) -> list[Floats]:
        return [outline for path in self._files for outline in self._buildings(path)[0]]

    def roads(self) -> list[Shape]:
        if not self._network:
            return []
        roads = read_network(self._network).roads
        if not self._frame.plane:
            return roads
        lines = [np.asarray(road.points_m) for road in roads]
        placed_m = self._frame.from_metres(self._network, np.concatenate(lines), None)
        lines = np.split(placed_m, np.cumsum([len(line) for line in lines])[:-1])
        return [road._replace(points_m=line) for road, line in zip(roads, lines, strict=True)]

    def check_against(self, road_m: Floats | None = None) -> None:
        """Warn if the buildings do not fit these (point, x and y), or else the network."""
        if self._frame.plane and self._network and not (self._frame.location and self._frame.location.projection):
            raise InputFileError(f"{self._network} has no projection, and the vehicles are in degrees")
        if outlines_m := self.outlines_m():
            points_m = read_network(str(self._network)).points_m() if road_m is None else road_m
            if problem := misplacement(outlines_m, points_m):
                self.notes.append(problem)
                warnings.warn(f"{', '.join(self._files)}: {problem}", V2xWarning, stacklevel=3)

    def _buildings(self, path: str) -> tuple[list[Floats], list[str]]:
        return read_buildings(path, self._frame, self._types, may_be_none=self._may_be_none)
