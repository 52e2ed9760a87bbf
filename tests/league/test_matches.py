"""What one run of the league measures and judges."""

import numpy as np
import pytest
from helpers import Holds, line

from v2xstack import App, Decision, Packet, RriPolicy, SettingError
from v2xstack.league import rules
from v2xstack.league.central import install_central_schedule, plan
from v2xstack.league.entries import Entry, entry_of
from v2xstack.league.match import play

ROAD = {"mobility.density_per_km": 30, "mobility.length_m": 800, "duration_s": 1.5, "warmup_s": 0.5}
SCENE = rules.Scene("", ROAD)


class Drawn(RriPolicy):
    def __init__(self, field: str, values: tuple[int, ...]):
        self.field, self.values = field, values

    def select(self, obs):
        return Decision(**{"rri_ms": 20, self.field: int(obs.rng.choice(self.values))})


@pytest.mark.filterwarnings("ignore:.*above the standard")
@pytest.mark.parametrize(
    ("given", "departures"),
    [
        ("fixed:70", ""),
        ("fresh-standard", ""),
        ("j3161", ""),
        ({"rri": "fixed:20", "selector": "nr-mode2", "mac.keep_probability": 0.8}, ""),
        (Drawn("rri_ms", range(20, 35)), ""),
        (Drawn("rri_ms", range(10, 60)), "periods"),
        (Holds(20, 5), "counter"),
        (Holds(5, 100), "counter"),  # the shortest of its range
        (Holds(5, 200), "counter"),  # the middle
        ({"rri": Holds(20, 1, 0.95)}, "counter keep"),
        (Drawn("threshold_dbm", (-90, -89)), "threshold"),
        ({"app.generation": "just-in-time"}, "just_in_time"),
        ("aloha", "own_mac"),
        ("two-hop", "own_selector extra_bytes"),
        ({"selector": "lookahead"}, "own_selector draw"),
        ("fresher", "own_mac just_in_time extra_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_departures_are_seen_in_what_the_fleet_did(given, departures):
    is_fast = isinstance(given, Holds) and given.decision.rri_ms == 5  # many counters, for the test of their spread
    numbers = play(1, entry_of(given), SCENE._replace(settings=ROAD | {"mobility.length_m": 2000} if is_fast else ROAD))
    assert [name[8:] for name in numbers if name.startswith("departs_") and numbers[name]] == departures.split()


def test_in_a_mixed_scene_only_the_entry_is_charged():
    """Two of five subchannels every 20 ms, beside bystanders at 100 ms, whose age is at least half of that."""
    numbers = play(1, entry_of("fixed:20"), SCENE._replace(is_mixed=True))
    assert numbers["airtime"] == pytest.approx(2 / 5 / 20, rel=0.02)
    assert numbers["aoi_ms"] < numbers["bystander_aoi_ms"] > 50


@pytest.mark.parametrize("name", rules.FULL.scenes)
def test_every_scene_takes_a_preset_and_the_central_schedule(name):
    scene = rules.FULL.scenes[name]
    scene = scene._replace(settings=scene.settings | {"duration_s": 0.3, "warmup_s": 0.2})
    assert play(1, entry_of("j3161"), scene)["airtime"] == pytest.approx(0.004, rel=0.35)
    assert play(1, Entry((), 2), scene)["departs_own_mac"]


class Terse(App):
    size_bytes = 100

    def generate(self, obs):
        return self.size_bytes and Packet(self.size_bytes)

    def interval_ms(self, obs):
        return 100


class Mute(Terse):
    size_bytes = None


@pytest.mark.parametrize(("app", "message"), [(Terse, "BSM of 100 bytes"), (Mute, "sent no BSM")])
def test_an_entry_cannot_win_by_saying_less(app, message):
    with pytest.raises(SettingError, match=message):
        play(1, entry_of(app), SCENE)


def test_the_plan_serves_the_longest_waiting_that_are_far_enough_apart():
    is_near = np.abs(np.arange(4)[:, None] - np.arange(4)) < 3  # only the ends may share a slot
    assert [np.flatnonzero(row).tolist() for row in plan(is_near, np.arange(4), 4)] == [[0, 3], [1], [2], [0, 3]]


@pytest.mark.parametrize(("ring_m", "period_ms"), [(None, 5), (5000, 10)])
def test_the_central_schedule_is_round_robin_within_its_reuse_distance(ring_m, period_ms):
    """Two clusters of five, at the two ends of what may be a ring. A BSM is 2 ms old when it arrives."""
    sim, nodes = line([*range(5), *range(4990, 4995)], warmup_s=1)
    install_central_schedule(nodes, 600, ring_m)
    result = sim.run(2)
    assert (result.pdr, result.aoi_ms) == (1, pytest.approx(2 + period_ms / 2))
