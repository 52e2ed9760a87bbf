"""TR 37.885's drops and heights, and a platoon that follows by what it receives."""

import numpy as np
import pytest
from helpers import Scripted, record

from v2xmodels.apps import Follower
from v2xmodels.channels import Tr37885Highway
from v2xmodels.mobility import FixedPositions, Platoon, Tr37885Drop
from v2xstack import Heights, PluginError, Simulation, Stack


def lanes_of(**settings):
    """For each lane: its speed, its types and the gaps between bumpers."""
    drop = Tr37885Drop(length_m=200_000, **settings)
    drop.place(np.random.default_rng(1))
    (x_m, y_m, vx_mps, *_), types = drop.move(3.0), np.array(drop.types())
    for lane in range(6):
        order = (own := np.flatnonzero(y_m == 4 * lane + 2))[np.argsort(x_m[own])]
        half_m = np.where(types[order] == 3, 6.5, 2.5)
        yield vx_mps[order[0]], types[order], np.diff(x_m[order]) - half_m[1:] - half_m[:-1]


def test_gaps_are_exponential_with_a_floor_of_two_metres():
    """The mean of max(2, X), where X has the mean m, is 2 + m exp(-2 / m)."""
    lanes = list(lanes_of(option="B"))
    assert [round(speed * 3.6) for speed, *_ in lanes] == [80, 100, 140, -40, -30, -20]
    for speed_mps, _, gaps_m in lanes:
        mean_m = 2 * abs(speed_mps)
        assert gaps_m.min() == pytest.approx(2)
        assert gaps_m.mean() == pytest.approx(2 + mean_m * np.exp(-2 / mean_m), abs=3.5 * mean_m / gaps_m.size**0.5)
    types = np.concatenate([types for _, types, _ in lanes])
    assert np.bincount(types)[1:] / types.size == pytest.approx([0.2, 0.6, 0.2], abs=0.01)


def test_option_a_has_cars_and_option_c_platoons_of_six():
    assert {kind for _, types, _ in lanes_of() for kind in types} == {2}
    _, types, gaps_m = next(lanes_of(option="C"))
    is_truck = types == 3
    assert (is_truck.sum() % 6, is_truck.mean()) == (0, pytest.approx(1 / 3, abs=0.05))
    assert np.isclose(gaps_m[is_truck[1:] & is_truck[:-1]], 2).sum() >= is_truck.sum() * 5 / 6 - 1


class Crowd(Scripted):
    def __init__(self, x_m, heights):
        self.vehicles, self.given = [(x_m, 0, 0, 0, [(0, 9)])] * 50, heights

    def heights(self):
        return self.given


@pytest.mark.parametrize(
    ("antennas_m", "bodies_m", "mean_db"),
    [((3, 3), [1.6], 0), ((0.75, 1.6), [3], 9.04), ((0.75, 3), [1.6], 5.20), ((1.6, 1.6), [1, 3], 4.52)],
)
def test_blockage_follows_both_antennas_and_the_mix(antennas_m, bodies_m, mean_db):
    """The mean of max(0, Z) is m F(m/s) + s f(m/s): 9.04 dB for 9 and 4.5, and 5.20 for 5 and 4.

    At 400 m, 44.45 % of the links are blocked, and the others lose 32.4 + 52.04 + 15.42 = 99.86 dB.
    """
    sim = Simulation(channel=Tr37885Highway(shadowing_db=0), phy={"antenna_gain_dbi": 0}, medium={"exact": True})
    for x_m, antenna_m in zip((0, 400), antennas_m, strict=True):
        Stack().install(sim.add_vehicles(Crowd(x_m, Heights(antenna_m, bodies_m * (50 // len(bodies_m))))))
    links = record(sim, "link")
    sim.run(0.5)
    loss_db = {(each["node"], each["sender"]): 23 - each["power_dbm"] for each in links if each["distance_m"] > 1}
    assert np.mean(list(loss_db.values())) - 99.86 == pytest.approx(0.4445 * mean_db, abs=0.3 if mean_db else 0.01)


def drive(app, *, mute=False, until_s=12, **settings):
    sim = Simulation(channel="log-distance:shadowing_db=0", medium={"update_ms": 20})
    trucks = sim.add_vehicles(Platoon(vehicles=3, **settings))
    Stack("fixed:20", app=app).install(trucks)
    if mute:
        sim.schedule(1, trucks[0].switch_off)
    return sim.run(until_s), trucks


def test_followers_settle_at_their_time_gap_round_the_ring():
    result, trucks = drive(Follower(), until_s=30, brake_at_s=1, brake_to_mps=15, length_m=200)
    assert trucks.mobility.gaps_m() == pytest.approx([2 + 0.6 * 15] * 2, abs=0.05)
    assert 9 < trucks.mobility.smallest_gap_m < 11.05
    assert f"{trucks.mobility.smallest_gap_m:.2f} m" in result.notes[0]


def test_a_follower_acts_only_on_what_it_has_received():
    """Unwarned, the gap shrinks by half of 6 m/s2 times the square of the time that the leader has braked."""
    settings = {"brake_at_s": 2, "until_s": 4.01}
    assert drive(Follower(), mute=True, **settings)[1].mobility.smallest_gap_m == pytest.approx(17 - 12, abs=0.15)
    assert drive(Follower(control_ms=20), **settings)[1].mobility.smallest_gap_m > 14


def test_a_mobility_that_cannot_be_driven_says_so():
    Stack(app="follower").install((sim := Simulation()).add_vehicles(FixedPositions([0, 30], vx_mps=[9])))
    with pytest.raises(PluginError, match="'fixed-positions' lets nobody set a vehicle's speed"):
        sim.advance(1)
