"""How long a resource is held, and what that does to the age."""

import itertools

import numpy as np
import pytest
from helpers import Holds, at_once, line, pin, record
from scipy.stats import binom

from v2xmodels.apps import PeriodicBsm
from v2xmodels.rri import FixedRri
from v2xstack import MacSettings, Scenario, SettingError, Stack, V2xWarning


def held_packets(until_s, rri="fixed:10", **stack):
    """How many packets one sender put on each resource that it selected."""
    sim, nodes = line([0])
    Stack(rri, **stack).install(nodes)
    selected, sent = record(sim, "resource_selected"), record(sim, "packet_sent")
    sim.advance(until_s)
    generated_s = [packet["generated_s"] for packet in sent]
    return np.diff(np.searchsorted(generated_s, [selection["time_s"] - 1e-6 for selection in selected]))


@pytest.mark.parametrize("selector", ["energy-sps", "lookahead", "nr-mode2"])
@pytest.mark.parametrize(("counter", "expected"), [((2, 4), {2, 3, 4}), (3, {3})], ids=str)
def test_the_counter_setting_replaces_the_selectors(selector, counter, expected):
    assert set(held_packets(4, "fixed:20", selector=selector, mac=at_once(counter=counter))) == expected


def test_a_policy_sees_the_counter_setting_and_may_overrule_it():
    sim, nodes = line([0])
    Stack(mac=at_once(counter=(2, 4))).install(nodes)
    sim.advance(0.01)
    assert nodes[0].observe().counter_range(20) == (2, 4)
    assert set(held_packets(1, Holds(10, counter=7), mac=at_once(counter=1))) == {7}


class Unsteady(PeriodicBsm):
    def is_steady(self, rri_ms):
        return False


@pytest.mark.parametrize(
    "stack", [{}, {"app": Unsteady()}, {"rri": Holds(10, counter=1)}], ids=["at once", "by packet", "by the policy"]
)
def test_a_counter_of_1_holds_a_resource_for_a_geometric_run(stack):
    held = held_packets(40, mac=at_once(counter=1, keep_probability=0.6), **stack)
    shares = [np.mean(held == length) for length in (1, 2, 3, 4)]
    assert shares == pytest.approx([0.4, 0.24, 0.144, 0.0864], abs=0.035)  # 3 sigma of 1600 runs
    assert held.mean() == pytest.approx(2.5, rel=0.06)


def test_a_resource_that_is_always_kept_is_never_left():
    sim, nodes = line([0])
    with pytest.warns(V2xWarning, match=r"mac.keep_probability = 1 is above the standard's 0\.8"):
        Stack("fixed:2", mac=at_once(counter=1, keep_probability=1)).install(nodes)
    sent = record(sim, "packet_sent")
    sim.advance(5.001)
    assert len(sent) == 2500
    assert {later["slot"] - earlier["slot"] for earlier, later in itertools.pairwise(sent)} == {2}


def test_a_policy_that_never_keeps_has_runs_of_one():
    class Restless(FixedRri):
        may_keep = False

    with pytest.warns(V2xWarning, match="never keeps"):
        assert set(held_packets(1, Restless(10), mac=at_once(counter=1, keep_probability=0.8))) == {1}


@pytest.mark.parametrize(("announce_release", "periods_ms"), [(True, [20, 20, 0, 20]), (False, [20] * 4)])
def test_a_release_may_go_unannounced(announce_release, periods_ms):
    class Listener(FixedRri):
        uses_scis = True

    sim, nodes = line([0, 100])
    pin(nodes[:1], [5], rri="fixed:20", mac=at_once(counter=3, announce_release=announce_release))
    Stack(Listener()).install(nodes[1])
    sim.advance(0.07)
    assert nodes[1].observe().sensing.scis()["period_ms"].tolist() == periods_ms


@pytest.mark.parametrize(
    "settings",
    [{"counter": 0}, {"counter": (15, 5)}, {"counter": (1, 2, 3)}, {"counter": 2.5}, {"keep_probability": 1.01}],
    ids=str,
)
def test_impossible_persistence_is_refused(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        MacSettings(**settings)


@pytest.mark.parametrize(
    "settings",
    [{"mac": "aloha", "mac.counter": 1}, {"mac.scheduling": "dynamic", "mac.announce_release": False}],
    ids=str,
)
def test_persistence_without_reservations_is_warned_of(settings):
    with pytest.warns(V2xWarning, match="no effect"):
        Scenario(settings)


@pytest.mark.parametrize("selector", ["energy-sps", "nr-mode2:sensing_delay_slots=0"])
def test_a_free_share_of_0_raises_the_threshold_until_one_candidate_is_left(selector):
    """Slots 1 to 20 are all taken, each by a sender that is over 3 dB weaker than the one before."""
    sim, nodes = line([0, *(20 * 1.25 ** np.arange(20))], phy={"subchannels": 2, "power_dbm": 50})
    pin(nodes[1:], range(1, 21), rri=Holds(20))
    mac = MacSettings(min_free_share=0, threshold_dbm=-150, t1_slots=1, listen_ms=200, stagger_ms=0)
    Stack("fixed:20", selector, mac=mac).install(nodes[0])
    selected = record(sim, "resource_selected", nodes=[nodes[0].id])
    sim.advance(0.201)
    assert [(selection["candidates"], selection["slot"]) for selection in selected] == [(1, 220)]


def closed_form(nodes, resources, keep_probability):
    """Success, and mean age in RRIs, for a counter of 1: Rolich et al., Computer Networks 248, 110503, 2024."""
    move, users, idle = 1 - keep_probability, np.arange(1, nodes + 1), 0.5
    visits = np.linalg.inv(np.eye(nodes) - binom.pmf(users, users[:, None], keep_probability))
    for _ in range(100):
        weights = binom.pmf(users, nodes, move / (resources * idle)) @ visits
        idle = 1 / (1 + weights.sum())
    shares = idle * weights  # of the resources that have 1, 2, ... users
    success = resources * shares[0] / nodes
    free = resources - 1 - (nodes - 1) * shares[:-1].sum() / (users[:-1] @ shares[:-1])
    again = keep_probability + move * (1 - move / free) ** (nodes - 1)
    return success, 0.5 + (1 - success) ** 2 / (success * (1 - again))


@pytest.mark.slow
@pytest.mark.parametrize(("keep_probability", "duration_s"), [(0.2, 8), (0.8, 90)])
def test_geometric_persistence_has_the_age_of_the_closed_form(keep_probability, duration_s):
    settings = {"mac.counter": 1, "mac.keep_probability": keep_probability, "warmup_s": 3, "duration_s": 3 + duration_s}
    result = Scenario(settings, preset="collision-channel").run()
    success, age_rris = closed_form(195, 200, keep_probability)
    assert result.pdr == pytest.approx(success, rel=0.03)
    assert (result.aoi_ms - result.latency_ms) / 100 == pytest.approx(age_rris, rel=0.05)
