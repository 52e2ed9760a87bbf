"""The line of sight against shapely, and what a channel is told of it."""

import numpy as np
import pytest
import shapely
from helpers import Scripted, record

from v2xmodels.channels import Tr37885Urban
from v2xmodels.mobility import FixedPositions
from v2xstack import SettingError, Simulation, Stack, V2xWarning
from v2xstack.medium.links import sight
from v2xstack.medium.links.topology import Pairs

BLOCK = [(20, 10), (80, 10), (80, 90), (20, 90)]


def all_pairs(count):
    first, second = (np.append(each, 0).astype(np.uint32) for each in np.triu_indices(count, 1))
    return Pairs(first, second, first, first, first)


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_shapely_as_the_ends_move(seed):
    """Odd seeds keep to whole metres, so that lines often touch a corner or run along a wall."""
    rng, size_m = np.random.default_rng(seed), [600, 60, 3000][seed % 3]
    snap = np.round if seed % 2 else np.asarray
    outlines = [
        snap(rng.uniform(0, size_m, 2) + rng.normal(0, size_m / 60, (rng.integers(2, 7), 2))) for _ in range(40)
    ]
    outlines += [snap(rng.uniform(0, size_m, 2)) + np.array(BLOCK) // 10 for _ in range(10)]
    outlines = [each for each in outlines if np.ptp(each, axis=0).any()]  # shapely has no line of one point
    walls = shapely.MultiLineString([[*each, each[0]] for each in outlines])
    index, pairs = sight.Sight(outlines), all_pairs(40)
    places_m, seen = snap(rng.uniform(-0.2 * size_m, 1.2 * size_m, (40, 2))), []
    for _ in range(6):
        places_m = places_m + snap(rng.normal(0, 3, (40, 2))) * (rng.random((40, 1)) < 0.6)
        places_m[1, 0], places_m[2, 1] = places_m[0]  # an upright line, and a level one
        lines = shapely.linestrings(np.stack([places_m[pairs.first[:-1]], places_m[pairs.second[:-1]]], axis=1))
        has_length = shapely.length(lines) > 0
        seen += [are_clear := index.are_clear(pairs, places_m)]
        assert (are_clear == ~shapely.intersects(lines, walls))[has_length].all()
    assert 0.05 < np.mean(seen) < 0.95


def test_a_pair_keeps_its_state_until_an_end_moves():
    index, pairs, places_m = (
        sight.Sight([np.array(BLOCK, float)]),
        all_pairs(3),
        np.array([(0.0, 50), (99, 50), (99, 60)]),
    )
    assert index.are_clear(pairs, places_m).tolist() == [False, False, True]
    index._grid.walls[:] += 1000  # only a pair that looks again can notice
    assert index.are_clear(pairs, places_m + np.array([(0, 0), (0, 0), (0, 1)])).tolist() == [False, True, True]


@pytest.mark.parametrize("origin_m", [(0, 0), (690_000, 5_330_000)])
def test_a_wall_switches_the_urban_channel_to_nlos(origin_m):
    """At 100 m and 5.9 GHz the loss is 38.77 + 33.4 + 14.03 = 86.20 dB in sight, else 36.85 + 60 + 14.57 = 111.42."""
    sim = Simulation(channel=Tr37885Urban(shadowing_db=0, blocker_height_m=0), phy={"antenna_gain_dbi": 0})
    x_m, y_m = origin_m
    Stack().install(sim.add_vehicles(Scripted([(x_m + east_m, y_m, 0, 10, [(0, 9)]) for east_m in (0, 100)])))
    sim.add_buildings([np.add(BLOCK, origin_m)])
    links = record(sim, "link")
    sim.run(2)
    assert {(each["time_s"] > 1, round(23 - each["power_dbm"], 2)) for each in links} == {(False, 86.2), (True, 111.42)}


def test_buildings_that_cannot_work_are_told_of():
    sim = Simulation(channel="log-distance")
    Stack().install(sim.add_vehicles(FixedPositions([0, 100])))
    with pytest.raises(SettingError, match="list of outlines"):
        sim.add_buildings(BLOCK)
    sim.add_buildings([BLOCK])
    with pytest.warns(V2xWarning, match="takes no notice of the buildings"):
        sim.advance(0.1)
    Stack().install((sim := Simulation()).add_vehicles("highway:density_per_km=2"))
    sim.add_buildings([BLOCK])
    with pytest.raises(SettingError, match="road that wraps"):
        sim.advance(0.1)
