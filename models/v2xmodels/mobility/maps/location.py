"""Where SUMO's metres lie on Earth."""

import contextlib
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from v2xmodels.mobility.files.coordinates import Floats
from v2xmodels.mobility.maps.sumo_xml import Element
from v2xstack import InputFileError


class Location(NamedTuple):
    """SUMO's `<location>`: degrees are projected, and then the offset is added. Points are (point, x and y)."""

    offset_m: tuple[float, float]
    projection: str | None
    where: str

    @classmethod
    def of(cls, element: Element) -> Self:
        x_m, y_m = element.points("netOffset")[0].tolist() if "netOffset" in element.attributes else (0.0, 0.0)
        projection = " ".join(element.attributes.get("projParameter", "!").split())
        return cls((x_m, y_m), None if projection in ("!", "") else projection, element.where)

    def to_metres(self, degrees: Floats) -> Floats:
        return self._project(degrees, inverse=False) + self.offset_m

    def to_degrees(self, points_m: Floats) -> Floats:
        return self._project(points_m - self.offset_m, inverse=True)

    def _project(self, points: Floats, *, inverse: bool) -> Floats:
        with projecting(f"{self.where}: the projection {self.projection!r}") as pyproj:
            return np.column_stack(pyproj.Proj(self.projection)(*points.T, inverse=inverse, errcheck=True))


@contextlib.contextmanager
def projecting(what: str) -> Iterator[ModuleType]:
    try:
        import pyproj
    except ImportError:
        raise InputFileError(f'{what} needs pyproj; pip install ".[sumo]" brings it') from None
    try:
        yield pyproj
    except pyproj.exceptions.ProjError as error:
        raise InputFileError(f"{what} cannot be applied: {error}") from None
