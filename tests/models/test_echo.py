"""The MAC of the preset fresher."""

import numpy as np
import pytest
from helpers import AT_ONCE, Holds, Pinned, line, record

from v2xmodels.macs.echo_frame import FRAME_SLOTS, Frame, Report
from v2xstack import Packet, Scenario, Stack
from v2xstack.medium.medium import Medium

JUST_IN_TIME = "periodic:generation=just-in-time"


def report(tag, decoded=()):
    cells = np.zeros(FRAME_SLOTS + 1, np.uint8)
    cells[[*dict(decoded), -1]] = [*dict(decoded).values(), tag]
    return Report(cells.tobytes())


def test_risks_are_the_shares_of_the_witnesses_by_hand():
    frame, none = Frame(0, reads_reports=True), np.zeros(0, np.int64)
    frame.update(10, [], none, none)
    frame.report(2)
    # One echoes our tag, one another's, and the third reported before slot 10. The fourth reserves every 100 ms.
    shared = [report(1, {10: 2, 11: 3}), report(3, {10: 1, 11: 3}), report(1), 0.5]
    frame.update(245, shared, np.array([13, 200, 9, 54]), np.array([50, 50, 50, 100]))
    risks, is_held = frame.risks(250, 5)
    # In slot 13 the node decoded the first itself, so it has two witnesses.
    assert risks.tolist() == pytest.approx([1 / 3, 2 / 3, 0, 1 / 2, 1])
    assert is_held.tolist() == [True, False, False, False, False]
    assert {place: tag for place, tag in enumerate(frame.report(3)) if tag} == {13: 1, 200: 3, FRAME_SLOTS: 3}


@pytest.mark.parametrize("phy", [{}, {"spacing_khz": 30, "bandwidth_mhz": 20}, {"pool_bitmap": "110"}], ids=str)
def test_a_cluster_finds_a_schedule_without_loss(phy):
    """Eight nodes at one spot, with 20 slots in a period."""
    sim, nodes = line(np.arange(8.0), warmup_s=4, phy=phy)
    Stack(mac="echo:base_slots=20,spacing=0", app=JUST_IN_TIME).install(nodes)
    result, radio = sim.run(5), nodes[0].phy_settings
    period_ms = 20 * 1000 / radio.logical_period(1000)
    assert (result.pdr, result.packets_sent) == (1, pytest.approx(8 * 1000 / period_ms, rel=0.1))
    # Two slots on the way, and then half a period, or a little more since the gaps are uneven.
    assert result.aoi_ms == pytest.approx(2 / radio.slots_per_ms + period_ms / 2, rel=0.1)


def test_the_echoes_are_what_parts_hidden_nodes():
    """Two groups that cannot hear each other, and one that hears both."""

    def pdr(echoes):
        sim, nodes = line([0, 1, 2, 3, 4, 270, 271, 272, 273, 540, 541, 542, 543, 544], warmup_s=7)
        Stack(mac=f"echo:base_slots=20,spacing=0,echoes={echoes}", app=JUST_IN_TIME).install(nodes)
        return sim.run(8).pdr

    assert pdr(False) < 0.9 < 0.98 < pdr(True)


def test_the_report_costs_its_bytes_and_the_period_follows_the_senders():
    """Two bits for 240 slots and a tag are 61 bytes. 30 others give 6 + 0.8 x 30 slots."""
    sim, nodes = line(np.arange(31.0), warmup_s=1)
    Stack(mac="echo:radius_m=100", app=JUST_IN_TIME).install(nodes)
    sent = record(sim, "packet_sent", from_s=1)
    result = sim.run(1.5)
    assert {(each["size_bytes"], each["width"], each["mcs"], each["power_dbm"]) for each in sent} == {(251, 5, 2, 23)}
    assert result.packets_sent == pytest.approx(31 * 500 / 30, rel=0.1)
    assert {tag for each in nodes[0].observe().neighbours.shared for tag in each} == {0, 1, 2, 3}


def test_it_needs_no_sensing_and_no_figure_of_leakage(monkeypatch):
    def run(**settings):
        road = {"mobility.density_per_km": 20, "mobility.length_m": 1000, "duration_s": 1}
        result = Scenario(road | settings, preset="fresher").run()
        return result.aoi_ms, result.received

    undisturbed = run()
    for name in ("sensed_mw", "fold", "free_shares", "busy_share", "scis"):
        monkeypatch.setattr(Medium, name, lambda *_: pytest.fail("it read what it sensed"))
    assert run() == run(**{"phy.emission_floor_db": -10}) == undisturbed


def test_it_leaves_the_slots_of_a_plain_reservation_free():
    sim, nodes = line([0, 10, 20, 30], warmup_s=1)
    Stack(Holds(7), Pinned(3), mac=AT_ONCE).install(nodes[0])
    Stack(mac="echo:base_slots=12,spacing=0", app=JUST_IN_TIME).install(nodes[1:])
    assert sim.run(3).group(nodes[:1]).pdr == 1


def test_other_flows_and_large_packets_go_within_their_delay_budget():
    sim, nodes = line([0, 10], warmup_s=0)
    Stack(mac="echo:base_slots=100", app="periodic:size_bytes=400,period_ms=30,delay_budget_ms=20").install(nodes)
    sent = record(sim, "packet_sent")
    for at_s in np.arange(0.5, 1, 0.05):
        sim.schedule(at_s, lambda: nodes[0].send(Packet(100, delay_budget_ms=3), flow="warning"))
    sim.run(1.1)
    waits_ms = {flow: [] for flow in ("bsm", "warning")}
    for each in sent:
        waits_ms[each["flow"]].append(each["slot"] - round(1000 * each["generated_s"]))
    assert (len(waits_ms["warning"]), max(waits_ms["warning"]) <= 3, max(waits_ms["bsm"]) <= 20) == (10, True, True)
    # MCS 4 holds 421 bytes in the whole band, and 461 are needed.
    assert {(each["flow"], each["mcs"]) for each in sent} == {("bsm", 5), ("warning", 2)}
