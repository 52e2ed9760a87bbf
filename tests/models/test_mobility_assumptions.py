"""Degrees, missed fixes and SUMO's jumps: read right and noted, or refused with the cause."""

import gzip
import math

import numpy as np
import pytest
from test_mobility_files import XML, fcd

from v2xmodels.mobility import FixedPositions
from v2xstack import InputFileError, SettingError, Simulation, Stack, V2xWarning

# At 48.1 N on WGS 84, a degree is 111,192 m of latitude and 74,481 m of longitude.
NORTH_M, EAST_M = 111_192, 74_481


def notes(road):
    return "\n".join(road.info()["assumptions"])


def log(times, longitude=lambda t: 9.2 + t / 10_000):
    return "id,time,lon,lat\n" + "".join(f"van,{t},{longitude(t):.6f},48.1\n" for t in times)


def van(xs, speeds, more="", head=""):
    steps = {t: [("van", x, 0, f'speed="{v}" {more}')] for t, (x, v) in enumerate(zip(xs, speeds, strict=True))}
    return fcd(steps, head)


def northwards(z):
    return "".join(
        f"$node_({node}) set X_ {x}\n$node_({node}) set Y_ 48.1\n"
        + f"$node_({node}) set Z_ 0\n" * z
        + "".join(f'$ns_ at {t} "$node_({node}) setdest {x} 48.100{t} 11.12"\n' for t in range(4))
        for node, x in enumerate((9.2, 9.22))
    )


@pytest.mark.parametrize("options", [{}, {"coordinates": "degrees"}])
@pytest.mark.parametrize("is_export", [True, False])
def test_ns2_in_degrees_is_projected_before_speeds_apply(load, is_export, options):
    road = load(northwards(is_export), **options)
    assert math.dist(road.position_m(0, 2), road.position_m(1, 2)) == pytest.approx(0.02 * EAST_M, abs=0.1)
    assert road.move(1.5).vy_mps == pytest.approx([11.12, 11.12], abs=0.01)
    assert (road.info()["teleports"], "SUMO's export" in notes(road)) == (0, is_export)


def test_still_ns2_nodes_that_may_be_in_degrees_need_the_setting(load):
    content = "".join(f"$node_({i}) set X_ 9.2{i}\n$node_({i}) set Y_ 48.1\n" for i in range(2))
    with pytest.raises(InputFileError, match=r"mobility\.coordinates"):
        load(content)
    assert load(content, coordinates="degrees").info()["width_m"] == pytest.approx(0.01 * EAST_M, abs=0.1)
    assert load(content, coordinates="metres").info()["width_m"] == pytest.approx(0.01)


def test_ns2_that_only_starts_like_an_export_is_followed(load):
    content = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(0) set Z_ 0\n" + "".join(
        f'$ns_ at {t} "$node_(0) setdest {x} 0 10"\n' for t, x in ((0, 0), (5, 100), (17, 300), (40, 0))
    )
    assert load(content).position_m(0, 10) == (50, 0)


def test_missed_fixes_are_bridged_up_to_the_limit_and_the_rest_is_counted(load):
    content = log([0, 1, 2, 4, 5, 15, 16, 17, 28, 29, 30, 31, 32, 33, 34, 44])
    road = load(content)
    assert road.position_m("van", 10) == pytest.approx(road.to_metres(9.201, 48.1), abs=0.01)
    assert road.position_m("van", 20) is None
    assert road.info()["lost_share"] == 11 / 44
    assert "3 gap(s) of up to 10 s" in notes(road)
    assert "11 of 44 s of vehicle time (25 %) are lost" in notes(road)
    assert load(content, max_gap_s=11).info()["lost_share"] == 0
    assert load(content, max_gap_s=5).info()["absences"] == 3


def test_a_sparse_log_may_miss_two_fixes(load):
    road = load(log([0, 15, 30, 75, 90, 105, 165, 180, 195]))
    assert [road.position_m("van", t) is None for t in (50, 130)] == [False, True]


def test_a_log_that_repeats_its_fixes_moves_evenly(load):
    road = load(log([t / 10 for t in range(61)], lambda t: 9.2 + int(t) / 5000))
    assert road.move(2.55).vx_mps == pytest.approx([EAST_M / 5000], abs=0.01)
    assert road.info()["teleports"] == 0


def test_sumos_absences_are_not_bridged_in_degrees_either(load):
    steps = {t: [("van", 9.2 + t / 10_000, 48.1, 'speed="7.4"')] * (t != 4) for t in range(11)}
    road = load(fcd(steps))
    assert (road.position_m("van", 4), road.info()["lost_share"]) == (None, 0.2)


def test_roadside_units_in_degrees_stand_beside_the_cars(load):
    cars, sim = load(log(range(4))), Simulation(warmup_s=0)
    (car,) = sim.add_vehicles(cars)
    units = sim.add_roadside_units(FixedPositions(*cars.to_metres([9.2, 9.21], 48.1)))
    Stack().install([car, *units])
    sim.run(until_s=1)
    assert math.dist(*(unit.position_m for unit in units)) == pytest.approx(0.01 * EAST_M, abs=0.1)
    assert math.dist(units[0].position_m, car.position_m) == pytest.approx(EAST_M / 10_000, abs=0.1)
    assert np.subtract(cars.to_metres(9.2, 48.11), cars.to_metres(9.2, 48.1)) == pytest.approx([0, 1111.9], abs=0.1)
    with pytest.warns(V2xWarning, match="to_metres"):
        FixedPositions([9.2, 9.21], [48.1, 48.1])


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ((48.1, 9.2), "the longitude comes first"),
        ((9.2, math.nan), "no longitude and latitude"),
        (([9.2, 9.2], [48, 48, 48]), "of one length"),
        (("east", 48), "must be numbers"),
    ],
)
def test_a_point_that_is_not_on_the_plane_is_refused(load, point, message):
    with pytest.raises(SettingError, match=message):
        load(log(range(4))).to_metres(*point)


def test_a_file_in_metres_has_no_plane(load):
    with pytest.raises(SettingError, match="is in metres"):
        load(XML).to_metres(9.2, 48.1)


def test_sumo_asked_for_degrees_may_write_metres(load):
    road = load(van([10, 20, 30], [10] * 3, head='<!-- <fcd-output.geo value="true"/> -->'))
    assert (road.position_m("van", 1), "no projection" in notes(road)) == ((20, 0), True)


def test_one_stray_position_does_not_turn_degrees_into_metres(load):
    with pytest.raises(InputFileError, match=r"line 18: .* no longitude and latitude"):
        load(van([9.2, 9.2001, 9.2002, 9.2003, 9.2004, 700], [11] * 6))


def test_a_hop_over_a_junction_is_told_from_a_teleport(load):
    xs = [300, 310, 320, 348, 358, 368, 378]
    road = load(van(xs, [10] * 7, 'lane="a_0"'))
    assert (road.position_m("van", 2.5), road.move(2.5).vx_mps[0]) == ((334, 0), pytest.approx(10))
    for teleporting in (
        van(xs, [10] * 7, 'lane=":junction_0"'),
        van([320, 320, 320, 348, 358, 368, 378], [0, 0, 0, 10, 10, 10, 10]),
        van([300, 310, 320, 548, 558, 568, 578], [10] * 7),
    ):
        assert load(teleporting).position_m("van", 2.5) is None


def test_a_mesoscopic_vehicle_moves_through_its_segment(load):
    road = load(van([300] * 5 + [365] * 2, [13] * 7, 'edge="road"'))
    assert [road.position_m("van", t) for t in (0, 2, 5, 6)] == [(300, 0), (326, 0), (365, 0), (365, 0)]
    assert "--meso-interpolate-pos" in notes(road)


def test_a_mesoscopic_vehicle_on_a_junction_does_not_leap_back(load):
    road = load(van([300, 310, 320, 330, 100, 350, 360, 370], [10] * 8))
    assert (road.position_m("van", 4), road.info()["teleports"]) == ((330, 0), 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XML[:-30], "the XML is cut off, and its last whole step is at 2 s"),
        (XML[:40], "before its first whole step"),
        ('<gpx version="1.1"><trk/></gpx>', "GPX, which is not read; convert it to a table"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ("<routes/>", "SUMO's demand"),
        (XML.replace("<vehicle", "<person"), r"no vehicle positions: 2 person\(s\).*mobility\.persons"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_cause(load, content, message):
    for saved in (content, gzip.compress(content.encode())):
        with pytest.raises(InputFileError, match=message):
            load(saved)


def test_of_two_fixes_in_one_second_the_later_counts_if_they_are_close(load):
    road = load(log(range(5)) + "van,2,9.20025,48.1\n")
    assert road.position_m("van", 2) == pytest.approx(road.to_metres(9.20025, 48.1))
    assert "1 fix(es) share their time" in notes(road)
    with pytest.raises(InputFileError, match="elsewhere at the same time"):
        load(log(range(5)) + "van,2,9.21,48.1\n")


def test_a_mesoscopic_u_turn_is_no_leap(load):
    """Out to 460 and back. On the next junction, SUMO writes the start of the way back again."""
    xs = [260, 360, 460, 360, 460, 250, 150]
    held = [x for x, count in zip(xs, [8, 8, 8, 8, 2, 8, 8], strict=True) for _ in range(count)]
    road = load(van(held, [12.5] * len(held)))
    assert [road.position_m("van", t)[0] for t in (16, 24, 29, 34)] == [460, 360, 305, 250]
