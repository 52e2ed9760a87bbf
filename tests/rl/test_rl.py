"""The PettingZoo environment."""

import numpy as np
import pytest
from helpers import Pinned, Scripted, record
from pettingzoo.test import parallel_api_test, parallel_seed_test

from v2xstack import Mobility, Positions, Scenario, SettingError, V2xError
from v2xstack.rl import FEATURES, Actions, RriEnv

SMALL = Scenario({"mobility.length_m": 200, "mobility.density_per_km": 30, "duration_s": 3})


def test_pettingzoos_own_tests_pass():
    parallel_api_test(RriEnv(SMALL), num_cycles=10)
    parallel_seed_test(lambda: RriEnv(SMALL))


def episode(env, seed=None):
    env.reset(seed)
    steps = []
    while env.agents:
        steps.append(env.step(dict.fromkeys(env.agents, 0)))
    return steps


def test_a_constant_action_is_the_fixed_policy_and_resets_repeat():
    env = RriEnv(SMALL, rris_ms=[30, 60])
    rewards = [[step[1]["vehicle_0"] for step in episode(env, seed)] for seed in (4, None, 5, 4)]
    assert rewards[0] == rewards[3] != rewards[1] == rewards[2]
    fixed = SMALL.with_settings({"rri": "fixed:30", "seed": 4, "warmup_s": 2}).run()
    assert rewards[0][-1] == pytest.approx(-fixed.aoi_ms / 100)


@pytest.mark.parametrize(
    ("reward", "expected"), [("own", -0.36), ("local", -0.36), (lambda feedback: feedback.own.packets_sent, 20)]
)
def test_rewards_and_observations_by_hand(reward, expected):
    """Sent after 10 ms every 50 ms: a mean age of 36 ms. The third vehicle has left."""
    road = Scripted([(0, 0, 30, 0, [(0, 9)]), (100, 0, 30, 0, [(0, 9)]), (9000, 0, 0, 0, [(0, 1)])])
    env = RriEnv(Scenario({"mobility": road, "selector": Pinned(10), "duration_s": 4}), rris_ms=[50], reward=reward)
    seen, rewards, terminated, truncated, _ = episode(env)[-1]
    assert (rewards["vehicle_0"], rewards["vehicle_2"]) == (pytest.approx(expected), 0)
    assert seen["vehicle_0"] == pytest.approx([1, 0.01, 0.36, 2 / 245, 0.5, 0.5, 0.97, 1])
    assert seen["vehicle_2"].tolist() == [0] * len(FEATURES)
    assert (set(terminated.values()), set(truncated.values())) == ({False}, {True})


def test_mistakes_are_refused():
    for options in ({"rris_ms": [150]}, {"rris_ms": []}, {"step_s": 0}, {"reward": "flet"}):
        with pytest.raises(SettingError):
            RriEnv(SMALL, **options)
    env = RriEnv(SMALL)
    with pytest.raises(V2xError, match="reset"):
        env.step({})
    env.reset()
    with pytest.raises(SettingError, match="no action"):
        env.step({"vehicle_0": -1})


class Drawn(Mobility):
    """Up to four parked vehicles, with ids out of nine."""

    def place(self, rng):
        self.ids = rng.permutation(9)[: rng.integers(5)].tolist()
        return self.ids

    def move(self, time_s):
        return Positions(20.0 * np.arange(len(self.ids)))


DRAWN = Scenario({"mobility": Drawn, "duration_s": 2})


@pytest.mark.filterwarnings("error:.*agent")
@pytest.mark.parametrize("max_vehicles", [None, 4])
def test_a_fleet_that_depends_on_the_seed_keeps_pettingzoos_rules(max_vehicles):
    env, sizes, spaces = RriEnv(DRAWN, max_vehicles=max_vehicles), set(), {}
    for seed in range(20):
        seen, infos = env.reset(seed)
        ids = [node.id for node in env.simulation.nodes]
        names = [f"vehicle_{name}" for name in (range(4) if max_vehicles else ids)]
        assert env.agents == env.possible_agents == list(seen) == list(infos) == list(env.action_spaces) == names
        assert sum(each[0] for each in seen.values()) == len(ids)
        assert all(spaces.setdefault(agent, env.action_space(agent)) is env.action_space(agent) for agent in names)
        while env.agents:
            assert all(list(part) == names for part in env.step(dict.fromkeys(names, 0)))
        sizes.add(len(ids))
    assert sizes == {0, 1, 2, 3, 4}
    parallel_api_test(RriEnv(DRAWN, max_vehicles=max_vehicles), num_cycles=5)


def test_a_fleet_beyond_max_vehicles_is_refused():
    with pytest.raises(SettingError, match="max_vehicles = 5, but seed 1 places 6"):
        RriEnv(SMALL, max_vehicles=5)


def test_a_group_obeys_its_actions_and_may_not_have_a_policy_of_its_own():
    grouped = SMALL.with_settings({"groups.quiet.share": 0.5, "groups.quiet.power_dbm": 10})
    episode(env := RriEnv(grouped, rris_ms=[30]))
    assert env.simulation.run(until_s=3.1).watched["quiet"].mean_rri_ms == 30
    with pytest.raises(SettingError, match=r"groups\.quiet\.rri: every node is an agent"):
        RriEnv(grouped.with_settings({"groups.quiet.rri": "fixed:20"}))


def test_an_action_can_choose_power_mcs_counter_and_keep_probability():
    more = {"powers_dbm": [10, 20], "mcs_indices": [4, 7, 13], "counters": [3, 7], "keep_probabilities": [0, 1]}
    parallel_api_test(RriEnv(SMALL, **more), num_cycles=3)
    env = RriEnv(SMALL, rris_ms=[30, 60], **more)
    assert env.action_space("vehicle_0").nvec.tolist() == [2, 2, 3, 2, 2]
    env.reset()
    events = record(env.simulation, "packet_sent", "resource_selected", "resource_kept")
    env.step({"vehicle_0": np.array([1, 0, 2, 1, 0]), "vehicle_1": [0, 1, 0, 0, 1]})

    def seen(node, event, *fields):
        return {
            tuple(each[name] for name in fields) for each in events if (each["node"], each["event"]) == (node, event)
        }

    sent = [seen(node, "packet_sent", "rri_ms", "power_dbm", "mcs") for node in range(3)]
    assert sent == [{(60, 10, 13)}, {(30, 20, 4)}, {(100, 23, 7)}]
    assert [seen(node, "resource_selected", "counter") for node in (0, 1)] == [{(7,)}, {(3,)}]
    assert [seen(node, "resource_kept", "counter") for node in (0, 1)] == [set(), {(3,)}]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"powers_dbm": [26]}, "limit of 23"),
        ({"mcs_indices": [0]}, "fits no allocation"),
        ({"counters": [0]}, "counters = .0."),
        ({"keep_probabilities": []}, "at least one"),
    ],
)
def test_choices_that_the_radio_cannot_follow_are_refused_at_once(options, message):
    with pytest.raises(SettingError, match=message):
        RriEnv(SMALL, **options)


@pytest.mark.parametrize("action", [0, [0], [0, 2], [0, -1], [0.5, 0], "01", None])
def test_an_action_needs_an_index_for_each_choice(action):
    with pytest.raises(SettingError, match="give 0 to 0 for rri_ms, 0 to 1 for counter"):
        Actions([50], counters=[1, 2]).decision(action)
