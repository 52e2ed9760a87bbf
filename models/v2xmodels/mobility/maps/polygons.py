"""The polygons of SUMO's additional files and of GeoJSON."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from v2xmodels.mobility.files.coordinates import Floats
from v2xmodels.mobility.maps.location import Location, projecting
from v2xmodels.mobility.maps.sumo_xml import elements
from v2xstack import InputFileError, open_text

_ROOTS = ("additional", "additionals", "shapes", "polygons", "polys", "add", "pois")
_WIDEST_BUILDING_DEGREES = 0.05
_MOST_JSON_CHARACTERS = 1_000_000_000
BUILDING = "building"
_OTHER_TAGS = ("amenity", "shop", "tourism", "landuse", "natural", "leisure", "highway")


class Polygon(NamedTuple):
    rings: list[Floats]  # the outline, and any courtyards
    kind: str  # empty if the file does not say
    is_in_degrees: bool


class Polygons(NamedTuple):
    found: list[Polygon]
    location: Location | None  # of those in metres
    notes: list[str]


def read_polygons(path: str, *, may_be_other: bool = False) -> Polygons:
    """With `may_be_other`, it is a file that SUMO has accepted, whatever its root."""
    with open_text(path, notes=[]) as stream:
        head = stream.read(20_000).lstrip()
    if head.startswith("<") or may_be_other:
        return _read_xml(path, may_be_other)
    if head.startswith("{"):
        return _read_geojson(path)
    found = f"this is neither: it starts with {head[:20]!r}" if head else "this is empty"
    raise InputFileError(f"{path}: buildings must be SUMO's polygons (XML) or GeoJSON, and {found}")


def _read_xml(path: str, may_be_other: bool) -> Polygons:
    found, location, notes = [], None, list[str]()
    for index, element in enumerate(elements(path, notes)):
        attributes = element.attributes
        if index == 0 and element.name not in _ROOTS and not may_be_other:
            hint = "; make polygons of it with SUMO's polyconvert" if element.name == "osm" else ""
            raise InputFileError(f"{element.where}: the root is <{element.name[:80]}>, and not <additional>{hint}")
        if element.name == "location":
            location = Location.of(element)
        elif element.name == "poly":
            is_in_degrees = attributes.get("geo", "").strip().lower() in ("1", "true", "yes", "on", "x", "t")
            found.append(Polygon([element.points("shape")], attributes.get("type", "").strip(), is_in_degrees))
    return Polygons(found, location, notes)


def _read_geojson(path: str) -> Polygons:
    notes: list[str] = []
    with open_text(path, notes=notes) as stream:
        text = stream.read(_MOST_JSON_CHARACTERS)
    try:
        document = json.loads(text)
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        if not isinstance(features, list):
            raise TypeError
    except json.JSONDecodeError as error:
        raise InputFileError(f"{path}, line {error.lineno}: cut off, or not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, RecursionError):
        raise InputFileError(f"{path}: this JSON is no GeoJSON, which has a type and features") from None
    shapes: list[tuple[list[Floats], str]] = []
    for number, feature in enumerate(features, 1):
        try:
            geometry = feature.get("geometry") if feature["type"] == "Feature" else feature
            shapes += [([_ring(ring) for ring in rings], _kind(feature)) for rings in _areas(geometry) if rings]
        except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputFileError(
                f"{path}: feature {number} is no valid GeoJSON; check its types (Feature, Polygon), and that its "
                "coordinates are finite numbers"
            ) from None
    rings = [ring for own, _ in shapes for ring in own]
    if crs := _other_crs(document):
        with projecting(f"{path}: the crs {crs[:80]!r}") as pyproj:
            transform = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
            for ring in rings:
                ring[:] = np.column_stack(transform(*ring.T, errcheck=True))
    if not (is_in_degrees := _are_degrees(rings)):
        notes.append("its coordinates cannot be degrees, so they are taken as the roads' own metres")
    return Polygons([Polygon(own, kind, is_in_degrees) for own, kind in shapes], None, notes)


def _areas(geometry: Any) -> Iterator[Any]:
    kind = geometry and geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _areas(part)
    elif kind in ("Polygon", "MultiPolygon"):
        yield from [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    elif kind not in (None, "Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(kind)


def _ring(positions: Any) -> Floats:
    if not all(type(number) in (int, float) for position in positions for number in position[:2]):
        raise TypeError
    ring = np.array([(position[0], position[1]) for position in positions], float).reshape(-1, 2)
    if not (ring.size and (np.abs(ring) < 1e8).all()):
        raise ValueError
    return ring


def _kind(feature: dict[str, Any]) -> str:
    """By OpenStreetMap's tags, which some exports keep under `tags`. It is named as SUMO would."""
    tags = feature.get("properties") or {}
    tags = tags["tags"] if isinstance(tags.get("tags"), dict) else tags
    if tags.get(BUILDING) not in (None, ""):
        return "no building" if tags[BUILDING] in ("no", False) else BUILDING
    return next((f"{key}.{tags[key]}" for key in _OTHER_TAGS if tags.get(key)), "")


def _other_crs(document: dict[str, Any]) -> str | None:
    """GeoJSON from before RFC 7946 may name one."""
    crs = document.get("crs")
    name = crs["properties"].get("name") if isinstance(crs, dict) and isinstance(crs.get("properties"), dict) else crs
    return None if name is None or str(name).endswith(("CRS84", ":4326")) else str(name)


def _are_degrees(rings: list[Floats]) -> bool:
    sizes = [np.ptp(ring, axis=0).max() for ring in rings]
    return not rings or bool(np.median(sizes) < _WIDEST_BUILDING_DEGREES)
