"""TS 38.214 8.1.4 and TS 38.321 5.22.1, clause by clause, and LTE Mode 4."""

import collections
import itertools
import math
import warnings

import numpy as np
import pytest
from helpers import Holds, Timetable, at_once, line, pin, record
from hypothesis import given, settings
from hypothesis import strategies as st

from v2xmodels.apps import PeriodicBsm
from v2xmodels.selectors import LteMode4, NrMode2
from v2xmodels.selectors.exclusion import Window, candidate_set
from v2xstack import (
    Candidates,
    Decision,
    MacSettings,
    Packet,
    PhySettings,
    ResourceSelector,
    RriPolicy,
    Scenario,
    SettingError,
    Stack,
    V2xWarning,
)
from v2xstack.core import registry
from v2xstack.medium.state import SCI

NOW = 1000
Sci = collections.namedtuple(
    "Sci", "slot subchannel width period_ms margin_db next_gap next_subchannel priority", defaults=(10, 0, 0, 5)
)


def window(slots=20, starts=1, width=1, period=0, repeats=1, share=0.2):
    return Window(NOW, NOW + 1, slots, starts, 1, width, period, repeats, float(slots), share)


def find(win, scis=(), own=(), pool=(100,), preempting_below=0):
    table = np.zeros(len(scis), SCI)
    for name in set(Sci._fields) - {"margin_db"}:
        table[name] = [getattr(sci, name) for sci in scis]
    margins = np.array([10 ** (sci.margin_db / 10) for sci in scis], float)
    periods = np.array([(period, period) for period in pool], np.int64)
    return candidate_set(
        win, table, table["period_ms"].astype(np.int64), margins, np.array(own, np.int64), periods, preempting_below
    )


def removed(*arguments, **keywords):
    """The (slots ahead, start) of the excluded candidates."""
    return [(row + 1, start) for row, start in np.argwhere(~find(*arguments, **keywords).allowed).tolist()]


def test_step_6_removes_every_overlapping_run():
    assert removed(window(starts=4, width=2), [Sci(905, 2, 1, 100)]) == [(5, 1), (5, 2)]


def test_step_6_needs_an_rsrp_strictly_above_the_threshold():
    assert [removed(window(), [Sci(905, 0, 1, 100, margin_db)]) for margin_db in (0, 0.01)] == [[], [(5, 0)]]


def test_q_repeats_a_short_period_only_from_its_newest_sci():
    assert removed(window(), [Sci(995, 0, 1, 7)]) == [(2, 0), (9, 0), (16, 0)]
    assert removed(window(), [Sci(993, 0, 1, 7)]) == [(7, 0), (14, 0)]
    assert removed(window(), [Sci(992, 0, 1, 7)]) == []


def test_c_resel_projects_the_own_reservation():
    assert [removed(window(period=20, repeats=repeats), [Sci(965, 0, 1, 100)]) for repeats in (3, 4)] == [[], [(5, 0)]]


def test_an_aperiodic_sci_blocks_its_retransmission():
    assert removed(window(starts=3), [Sci(995, 0, 1, 0, next_gap=9, next_subchannel=2)]) == [(4, 2)]


def test_a_retransmissions_sci_blocks_the_next_period_of_the_first_copy():
    assert removed(window(starts=3), [Sci(915, 0, 1, 100, next_gap=-9, next_subchannel=2)]) == [(6, 2), (15, 0)]


def test_step_5_tries_every_period_of_the_pool_and_5a_undoes_it_whole():
    assert removed(window(100, starts=2), own=[990], pool=(40, 100)) == [(t, s) for t in (30, 70, 90) for s in (0, 1)]
    assert removed(window(), own=range(901, 917)) == [(t, 0) for t in range(1, 17)]
    assert removed(window(), own=range(901, 918)) == []


def test_step_7_keeps_all_that_the_last_step_frees():
    found = find(window(share=0.35), [Sci(901 + i, 0, 1, 100, 5 if i < 12 else 7) for i in range(20)])
    assert (found.steps, found.allowed.sum()) == (2, 12)


def test_preemption_needs_a_higher_priority_above_the_final_threshold():
    scis = [
        Sci(901, 0, 1, 100, 20, priority=2),
        Sci(902, 0, 1, 100, 20, priority=3),
        Sci(903, 0, 1, 100, 1, priority=1),
    ]
    scis += [Sci(slot, 0, 1, 100, 2) for slot in range(904, 921)]
    assert np.flatnonzero(find(window(), scis, preempting_below=3).preempted).tolist() == [0]


def by_the_letter(win, scis, own, pool):
    """The steps as sets of cells, with no short cut."""

    def hits(y, x, heard, slot, period, cells):
        is_recent = 0 < period < win.scale_ms and NOW - heard <= period
        most = math.ceil(win.scale_ms / period) if is_recent else 1
        theirs, ours = {slot + q * period for q in range(most + 1)}, {y + j * win.period for j in range(win.repeats)}
        return theirs & ours and set(cells) & set(range(x, x + win.width))

    everything = set(itertools.product(range(NOW + 1, NOW + 1 + win.slots), range(win.starts)))
    for steps in itertools.count():
        left = {c for c in everything if not any(hits(*c, m, m, period, range(9)) for m in own for period in pool)}
        left = everything if 100 * len(left) < round(100 * win.min_share) * len(everything) else left
        for sci in (sci for sci in scis if sci.margin_db > 3 * steps):
            for gap, first in {
                (0, sci.subchannel),
                (sci.next_gap, sci.next_subchannel if sci.next_gap else sci.subchannel),
            }:
                left = {
                    c
                    for c in left
                    if not hits(*c, sci.slot, sci.slot + gap, sci.period_ms, range(first, first + sci.width))
                }
        if 100 * len(left) >= round(100 * win.min_share) * len(everything):
            return left, steps


periods = st.sampled_from([2, 3, 7, 10, 20, 50])
past = st.integers(NOW - 60, NOW - 1)
some_scis = st.builds(
    Sci,
    past,
    st.integers(0, 2),
    st.integers(1, 2),
    periods | st.just(0),
    st.sampled_from([-1, 1, 4, 11]),
    st.integers(-15, 31),
    st.integers(0, 2),
    st.just(5),
)
windows = st.builds(
    window,
    st.integers(1, 20),
    st.integers(1, 3),
    st.integers(1, 2),
    periods | st.just(0),
    st.integers(1, 6),
    st.sampled_from([0.2, 0.35, 0.5]),
)


@settings(max_examples=200)
@given(windows, st.lists(some_scis, max_size=25), st.lists(past, max_size=4), st.lists(periods, min_size=1, max_size=3))
def test_the_candidate_set_equals_a_literal_reading(win, scis, own, pool):
    found = find(win, scis, own, pool)
    assert ({(NOW + 1 + y, x) for y, x in np.argwhere(found.allowed).tolist()}, found.steps) == by_the_letter(
        win, scis, own, pool
    )


def first_selection(selector, *, at_ms=150, priority=5, mac=None, offset=70, theirs=5):
    """A listener selects at `at_ms`, after a sender 100 m away has sent in slot `offset` on subchannels 0 and 1."""
    sim, nodes = line([0, 100])
    pin(nodes[:1], [offset], rri=Holds(100), app=PeriodicBsm(priority=theirs))
    Stack(
        "fixed:100", selector, PeriodicBsm(priority=priority), MacSettings(listen_ms=at_ms, stagger_ms=0, **mac or {})
    ).install(nodes[1])
    selections = record(sim, "resource_selected", nodes=[1])
    sim.advance(at_ms / 1000 + 0.001)
    return selections[0]


@pytest.mark.parametrize(("threshold_dbm", "lost"), [(-94.8, 0), (-94.9, 2)])
def test_rsrp_is_per_resource_element(threshold_dbm, lost):
    """-71.06 dBm over 240 elements is -94.86 dBm. The window is slots 3 to 100, with 4 starts."""
    selection = first_selection("nr-mode2", mac={"threshold_dbm": threshold_dbm})
    assert (selection["resources"], selection["candidates"]) == (392, 392 - lost)


@pytest.mark.parametrize(("at_ms", "lost"), [(71, 0), (72, 2)])
def test_sensing_ends_t_proc_0_before_the_selection(at_ms, lost):
    assert first_selection("nr-mode2", at_ms=at_ms)["candidates"] == 392 - lost


@pytest.mark.parametrize(("priority", "theirs", "lost"), [(2, 7, 0), (7, 2, 2)])
def test_thresholds_go_by_both_priorities(priority, theirs, lost):
    thresholds_dbm = [-110] * 64
    thresholds_dbm[7 + 8 * (2 - 1) - 1] = -60
    assert (
        first_selection(NrMode2(thresholds_dbm=thresholds_dbm), priority=priority, theirs=theirs)["candidates"]
        == 392 - lost
    )


@pytest.mark.parametrize(
    ("rri_ms", "counters"), [(10, (25, 75)), (30, (20, 60)), (50, (10, 30)), (99, (10, 30)), (500, (5, 15))]
)
def test_the_counter_of_ts_38_321(rri_ms, counters):
    assert NrMode2().counter_range(rri_ms) == counters


def test_an_rri_is_rounded_to_the_pool_or_lifted_with_a_warning():
    short = {"duration_s": 0.5, "mobility.density_per_km": 2, "rri": "fixed:35"}
    with pytest.warns(V2xWarning, match="no 35 ms period; using 40"):
        assert Scenario(short | {"selector": "nr-mode2"}).run().mean_rri_ms == 40
    with pytest.warns(V2xWarning, match="no standard pool"):
        assert Scenario(short | {"selector": "nr-mode2:any_period=true"}).run().mean_rri_ms == 35


@pytest.mark.parametrize(
    "settings",
    [
        {"selector": "nr-mode2", "selector.periods_ms": list(range(1, 17))},
        {"selector": "nr-mode2:periods_ms=[150]"},
        {"selector": "nr-mode2:thresholds_dbm=[-90,-90]"},
        {"selector": "nr-mode2", "mac.t1_slots": 4},
        {"selector": "nr-mode2", "mac.sensing_window_ms": 500},
        {"selector": "lte-mode4", "mac.transmissions": 3},
        {"selector": "lte-mode4:periods_ms=[30]"},
    ],
)
def test_what_the_standard_forbids_is_refused(settings):
    with pytest.raises(SettingError):
        Scenario(settings)


class Watched(NrMode2):
    """Notes the slot of every look at the channel."""

    looks = ()

    def candidates(self, request):
        self.looks += (request.sensing.now_slot,)
        return super().candidates(request)


def contest(selector, *, other_starts_ms, priority, seed=1):
    """Node 1 selects at t = 0 in a pool of one resource a slot. Later, node 0 reserves the slot that it drew."""
    sim, nodes = line([0, 100], phy=PhySettings(subchannels=2), seed=seed)
    Stack(Holds(100), selector, mac=at_once()).install(nodes[1])
    Stack(app=Timetable({}), mac=at_once()).install(nodes[0])
    events = record(sim, "resource_selected", "resource_replaced", "packet_sent", nodes=[1])
    sim.advance(0.001)
    slot = events[0]["slot"]
    assert slot > 30, "choose another seed"
    # A period of 20 ms, first sent 20 ms before the contested slot.
    target = slot + other_starts_ms
    pin(nodes[:1], [1], rri=Holds(20), app=Timetable({target - 21: Packet(priority=priority)}))
    sim.advance(0.35)
    replaced = [
        (round(e["time_s"] * 1000), e["cause"], e["old_slot"]) for e in events if e["event"] == "resource_replaced"
    ]
    return slot, replaced, [event["slot"] for event in events if event["event"] == "packet_sent"]


def test_reevaluation_moves_an_unannounced_resource_t3_before_it():
    slot, replaced, sent = contest(NrMode2(), other_starts_ms=0, priority=8)
    assert replaced[0] == (slot - 3, "reevaluation", slot)
    assert slot < sent[0] <= 100
    assert sent[1] == sent[0] + 100
    assert contest(NrMode2(reevaluation=False), other_starts_ms=0, priority=8)[1:] == (
        [],
        [slot, slot + 100, slot + 200],
    )


@pytest.mark.parametrize(
    ("options", "priority", "gives_way"),
    [
        ({}, 1, False),
        ({"preemption": True}, 4, True),
        ({"preemption": True}, 5, False),
        ({"preemption": True, "preemption_priority": 4}, 4, False),
    ],
)
def test_preemption_moves_an_announced_resource(options, priority, gives_way):
    slot, replaced, sent = contest(NrMode2(**options), other_starts_ms=100, priority=priority)
    assert replaced == [(slot + 97, "preemption", slot + 100)] * gives_way
    assert (slot + 100 in sent) != gives_way


class Steered(ResourceSelector):
    """Allows the slots that `script` has for now, and calls all others pre-empted where `claims` has now."""

    def __init__(self, script, claims):
        self.script, self.claims = script, claims

    def candidates(self, request):
        now, allowed = request.sensing.now_slot, np.zeros(request.shape, bool)
        slots = self.script[max(start for start in self.script if start <= now)]
        allowed[:, 0] = np.isin(request.first_slot + np.arange(len(allowed)), slots)
        return Candidates(allowed, None, ~allowed & (now in self.claims))

    def reevaluation_slots(self, slots_per_ms):
        return 3

    def preemption_slots(self, slots_per_ms, priority):
        return 3


@pytest.mark.parametrize(
    ("copies", "script", "claimed_at", "causes", "slots"),
    [
        (1, {0: [20], 117: [150], 147: [170]}, 117, ["preemption", "reevaluation"], [20, 170]),
        # The first copy's SCI has announced 30, but not the 40 that replaces it.
        (2, {0: [20, 30], 27: [40], 37: [45], 100: [120, 145]}, 27, ["preemption", "reevaluation"], [20, 45, 120, 145]),
        # The SCI in slot 120 announces the replacement, so only a pre-emption could move it again.
        (2, {0: [20, 30], 117: [120, 140], 137: [145]}, 117, ["preemption"], [20, 30, 120, 140]),
    ],
)
def test_a_replacement_is_reevaluated_until_it_is_announced(copies, script, claimed_at, causes, slots):
    sim, nodes = line([0])
    Stack(Holds(100), Steered(script, [claimed_at]), mac=at_once(transmissions=copies)).install(nodes)
    replaced, sent = record(sim, "resource_replaced"), record(sim, "packet_sent")
    sim.advance(0.2)
    assert ([event["cause"] for event in replaced], [packet["slot"] for packet in sent]) == (causes, slots)


def looks_and_packets(selector, policy, app, seed=1, until_s=3, **mac):
    sim, nodes = line([0], seed=seed)
    Stack(policy, selector, app, at_once(**mac)).install(nodes)
    sent, selected = record(sim, "packet_sent"), record(sim, "resource_selected")
    sim.advance(until_s)
    return set(nodes[0].mac.selector.looks), sent, selected


def test_reevaluation_outlives_the_packet_that_selected():
    looks, _, selected = looks_and_packets(Watched(), Holds(100, 2), PeriodicBsm(period_ms=20))
    firsts = [selection["slot"] for selection in selected if selection["slot"] < 3000]
    assert len(firsts) > 10
    assert {slot - 3 for slot in firsts} <= looks


def test_a_copy_beyond_the_first_scis_reach_is_reevaluated():
    looks, sent, _ = looks_and_packets(Watched(), "fixed:100", PeriodicBsm(), transmissions=3, scheduling="dynamic")
    slots = np.array([packet["slot"] for packet in sent[: len(sent) // 3 * 3]]).reshape(-1, 3)
    spread_out = slots[slots[:, 2] - slots[:, 0] > 31]
    assert len(spread_out) > 2
    assert set(spread_out[:, 1] - 3) <= looks


def test_every_period_is_checked_for_preemption_however_soon_its_slot_is():
    looks, sent, _ = looks_and_packets(
        Watched(preemption=True), Holds(100), PeriodicBsm(delay_budget_ms=3), until_s=0.5
    )
    assert [packet["slot"] for packet in sent] == [3, 103, 203, 303, 403]
    assert looks == {0, 100, 200, 300, 400}


def test_a_standing_run_never_meets_an_older_booking():
    class Alternates(RriPolicy):
        def select(self, obs):
            return Decision(20 if obs.previous_rri_ms == 100 else 100, counter=3)

    _, sent, _ = looks_and_packets(
        Watched(reevaluation=False), Alternates(), PeriodicBsm(period_ms=20), until_s=15, transmissions=5
    )
    assert len({packet["slot"] for packet in sent}) == len(sent) > 1000


def test_lte_keeps_the_quietest_fifth():
    """Eighty of the hundred slots have a sender too faint for the RSRP rule, so only the ranking avoids them."""
    sim, nodes = line([0] + [450] * 80, phy=PhySettings(subchannels=2))
    pin(nodes[1:], range(1, 81), rri=Holds(100))
    Stack(Holds(100, 1), LteMode4(), mac=MacSettings(listen_ms=200, stagger_ms=0)).install(nodes[0])
    selections = record(sim, "resource_selected", nodes=[0])
    sim.advance(1.05)
    assert {selection["candidates"] for selection in selections[:1]} == {20}
    assert all(not 1 <= selection["slot"] % 100 <= 80 for selection in selections[:1])


def test_lte_breaks_ties_at_random_and_keeps_copies_within_15_slots():
    sim, nodes = line(np.arange(200) * 5000.0)
    Stack("fixed:200", "lte-mode4", mac=at_once(transmissions=2)).install(nodes)
    sent = record(sim, "packet_sent")
    sim.advance(0.199)
    first, second = np.array([packet["slot"] for packet in sorted(sent, key=lambda p: (p["copy"], p["node"]))]).reshape(
        2, -1
    )
    assert (second - first).max() == 15
    assert second.max() <= 100
    assert (first + second).mean() / 2 == pytest.approx(50.5, abs=6)


@pytest.mark.parametrize(("selector", "points_back"), [("lte-mode4", True), ("nr-mode2", False)])
def test_only_an_lte_retransmission_points_back_to_the_first_copy(selector, points_back):
    sim, nodes = line([0, 100])
    Stack("fixed:100", selector, mac=at_once(transmissions=2)).install(nodes[0])
    Stack(selector=selector, app=Timetable({}), mac=at_once()).install(nodes[1])
    sim.advance(0.15)
    first, second = nodes[1].phy.sense().scis()[:2]
    back = (first["slot"] - second["slot"], first["subchannel"]) if points_back else (0, 0)
    assert (first["next_gap"], first["next_subchannel"]) == (second["slot"] - first["slot"], second["subchannel"])
    assert (second["next_gap"], second["next_subchannel"]) == back


def names(kind):
    return [entry.name for entry in registry.entry_points(kind) if entry.module.startswith("v2xmodels")]


@pytest.mark.slow
@pytest.mark.parametrize("spacing_khz", [15, 30, 60])
@pytest.mark.parametrize("selector", names("selector"))
@pytest.mark.parametrize("rri", names("rri"))
def test_every_policy_runs_with_every_selector_and_numerology(rri, selector, spacing_khz):
    parameters = {"ch-rri": ":hold_s=0", "aoi-rri": ":hold_s=0", "robust-rri": ":mcs=19"}
    base = {"rri": rri + parameters.get(rri, ""), "selector": selector, "duration_s": 2}
    base |= {"phy.spacing_khz": spacing_khz, "phy.bandwidth_mhz": 40, "mobility": "highway:40,300"}
    stressed = {
        "mac.transmissions": 2,
        "phy.pool_bitmap": "1101110",
        "app": "tr37885-aperiodic",
        "phy.mcs": 19,
        "mac.cr_limit": "etsi",
    }
    for changes in ({}, {"mac.scheduling": "dynamic", "phy.bandwidth_mhz": 20}, stressed):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "LTE has 15 kHz only")
            result = Scenario(base | changes).run()
        assert result.attempts == 11 * (result.packets_sent + result.packets_dropped) or "mac.transmissions" in changes
        assert result.received > result.attempts / 4
