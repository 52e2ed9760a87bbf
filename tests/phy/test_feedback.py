"""Soft combining, destinations and HARQ feedback, against values worked by hand."""

import itertools
import math

import numpy as np
import pytest
from helpers import AT_ONCE, Holds, at_once, line, record
from scripted_apps import Inbox

from v2xmodels.apps import PeriodicBsm
from v2xmodels.channels import LogDistance
from v2xmodels.errors import SinrThreshold
from v2xstack import (
    App,
    ErrorModel,
    Mac,
    Packet,
    PhySettings,
    RriPolicy,
    Scenario,
    Sensing,
    SettingError,
    Stack,
    V2xWarning,
)

NOISE_DBM = -99.41  # of two subchannels
PSFCH = {"psfch_period": 2, "packet_subchannels": 2}


class Copies(Mac):
    """Sends each packet after these numbers of slots."""

    def __init__(self, *waits, subchannel=0):
        self.waits, self.subchannel = waits, subchannel

    def send(self, packet):
        first, *others = [(self.phy.slot + wait, self.subchannel) for wait in self.waits]
        self.phy.transmit(packet, *first, copies=others)


class Hopeful(App):
    def start(self, port):
        self.outcomes = []

    def note_outcome(self, outcome):
        self.outcomes.append(outcome)


def flat(snr_db, count=2, x_m=None, **options):
    """Every link has this SNR, and decoding needs 6.4 dB."""
    channel = LogDistance(exponent=0, loss_at_1m_db=29 - NOISE_DBM - snr_db, shadowing_db=0)
    options.setdefault("error_model", SinrThreshold(sinr_db=6.4))
    return line(x_m or [10.0 * index for index in range(count)], channel=channel, warmup_s=0, **options)


def once(sim, node, at_ms=0, **fields):
    sim.schedule(at_ms / 1000, lambda: node.send(Packet(**fields), "data"))


def silent(nodes, mac=None, **parts):
    Stack(app=None, mac=mac or Copies(1), flows={"data": Hopeful()}, **parts).install(nodes)


@pytest.mark.parametrize(
    ("combining", "under_db", "needed"),
    [
        ("none", 1.6, None),
        ("chase", 1.6, 2),
        ("chase", 3.1, 3),  # two copies gain 3.01 dB
        ("chase", 6.1, None),  # and four 6.02
        ("incremental", 5.1, 2),  # (1 + 1.349)^2 = 5.52, over 1 + 4.365
        ("incremental", 5.3, 3),  # (1 + 1.288)^2 = 5.24
        ("incremental", 6.5, None),  # no SCI is decoded
    ],
)
def test_combining_needs_so_many_copies(combining, under_db, needed):
    sim, nodes = flat(6.4 - under_db, phy={"combining": combining})
    silent(nodes, Copies(1, 2, 3, 4))
    for at_ms in (0, 10):  # the second packet has nothing of the first
        once(sim, nodes[0], at_ms)
    data = sim.run(0.02).flow("data")
    assert (data.attempts, data.received, data.latency_ms) == (2, 2 * bool(needed), needed and needed + 1)


@pytest.mark.parametrize("jammer", [1, 2], ids=["the receiver sends", "another sends"])
def test_a_copy_whose_sci_was_lost_adds_nothing(jammer):
    """With an equal interferer the SINR is -1.2 dB, which would be enough with the other copy's 5.9."""
    sim, nodes = flat(5.9, 3, phy={"combining": "chase"})
    silent(nodes[0], Copies(1, 2, 3))
    silent(nodes[1:])
    once(sim, nodes[0], destination=nodes[1])
    once(sim, nodes[jammer], destination=nodes[0])
    assert sim.run(0.01).flow("data").group(nodes[:1]).latency_ms == 4


def test_combining_outlasts_new_links_and_keeps_packets_apart():
    sim, nodes = flat(4.8, 3, phy={"combining": "chase"})
    silent(nodes, Copies(1, 20))
    for at_ms in (90, 95):
        once(sim, nodes[0], at_ms, destination=1)
    sim.schedule(0.1, nodes[2].switch_off)
    data = sim.run(0.2).flow("data")
    assert (data.received, data.latency_ms) == (2, 21)


def test_only_the_destination_receives_and_counts():
    sim, nodes = line([0, 50, 100, 150, 1000], warmup_s=0)
    Stack(app=None, mac=Copies(1), flows={"data": Inbox()}).install(nodes)
    sim.watch("pair", senders=nodes[2:4])
    for at_ms, destination in ((0, nodes[1]), (50, "pair"), (100, [0, 1, 4])):
        once(sim, nodes[0], at_ms, size_bytes=100, payload=at_ms, destination=destination)
    data = sim.run(0.2).flow("data")
    assert [[payload for payload, _ in node.apps["data"].arrivals] for node in nodes] == [[], [0, 100], [50], [50], []]
    assert (data.attempts, data.received, data.transmissions_per_packet) == (4, 4, 1)
    # One link counts for 200 ms, and two for 150. Its packets are 100 ms apart, and theirs came as they began.
    assert data.aoi_ms == pytest.approx((102**2 / 2 + (100**2 - 2**2) / 2 + 2 * 150**2 / 2) / 500)
    assert data.goodput_kbps == pytest.approx(4 * 800 / 500)


def test_a_broadcast_makes_all_links_count_and_a_drop_only_those_of_its_destination():
    sim, nodes = line([0, 50, 100, 150], warmup_s=0)
    silent(nodes)
    dropped = record(sim, "packet_dropped")
    once(sim, nodes[0], 0, destination=1)
    once(sim, nodes[0], 10)
    for _ in range(2):  # the second finds its slot taken
        once(sim, nodes[0], 20, destination=[2, 3])
    data = sim.run(0.03).flow("data")
    assert (data.received, data.lost_dropped, dropped[0]["receivers"]) == (1 + 3 + 2, 2, 2)
    assert sum(row["total"] for row in data.pdr_by_distance) == 8


def test_bsms_for_a_group_make_neighbours_only_there():
    settings = {"mobility": "fixed-positions:[0,50,100,150]", "duration_s": 2, "channel.shadowing_db": 0}
    scenario = Scenario(settings | {"groups.platoon.ids": [0, 1], "groups.platoon.app.destination": "platoon"})
    result = (sim := scenario.build()).run(2)
    assert [sorted(each.id for each in node.observe().neighbours) for node in sim.nodes] == [
        [1, 2, 3],
        [0, 2, 3],
        [3],
        [2],
    ]
    platoon = result.watched["platoon"]
    assert (platoon.attempts, platoon.aoi_ms < 200) == (platoon.packets_sent, True)


def test_the_psfch_takes_three_symbols_of_each_block():
    """TS 38.214 8.1.3.2 for 20 PRBs at MCS 7. A pool with four DMRS symbols has three beside the PSFCH."""
    sizes = [PhySettings(psfch_period=2, dmrs_elements=each).transport_block(2).bits // 8 for each in (24, 18, 12)]
    assert sizes == [177, 177, 193]


@pytest.mark.parametrize(
    ("period", "gap", "heard_ms"), [(1, 2, 8), (2, 2, 9), (4, 2, 9), (4, 3, 9), (2, 3, 9), (1, 3, 9)]
)
def test_an_ack_comes_in_the_first_occasion_after_the_gap_and_ends_the_copies(period, gap, heard_ms):
    sim, nodes = flat(20, phy=PSFCH | {"psfch_period": period, "psfch_gap_slots": gap})
    silent(nodes, Copies(5, 15, 25))
    once(sim, nodes[0], destination=1, payload="x")
    data = sim.run(0.05).flow("data")
    (outcome,) = nodes[0].apps["data"].outcomes
    assert (outcome.time_s, outcome.generated_s, outcome.packet.payload) == (heard_ms / 1000, 0, "x")
    assert (outcome.is_success, outcome.answer, outcome.transmissions) == (True, "ack", 1)
    assert (data.transmissions, data.attempts, data.received) == (1, 1, 1)


@pytest.mark.parametrize(("period", "gap"), [(1, 2), (2, 3), (4, 2)])
def test_copies_keep_the_minimum_gap_in_every_period(period, gap):
    sim, nodes = line(np.arange(12.0), phy={"psfch_period": period, "psfch_gap_slots": gap})
    Stack("fixed:25", "nr-mode2", mac={"transmissions": 3, "counter": 4}).install(nodes)
    sent, spare = record(sim, "packet_sent"), set()
    sim.run(0.8)
    for _, copies in itertools.groupby(
        sorted((each["node"], each["packet"], each["slot"]) for each in sent), lambda c: c[:2]
    ):
        spare |= {
            later - math.ceil((slot + gap) / period) * period for (*_, slot), (*_, later) in itertools.pairwise(copies)
        }
    assert min(spare) == 2  # the occasion's slot ends, and one is for preparing


class Coin(ErrorModel):
    def bler(self, sinr_db, block):
        return np.where(sinr_db < 60, np.where(sinr_db < -30, 1, 0.4), 0)


@pytest.mark.parametrize("feedback", ["ack", "nack"])
def test_n_attempts_deliver_one_less_p_to_the_n_at_the_geometric_cost(feedback):
    sim, nodes = flat(20, phy=PSFCH, error_model=Coin())
    Stack(Holds(20), "random", PeriodicBsm(destination=1, feedback=feedback), at_once(transmissions=3)).install(
        nodes[0]
    )
    Stack(app=None).install(nodes[1])
    answers = record(sim, "feedback")
    result = sim.run(19.9)
    assert {each["copies"] for each in answers} == {3}
    # Four standard errors of 995 packets.
    assert result.pdr == pytest.approx(1 - 0.4**3, abs=0.032)
    assert result.transmissions_per_packet == pytest.approx((1 - 0.4**3) / 0.6, abs=0.1)
    assert result.attempts == result.packets_sent == 995
    assert sum(each["is_success"] for each in answers) == result.received


@pytest.mark.parametrize(
    ("snr_db", "feedback", "phy", "expected"),
    [
        (3, "ack", {}, (False, "nack", 3, 0)),
        (3, "nack", {}, (False, "nack", 3, 0)),
        (4.8, "nack", {"combining": "chase"}, (True, "silence", 2, 1)),
        (-3, "ack", {}, (False, "silence", 3, 0)),
        (-3, "nack", {}, (True, "silence", 1, 0)),  # a lost SCI passes for success
        (20, "none", {}, None),
        # One PRB has 13 dB more than twenty.
        (20, "ack", {"psfch_sinr_db": 32.9}, (True, "ack", 1, 1)),
        (20, "ack", {"psfch_sinr_db": 33.1}, (False, "silence", 3, 1)),
    ],
)
def test_what_a_sender_believes_and_what_is_true(snr_db, feedback, phy, expected):
    sim, nodes = flat(snr_db, phy=PSFCH | phy)
    silent(nodes, Copies(1, 11, 21))
    once(sim, nodes[0], destination=1, feedback=feedback)
    data = sim.run(0.05).flow("data")
    found = [(*each[4:], data.received) for each in nodes[0].apps["data"].outcomes]
    assert (found, data.attempts, data.transmissions) == (
        [expected] if expected else [],
        1,
        expected[2] if expected else 3,
    )


@pytest.mark.parametrize(
    ("floor_db", "far_m", "answer"), [(-30, 22, "ack"), (-30, 23, "silence"), (None, 89, "ack"), (None, 93, "silence")]
)
def test_a_near_members_answer_drowns_a_far_ones(floor_db, far_m, answer):
    """Against a member at 1 m in free space, 3 dB over a leak of -30 dB is 22.4 m; over -25 - 10 log 52, 90.8 m."""
    channel = LogDistance(exponent=2, loss_at_1m_db=20, shadowing_db=0)
    sim, nodes = line([0, 1, far_m], channel=channel, warmup_s=0, phy=PSFCH | {"emission_floor_db": floor_db})
    silent(nodes)
    once(sim, nodes[0], destination=nodes)
    answers = record(sim, "feedback")
    assert sim.run(0.05).flow("data").received == 2
    assert [each["answer"] for each in answers] == [answer]


def test_a_group_needs_an_ack_from_every_member_over_several_occasions():
    """Each member is sending itself during one copy."""
    sim, nodes = flat(30, 3, phy=PSFCH | {"in_band_emission": False})
    silent(nodes[0], Copies(1, 11, 21))
    silent(nodes[1:], Copies(1, subchannel=2))
    once(sim, nodes[0], destination=nodes)
    once(sim, nodes[1], 0)
    once(sim, nodes[2], 10)
    answers = record(sim, "feedback")
    assert sim.run(0.05).flow("data").group(nodes[:1]).received == 2
    assert [(each["answer"], each["cancelled"]) for each in answers] == [("silence", 0), ("ack", 1)]


@pytest.mark.parametrize(("members", "mode"), [(6, "ack"), (7, "nack")])
def test_a_group_with_more_members_than_resources_only_nacks(members, mode):
    """Two PRBs for each subchannel and slot, of which one is for HARQ, with six pairs of shifts."""
    sim, nodes = flat(20, members, phy=PSFCH | {"psfch_period": 4})
    silent(nodes, Copies(1, 11))
    once(sim, nodes[0], destination=nodes)
    answers = record(sim, "feedback")
    sim.run(0.02)
    assert [(each["mode"], each["is_success"]) for each in answers] == [(mode, True)]


@pytest.mark.parametrize(("x_m", "nacks"), [(52.4, True), (52.6, False), (-47.4, True), (-47.6, False), (330, True)])
def test_a_nack_comes_from_within_the_range_of_the_zones_centre(x_m, nacks):
    """The sender's zone of 5 m has its centre at (2.5, 2.5), and its id comes again after 320 m."""
    sim, nodes = flat(3, x_m=[1, x_m], phy=PSFCH | {"zone_m": 5})
    silent(nodes, Copies(1, 11))
    once(sim, nodes[0], feedback="nack", range_m=math.hypot(50, 2.5))
    assert sim.run(0.02).flow("data").transmissions == 1 + nacks


@pytest.mark.parametrize(("priorities", "answers"), [((1, 5), {0: "ack", 1: "deaf"}), ((5, 1), {0: "deaf", 1: "ack"})])
def test_a_node_sends_or_hears_feedback_for_the_more_important_packet(priorities, answers):
    sim, nodes = flat(20, phy=PSFCH)
    silent(nodes)
    for node, priority in zip(nodes, priorities, strict=True):
        once(sim, node, node.id, priority=priority, destination=1 - node.id)
    heard = record(sim, "feedback")
    sim.run(0.01)
    assert {each["node"]: each["answer"] for each in heard} == answers


@pytest.mark.parametrize("seed", range(4))
def test_peers_of_one_priority_do_not_miss_each_others_feedback_for_ever(seed):
    sim, nodes = flat(20, phy=PSFCH, seed=seed)
    silent(nodes, Copies(*range(1, 160, 8)))
    for node in nodes:
        once(sim, node, node.id, destination=1 - node.id)
    sim.run(0.2)
    assert [node.apps["data"].outcomes[0].answer for node in nodes] == ["ack", "ack"]


def test_a_packet_for_its_own_sender_is_not_acknowledged():
    sim, nodes = flat(20, phy=PSFCH)
    silent(nodes)
    once(sim, nodes[0], destination=0)
    assert (sim.run(0.01).flow("data").attempts, nodes[0].apps["data"].outcomes[0].answer) == (0, "silence")


def test_the_cr_limit_does_not_count_cancelled_copies(monkeypatch):
    """At the highest load, priority 5 may use 0.003 of 5000 cells a second: 15, or 7 single copies."""
    monkeypatch.setattr(Sensing, "cbr", 0.9)
    sim, nodes = flat(20, phy=PSFCH)
    Stack(app=PeriodicBsm(destination=1), mac=at_once(transmissions=2, cr_limit="etsi")).install(nodes[0])
    Stack(app=None).install(nodes[1])
    assert 5 * 10 <= sim.run(10).packets_sent <= 7.5 * 10


def test_two_packets_on_one_resource_hear_each_others_feedback():
    """With one resource for a slot and subchannel. The far sender's own receiver has left."""
    sim, nodes = line([0, 10, 500, 510], warmup_s=0, phy=PSFCH | {"psfch_period": 4, "psfch_shift_pairs": 1})
    silent(nodes)
    sim.schedule(0, nodes[3].switch_off)
    once(sim, nodes[0], 1, destination=1)
    once(sim, nodes[2], 1, destination=3)
    assert sim.run(0.01).flow("data").received == 1
    assert [node.apps["data"].outcomes[0].answer for node in nodes[::2]] == ["ack", "ack"]


@pytest.mark.parametrize(("sinr_db", "acked"), [(26.9, 4), (27.1, 0)])
def test_a_node_answers_the_four_most_important_with_a_quarter_of_its_power(sinr_db, acked):
    """33 dB less 6. Five packets in two slots, each on a subchannel of its own, which has 3 dB less noise."""
    phy = {"psfch_period": 2, "packet_subchannels": 1, "in_band_emission": False, "psfch_sinr_db": sinr_db}
    sim, nodes = flat(20, 6, phy=phy)
    silent(nodes[5])
    for node in nodes[:5]:
        silent(node, Copies(1, subchannel=node.id))
        once(sim, node, priority=1 + node.id, destination=5)
    assert sim.run(0.01).flow("data").received == 5
    assert [node.apps["data"].outcomes[0].is_success for node in nodes[:5]] == [True] * acked + [False] * (5 - acked)


def test_a_policy_sees_the_outcomes_of_a_whole_reservation():
    class Learner(RriPolicy):
        def select(self, obs):
            self.made_ms = []
            return Holds(50, 4).decision

        def note_outcome(self, outcome):
            self.made_ms.append((round(1000 * outcome.generated_s), outcome.transmissions))

    sim, nodes = flat(20, phy=PSFCH)
    Stack(Learner(), app=PeriodicBsm(destination=1, delay_budget_ms=30), mac=at_once(transmissions=2)).install(nodes[0])
    Stack(app=None, mac=AT_ONCE).install(nodes[1])
    assert sim.run(0.2).transmissions == 4
    assert nodes[0].mac.rri_policy.made_ms == [(0, 1), (50, 1), (100, 1), (150, 1)]


def test_an_early_end_is_counted_across_a_change_of_links():
    sim, nodes = flat(20, 4, phy=PSFCH)
    silent(nodes, Copies(1, 11))
    once(sim, nodes[3], destination=[1, 2], feedback="nack")
    for node in nodes[:2]:
        sim.schedule(0.003, node.switch_off)
    data = sim.run(0.02).flow("data")
    assert (data.transmissions, data.attempts, data.received) == (1, 1, 1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"destination": 7}, "unknown destination '7'"),
        ({"destination": [0, "x"]}, "unknown node in a destination: 'x'"),
        ({"destination": []}, "at least one node"),
        ({"destination": 1.5}, "is no destination"),
        ({"destination": 1, "feedback": "nack"}, "needs a pool with PSFCH"),
        ({"feedback": "yes"}, "must be 'none'"),
        ({"range_m": 100}, "only with feedback = 'nack'"),
    ],
    ids=str,
)
def test_a_packet_that_cannot_be_sent_so_is_refused(fields, message):
    sim, nodes = flat(20)
    silent(nodes)
    sim.advance(0.001)
    with pytest.raises(SettingError, match=message):
        nodes[0].send(Packet(**fields), "data")


def test_settings_that_cannot_work_or_have_no_effect():
    for settings in ({"phy.combining": "chase"}, {"phy.zone_m": 5}, {"phy.psfch_sinr_db": 0}):
        with pytest.warns(V2xWarning, match="has no effect"):
            Scenario(settings)
    for settings in ({"app.feedback": "nack"}, {"mac": "scheme2"}, {"app.feedback": "ack", "phy.psfch_period": 1}):
        with pytest.raises(SettingError, match=r"PSFCH|needs a destination"):
            Scenario(settings)


def test_lognormal_fading_is_drawn_for_each_copy():
    """3 dB under the threshold is one deviation: a copy passes 15.9 % of the time, and one of two 29.2 %."""
    channel = LogDistance(exponent=0, loss_at_1m_db=29 - NOISE_DBM - 3.4, shadowing_db=0, fading="lognormal")
    sim, nodes = line([0, 10], channel=channel, error_model=SinrThreshold(sinr_db=6.4), warmup_s=0)
    Stack(Holds(5), mac=at_once(transmissions=2)).install(nodes[0])
    Stack(app=None).install(nodes[1])
    assert sim.run(20).pdr == pytest.approx(1 - 0.8413**2, abs=0.03)  # four standard errors
