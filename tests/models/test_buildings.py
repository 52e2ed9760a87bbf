"""Buildings from SUMO's polygons and GeoJSON. The truth about projections is SUMO's own polyconvert and netconvert."""

import json

import numpy as np
import pytest
from sumo_network import SumoScene

from v2xmodels.mobility import MobilityFile
from v2xstack import InputFileError, V2xWarning

CARS = "time,id,x,y\n0,a,0,0\n9,a,90,0\n0,b,0,100\n9,b,90,100\n"
SQUARE = [[10, 20], [60, 20], [60, 70], [10, 70], [10, 20]]
HOUSE = [[9.201, 48.1005], [9.2015, 48.1005], [9.2015, 48.1008], [9.201, 48.1005]]


def poly(corners, attributes='type="building.yes"'):
    return f'<poly id="p" {attributes} shape="{" ".join(",".join(map(str, each)) for each in corners)}"/>'


def feature(rings, kind="Polygon", **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": rings}}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


@pytest.fixture
def city(tmp_path):
    def read(buildings, cars=CARS, **settings):
        (tmp_path / "buildings").write_text(buildings)
        if isinstance(cars, str):
            (tmp_path / "cars.csv").write_text(cars)
            cars = tmp_path / "cars.csv"
        return MobilityFile(cars, buildings=tmp_path / "buildings", **settings)

    return read


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    scene = SumoScene(tmp_path_factory.mktemp("scene"))
    house = poly(HOUSE, 'type="building" geo="1"')
    (scene.folder / "geo.xml").write_text(f"<additional>{house}</additional>")
    plain = poly(HOUSE, 'type="building"')
    (scene.folder / "plain.xml").write_text(f"<additional>{plain}</additional>")
    scene.call(scene.home / "bin/polyconvert", "-n", "road.net.xml", "--xml-files", "plain.xml", "-o", "metres.xml")
    scene.in_metres, scene.in_degrees = scene.fcd("m.xml"), scene.fcd("d.xml", "--fcd-output.geo")
    return scene


def test_only_buildings_count_and_the_rest_is_noted(city):
    others = poly(SQUARE, 'type="water"') + '<poi id="x" x="1" y="1"/>'
    cars = city(f"<additional>{poly([(*each, 5) for each in SQUARE])}{others}</additional>")
    assert [each.tolist() for each in cars.outlines_m()] == [SQUARE]
    assert "1 polygon(s) are no buildings (1 of type 'water')" in cars.notes()[-1]
    assert len(city(f"<additional>{poly(SQUARE)}{others}</additional>", building_types=["*"]).outlines_m()) == 2
    assert len(city(f"<shapes>{poly(SQUARE, '')}{others}</shapes>").outlines_m()) == 1


def test_geojson_with_courtyards_and_parts(city):
    yard = [[20, 30], [30, 30], [30, 40], [20, 30]]
    parts = feature([[SQUARE, yard], [yard]], "MultiPolygon", building="yes")
    cars = city(collection(parts, feature([SQUARE], landuse="grass"), feature([1, 2], "Point")))
    assert [each.tolist() for each in cars.outlines_m()] == [SQUARE, yard, yard]
    assert "cannot be degrees" in str(cars.notes())


@pytest.mark.slow
def test_every_form_lands_where_polyconvert_puts_it(city, scene):
    network, converted = scene.folder / "road.net.xml", (scene.folder / "metres.xml").read_text()
    (truth_m,) = city(converted, scene.in_metres).outlines_m()
    assert 60 < truth_m[0, 0] < 90  # 0.001 degrees east of the origin are 74 m
    offset = network.read_text().split('netOffset="')[1].split('"')[0]
    utm_m = truth_m - np.array(offset.split(","), float)
    projection = "+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    forms = [
        converted,
        (scene.folder / "geo.xml").read_text(),
        collection(feature([HOUSE])),
        collection(feature([utm_m.tolist()]), crs=crs),
        f'<add><location netOffset="5,5" projParameter="{projection}"/>{poly(utm_m + 5)}</add>',
    ]
    on_plane_m = np.column_stack(MobilityFile(scene.in_degrees).to_metres(*np.transpose(HOUSE)))
    for form in forms:
        assert city(form, scene.in_metres, network=network).outlines_m()[0] == pytest.approx(truth_m, abs=0.02)
        assert city(form, scene.in_degrees).outlines_m()[0] == pytest.approx(on_plane_m, abs=0.02)
    roads = city(converted, scene.in_degrees, network=network).map_shapes()
    start_m = MobilityFile(scene.in_degrees).to_metres(9.2, 48.1)
    assert min(np.hypot(*(road.points_m[0] - start_m)) for road in roads) < 2


@pytest.mark.parametrize(
    ("corners", "doubt"),
    [(np.add(SQUARE, 5000), "nowhere near the roads, 7.0 km"), (np.multiply(SQUARE, 2) - 50, "roads run through")],
)
def test_misplaced_buildings_are_warned_of(city, corners, doubt):
    with pytest.warns(V2xWarning, match=doubt):
        assert doubt in city(f"<additional>{poly(corners)}</additional>").notes()[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y", "is neither"),
        ("<additional/>", "no polygons"),
        ("<osm/>", "polyconvert"),
        (f"<additional>\n{poly(SQUARE)}", "line 2: cut off"),
        (f"<additional>\n{poly([(1, 'nan'), (2, 2)])}</additional>", "line 2: shape='1,nan 2,2' must be finite"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><additional/>', "no DOCTYPE"),
        (f"""<additional>{poly(SQUARE, 'type="water"')}</additional>""", "see mobility.building_types"),
        (collection(feature([HOUSE])), "give their SUMO network as mobility.network"),
        (collection(feature([SQUARE]))[:-9], "not valid JSON"),
        (collection(feature([SQUARE]), feature([[[1, "2"], [3, 4]]])), "feature 2 is no valid GeoJSON"),
        (collection(feature([SQUARE]), crs="EPSG:1"), "the crs 'EPSG:1' cannot be applied"),
        ('{"a": 1}', "no GeoJSON"),
    ],
)
def test_bad_files_are_refused(city, content, message):
    with pytest.raises(InputFileError, match=message):
        city(content)
