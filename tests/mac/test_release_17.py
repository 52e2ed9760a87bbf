"""Inter-UE coordination, partial sensing and random selection; and every cast type with every selector."""

import functools
import itertools

import numpy as np
import pytest
from helpers import AT_ONCE, Holds, Pinned, at_once, line, record

from v2xmodels.apps import PeriodicBsm
from v2xmodels.macs.resource_sets import ResourceSet
from v2xmodels.selectors import PartialSensing
from v2xstack import MacSettings, Packet, Scenario, SettingError, Stack, V2xWarning

PSFCH = {"psfch_period": 2, "packet_subchannels": 2}


class PinnedAtFirst(Pinned):
    """Then any candidate."""

    has_chosen = False

    def candidates(self, request):
        allowed, self.has_chosen = (
            np.ones(request.shape, bool) if self.has_chosen else super().candidates(request),
            True,
        )
        return allowed


def candidates_of(event):
    """As a set of (slot, subchannel)."""
    mask = np.unpackbits(np.frombuffer(bytes.fromhex(event["candidate_mask"]), np.uint8))[: event["resources"]]
    return {
        (event["window_slot"] + row, start) for row, start in np.argwhere(mask.reshape(-1, event["starts"])).tolist()
    }


@pytest.mark.parametrize(
    ("macs", "priorities", "moved"),
    [
        ("scheme2 scheme2 scheme2", (5, 5), [2]),  # the one that announced later
        ("scheme2 scheme2 scheme2", (6, 5), [0]),
        ("scheme2 scheme2 semi-persistent", (5, 5), [0]),
        ("scheme2 scheme2:rival_dbm=-100 scheme2", (5, 5), []),  # 260 m leave -111 dBm in a resource element
        ("scheme2 semi-persistent scheme2", (5, 5), []),
    ],
)
def test_a_node_between_two_hidden_ones_warns_one_of_their_conflict(macs, priorities, moved):
    """Slots 20, 70, 120 and 40, 80, 120. The warning ends with slot 116, the last with PSFCH that is 3 before."""
    sim, nodes = line([0, 260, 520], warmup_s=0, phy=PSFCH)
    Stack(app=None, mac=macs.split()[1]).install(nodes[1])
    for node, rri_ms, offset, priority in zip(nodes[::2], (50, 40), (20, 40), priorities, strict=True):
        parts = Holds(rri_ms), PinnedAtFirst(offset), PeriodicBsm(priority=priority), macs.split()[node.id]
        Stack(*parts, mac_settings=AT_ONCE).install(node)
    warned, replaced = record(sim, "conflict_indicated"), record(sim, "resource_replaced")
    sent = record(sim, "packet_sent")
    sim.run(0.16)
    assert [(each["node"], each["time_s"], each["slot"]) for each in warned] == [(node, 0.117, 120) for node in moved]
    assert [(each["node"], each["cause"], each["old_slot"]) for each in replaced] == [
        (n, "conflict", 120) for n in moved
    ]
    assert {each["node"] for each in sent if each["slot"] == 120} == {0, 2} - set(moved)


def test_a_destination_warns_of_a_slot_in_which_it_will_send_and_an_unbooked_reservation_ends():
    """The sender has slots 1, 51, 101, and books each a slot before. Its destination has 21, 61, 101."""
    sim, nodes = line([0, 50], warmup_s=0, phy=PSFCH)
    app = PeriodicBsm(destination=1, feedback="none", priority=1)
    Stack(Holds(50), PinnedAtFirst(1), app, "scheme2", mac_settings=AT_ONCE).install(nodes[0])
    Stack(Holds(40), Pinned(21, 1), mac="scheme2", mac_settings=AT_ONCE).install(nodes[1])
    warned, selected = record(sim, "conflict_indicated"), record(sim, "resource_selected", nodes=[0])
    sim.run(0.11)
    assert [(each["node"], each["slot"]) for each in warned] == [(0, 101)]
    assert [(each["time_s"], each["trigger"]) for each in selected] == [(0, "first_packet"), (0.1, "no_reservation")]


@pytest.mark.parametrize(("adviser_m", "is_heard"), [(250, True), (20, False)])
def test_a_non_preferred_set_takes_a_resource_and_helps_only_if_it_arrives(adviser_m, is_heard):
    """The hidden node has slot 40 of each 100, and the late one is 500 m from it."""
    sim, (hidden, adviser, late) = line([0, adviser_m, 500], warmup_s=0)
    Stack(Holds(100), Pinned(40), mac=AT_ONCE).install(hidden)
    Stack(app=None, mac="scheme1:interval_ms=100").install(adviser)
    settings = MacSettings(listen_ms=400, stagger_ms=0)
    Stack(Holds(100), "nr-mode2", mac="scheme1:non_preferred=false", mac_settings=settings).install(late)
    selected, sent = record(sim, "resource_selected", nodes=[2]), record(sim, "packet_sent", nodes=[1])
    narrowed = record(sim, "candidates_narrowed", nodes=[2], to_s=0.4)
    assert sim.run(0.45).flow("mac").packets_sent == len(sent) > 1
    assert {(each["flow"], each["size_bytes"], each["width"]) for each in sent} == {("mac", 13, 1)}
    assert {start for slot, start in candidates_of(selected[0]) if slot == 440} == (
        {2, 3} if is_heard else {0, 1, 2, 3}
    )
    assert [each["removed"] for each in narrowed] == [2] * is_heard


def test_a_set_has_the_bits_of_the_control_element():
    """6 bytes of headers; 49 bits, 93 bits and 533 bits."""
    assert [ResourceSet(False, np.zeros((count, 4), int)).size_bytes for count in (1, 2, 12)] == [13, 18, 73]


def test_sets_that_would_leave_too_few_candidates_are_ignored():
    sim, (busy, adviser, late) = line([0, 250, 500], warmup_s=0, phy={"subchannels": 2})
    Stack(Holds(2), Pinned(1), mac=AT_ONCE).install(busy)
    Stack(app=None, mac="scheme1:interval_ms=20").install(adviser)
    selected = record(sim, "resource_selected", nodes=[2])
    # An odd period meets a reservation of 2 ms from every slot.
    Stack(Holds(25), "nr-mode2", mac="scheme1:non_preferred=false", mac_settings={"listen_ms": 200}).install(late)
    assert sim.run(0.35).flow("mac").received > 0
    assert selected[0]["candidates"] == selected[0]["resources"]


def test_a_unicast_draws_from_what_its_destination_prefers():
    """The destination hears a hidden node in every even slot. The sender does not."""
    sim, (_, destination, sender, *hidden) = line([0, 250, 500] + [50] * 10, warmup_s=0)
    Stack(app=None).install(sim.nodes[0])
    for index, node in enumerate(hidden, start=1):
        Stack(Holds(20), Pinned(2 * index), PeriodicBsm(size_bytes=650), AT_ONCE).install(node)
    mac = "scheme1:non_preferred=false,valid_ms=300"
    Stack(selector="nr-mode2", app=None, mac=mac).install(destination)
    Stack(Holds(20, 3), "nr-mode2:reevaluation=false", PeriodicBsm(destination=1), mac).install(sender)
    selected, narrowed = record(sim, "resource_selected", nodes=[2]), record(sim, "candidates_narrowed")
    sent = record(sim, "packet_sent", nodes=[1, 2])
    sim.run(2)
    assert {(each["node"], each["size_bytes"]) for each in sent if each["flow"] == "mac"} == {(2, 13), (1, 73)}
    advised_s = {each["time_s"] for each in narrowed if each["flow"] == "bsm" and each["preferred"]}
    drawn = {(each["time_s"] in advised_s, each["slot"] % 2) for each in selected if each["flow"] == "bsm"}
    assert (drawn, len(advised_s) >= 10) == ({(True, 1), (False, 0), (False, 1)}, True)


def test_a_preferred_set_costs_no_packet_and_no_copy():
    sim, nodes = line([0, 50], warmup_s=0)
    Stack(selector="nr-mode2", app=None, mac="scheme1:most_resources=2", mac_settings={"transmissions": 3}).install(
        nodes
    )
    for at_s in np.repeat(np.arange(0.1, 1, 0.1), 3):
        sim.schedule(at_s, lambda: nodes[0].send(Packet(100, 60, destination=1), "data"))
    narrowed = record(sim, "candidates_narrowed")
    data = sim.run(1.1).flow("data")
    assert (data.packets_sent, data.transmissions, len(narrowed) > 5) == (27, 81, True)


def test_a_non_preferred_set_counts_among_the_few_candidates_of_partial_sensing():
    sim, (hidden, adviser, late) = line([0, 250, 500], warmup_s=0)
    Stack(Holds(100), Pinned(10), mac=AT_ONCE).install(hidden)
    Stack(app=None, mac="scheme1:interval_ms=100").install(adviser)
    settings = MacSettings(listen_ms=400, stagger_ms=0)
    Stack(Holds(100), "nr-partial", mac="scheme1:non_preferred=false", mac_settings=settings).install(late)
    narrowed = record(sim, "candidates_narrowed")
    sim.run(0.45)
    assert [(each["candidates"], each["removed"]) for each in narrowed] == [(16 * 4, 2)]


def test_each_packet_has_its_own_candidates_under_partial_sensing():
    sim, (node,) = line([0], warmup_s=0)
    Stack(selector="nr-partial", app=None).install(node)
    for at_ms, budget_ms in ((10, 90), (12, 10), (30, 80)):
        sim.schedule(at_ms / 1000, functools.partial(node.send, Packet(100, budget_ms), "data"))
    selected, replaced = record(sim, "resource_selected"), record(sim, "resource_replaced")
    sim.run(0.2)
    assert [min(candidates_of(each))[0] for each in selected] == [41, 15, 61]
    assert [each for each in replaced if each["old_slot"] < 61] == []


def pedestrian(selector, others=(), **mac):
    """It selects in slot 300. The others are reservations, as (RRI, first slot)."""
    sim, (walker, *cars) = line([0] + [50] * len(others), warmup_s=0)
    Stack(Holds(100), selector, mac={"listen_ms": 300, "stagger_ms": 0, **mac}).install(walker)
    for car, (rri_ms, slot) in zip(cars, others, strict=True):
        Stack(Holds(rri_ms), Pinned(slot), mac=AT_ONCE).install(car)
    selected = record(sim, "resource_selected", nodes=[0])
    return sim.run(0.4), selected[0]


def test_partial_sensing_knows_only_what_it_listened_to():
    """Candidates 303 to 310. It listens from 272 to 299, and from 203 to 210."""
    selector = PartialSensing(candidate_slots=8, sensed_periods_ms=[100], reevaluation=False)
    result, selected = pedestrian(selector, [(100, 4), (20, 6), (50, 8)])  # heard in 204 and 286; 258 is missed
    assert candidates_of(selected) == set(itertools.product(range(303, 311), range(4))) - {
        *itertools.product((304, 306), (0, 1))
    }
    walker, car = result.nodes[:2]
    assert [walker[f"slots_{name}"] for name in ("sending", "sensing", "asleep")] == [1, 28 + 8, 400 - 37]
    assert [car[f"slots_{name}"] for name in ("sending", "sensing", "asleep")] == [4, 396, 0]


def test_an_aperiodic_packet_waits_for_the_contiguous_part():
    """It cannot have listened before slot 300. Until 4 slots before its first candidate, that is 28."""
    result, selected = pedestrian(PartialSensing(candidate_slots=8, reevaluation=False), scheduling="dynamic")
    assert ({slot for slot, _ in candidates_of(selected)}, result.slots_sensing) == (set(range(331, 339)), 28)


def test_reevaluation_makes_the_choice_of_an_aperiodic_packet():
    """Its candidates are 31 to 38 slots after each packet, and others have two of them."""
    sim, (walker, *cars) = line([0, 50, 50], warmup_s=0, phy={"subchannels": 2})
    Stack(
        Holds(100),
        PartialSensing(candidate_slots=8, periods_ms=[90]),
        "periodic:period_ms=100",
        at_once(scheduling="dynamic"),
    ).install(walker)
    for car, slot in zip(cars, (3, 5), strict=True):
        Stack(Holds(10), Pinned(slot), mac=AT_ONCE).install(car)
    sent, replaced = record(sim, "packet_sent", nodes=[0]), record(sim, "resource_replaced")
    sim.run(4)
    assert {each["old_slot"] % 100 for each in replaced} == {33, 35}
    assert {each["slot"] % 100 for each in sent} == {31, 32, 34, 36, 37, 38}


def test_random_selection_senses_nothing_and_reserves_as_usual():
    result, selected = pedestrian("nr-random", [(100, 4)])
    assert (selected["candidates"], selected["rri_ms"]) == (selected["resources"], 100)
    assert [result.nodes[0][f"slots_{name}"] for name in ("sending", "sensing", "asleep")] == [1, 0, 399]
    with pytest.warns(V2xWarning, match="preemption has no effect without sensing"):
        Stack(selector="nr-random:thresholds_dbm=none,preemption=true").install(line([0])[1])
    with pytest.raises(SettingError, match="among periods_ms"):
        PartialSensing(sensed_periods_ms=[33])


CASTS = {
    "broadcast": {},
    "unicast": {"destination": 0},
    "groupcast": {"destination": [0, 1, 2]},
    "nack-only": {"feedback": "nack", "range_m": 100},
}


@pytest.mark.parametrize("spacing_khz", [15, 30, 60])
@pytest.mark.parametrize(
    "selector", ["energy-sps", "random", "lookahead", "lte-mode4", "nr-mode2", "nr-partial", "nr-random"]
)
@pytest.mark.parametrize("cast", CASTS)
def test_every_cast_type_runs_with_every_selector_and_numerology(cast, selector, spacing_khz):
    phy = {"spacing_khz": spacing_khz, "bandwidth_mhz": 40, "psfch_period": 2, "combining": "chase"}
    mac = {"model": ["semi-persistent", "scheme1", "scheme2"][len(cast) % 3], "transmissions": 2, "listen_ms": 10}
    settings = {
        "mobility": "fixed-positions:[0,30,60]",
        "selector": selector,
        "app": CASTS[cast],
        "phy": phy,
        "mac": mac,
    }
    if selector == "lte-mode4" and spacing_khz > 15:
        with pytest.warns(V2xWarning, match="LTE"):
            scenario = Scenario(settings | {"duration_s": 0.5, "warmup_s": 0})
    else:
        scenario = Scenario(settings | {"duration_s": 0.5, "warmup_s": 0})
    answers = record(sim := scenario.build(), "feedback")
    result = sim.run(0.5)
    assert (result.pdr > 0.8, any(each["is_success"] for each in answers)) == (True, cast != "broadcast")
