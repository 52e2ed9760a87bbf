"""Telling metres from degrees, and projecting degrees."""

import numpy as np
from numpy.typing import NDArray

from v2xstack import InputFileError

Floats = NDArray[np.float64]
_EQUATOR_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84
_MAX_EXTENT_M = 500_000
_MAX_METRES = 1e8
# As degrees these would be 5 km/s and 500 km, which no road trace has.
_FASTEST_DEGREES_PER_S, _WIDEST_DEGREES = 0.05, 5
_CHUNK = 1 << 20


def infer_units(path: str, x: Floats, y: Floats, rates: Floats, speeds_mps: NDArray[np.float32]) -> tuple[str, str]:
    """The unit of x and y, and the evidence. `rates` are the distances per second between samples."""
    if np.abs(x).max() > 180 or np.abs(y).max() > 180:
        return "metres", "they are too large for degrees"
    is_moving = speeds_mps > 0.5
    if is_moving.any() and 3e-6 < np.median(rates[is_moving] / speeds_mps[is_moving]) < 1e-4:
        return "degrees", "the distances between samples match the speeds only in degrees"
    if (rates > 0).any() and np.median(rates[rates > 0]) > _FASTEST_DEGREES_PER_S:
        return "metres", "they change too fast for degrees"
    if max(np.ptp(x), np.ptp(y)) > _WIDEST_DEGREES:
        return "metres", "they spread too far for degrees"
    raise InputFileError(
        f"{path}: x and y could be metres, or longitude and latitude; say which with "
        "--set mobility.coordinates=metres or =degrees"
    )


def check_metres(path: str, x_m: Floats, y_m: Floats, lines: NDArray[np.uint32]) -> None:
    """The medium holds positions in single precision, counted from the middle of the map."""
    for axis_m in (x_m, y_m):
        if np.ptp(axis_m) > 2 * _MAX_EXTENT_M or np.abs(axis_m).max() > _MAX_METRES:
            far = np.abs(axis_m - np.median(axis_m)).argmax()
            raise InputFileError(
                f"{path}, line {lines[far]}: {axis_m[far]:g} m makes the map wider than the limit of "
                f"{2 * _MAX_EXTENT_M / 1000:g} km"
            )


def project(path: str, x: Floats, y: Floats, lines: NDArray[np.uint32]) -> tuple[float, float]:
    """Turn longitude and latitude into metres east and north, in place. Returns the origin.

    The plane touches the ellipsoid at the median position: distances are right to 0.02 % within 100 km.
    """
    if (outside := np.flatnonzero((np.abs(x) > 180) | (np.abs(y) > 90))).size:
        at = outside[0]
        raise InputFileError(f"{path}, line {lines[at]}: ({x[at]:g}, {y[at]:g}) is no longitude and latitude")
    origin = float(np.quantile(x, 0.5, method="lower")), float(np.quantile(y, 0.5, method="lower"))
    latitude = np.radians(origin[1])
    centre = _earth_centred(np.zeros(1), np.array([latitude]))
    for begin in range(0, x.size, _CHUNK):
        part = slice(begin, begin + _CHUNK)
        offset_m = _earth_centred(np.radians(x[part] - origin[0]), np.radians(y[part])) - centre
        if (far := np.flatnonzero(np.linalg.norm(offset_m, axis=0) > _MAX_EXTENT_M)).size:
            raise InputFileError(
                f"{path}, line {lines[begin + far[0]]}: as degrees, this is over {_MAX_EXTENT_M / 1000:g} km from the "
                "other positions"
            )
        x[part], y[part] = offset_m[1], np.cos(latitude) * offset_m[2] - np.sin(latitude) * offset_m[0]
    return origin


def _earth_centred(longitude: Floats, latitude: Floats) -> Floats:
    eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
    radius_m = _EQUATOR_M / np.sqrt(1 - eccentricity_squared * np.sin(latitude) ** 2)
    across_m, up_m = radius_m * np.cos(latitude), radius_m * (1 - eccentricity_squared) * np.sin(latitude)
    return np.stack([across_m * np.cos(longitude), across_m * np.sin(longitude), up_m])
