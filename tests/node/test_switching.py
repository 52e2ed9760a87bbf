"""Nodes that switch off and on, jam or only listen."""

import pytest
from helpers import Holds, Scripted, line, pin, record
from scripted_apps import Inbox, causes_of, send_at, slots_of

from v2xstack import Mac, Packet, Simulation, Stack, V2xError


class Jammer(Mac):
    def start(self):
        self.phy.transmit(Packet(700), self.phy.slot)
        self.phy.set_timer(1, self.start)


def pair(**options):
    """They send in the slots 10, 110, ... and 20, 120, ..."""
    sim, nodes = line([0, 50], **({"warmup_s": 0} | options))
    pin(nodes, [10, 20], rri=Holds(100), flows={"warning": Inbox()})
    return sim, *nodes


@pytest.mark.parametrize(("off_ms", "sent", "dropped"), [(300, 3, 0), (305, 3, 1), (310, 3, 1), (311, 4, 0)])
def test_a_node_that_is_off_sends_and_hears_nothing_from_that_slot_on(off_ms, sent, dropped):
    sim, first, second = pair()
    sim.schedule(off_ms / 1000, first.switch_off)
    send_at(sim, second, 430, "unheard")
    drops = record(sim, "packet_dropped")
    result = sim.run(1)
    own, other = result.group([first]), result.group([second])
    assert (own.packets_sent, own.received, own.lost_dropped) == (sent, sent, dropped)
    assert causes_of(drops) == [("bsm", "switched_off")] * dropped
    assert (other.packets_sent, other.attempts, other.pdr) == (10, 3, 1)
    assert result.nodes[0]["present_s"] == off_ms / 1000
    assert (first.is_on, first.is_present, first.apps["warning"].receptions) == (False, False, [])


def test_the_time_for_which_a_node_is_off_is_in_no_age():
    sim, first, _ = pair(warmup_s=0.2)
    sim.schedule(0.5, first.switch_off)
    assert sim.run(3).aoi_ms == pytest.approx((11 + 21) / 2 + 50)


def test_a_node_drives_on_while_off_and_returns_as_a_newcomer():
    sim, node, _ = pair(vx_mps=10)
    events, sent = record(sim, "node_left", "node_joined", from_s=0.1), record(sim, "packet_sent")
    sim.schedule(0.25, node.switch_off)
    sim.advance(0.533)
    assert node.position_m == pytest.approx((5.33, 0))
    node.switch_on()
    sim.advance(0.534)
    assert (len(node.observe().neighbours), len(node.apps["warning"].ports)) == (0, 2)
    sim.advance(0.8)
    assert [(each["event"], each["time_s"]) for each in events] == [("node_left", 0.25), ("node_joined", 0.533)]
    assert slots_of(sent) == [10, 110, 210, 543, 643, 743]


def test_a_node_may_be_off_from_the_start_and_send_as_it_is_switched_on():
    sim, first, second = pair()
    first.switch_off()
    sim.schedule(0.25, lambda: (first.switch_on(), first.send(Packet(payload="hello"), "warning")))
    first.mac.selector = "random"
    result = sim.run(1)
    assert result.nodes[0]["present_s"] == 0.75
    assert [payload for payload, _ in second.apps["warning"].arrivals] == ["hello"]


def test_switching_a_bystander_changes_nothing_for_the_others():
    def scalars(times_s):
        sim, nodes = line([0, 150, 280, 100], warmup_s=0, vx_mps=20)
        Stack(rri="fixed:20").install(nodes[:3])
        Stack(app=None, measured=False).install(nodes[3])
        for turn, time_s in enumerate(times_s):
            sim.schedule(time_s, nodes[3].switch_on if turn % 2 else nodes[3].switch_off)
        return {name: value for name, value in sim.run(2).scalars().items() if value is not None}

    assert scalars([0.333, 0.334, 0.7, 1.299]) == pytest.approx(scalars([]), rel=1e-4)


@pytest.mark.parametrize("mac", ["semi-persistent", "aloha", "tdma:50"])
def test_all_that_waits_is_dropped_on_switching_off_and_does_not_come_back(mac):
    sim, nodes = line([0, 50], warmup_s=0)
    Stack(app=None, mac=mac, flows={"warning": Inbox()}).install(nodes)
    send_at(sim, nodes[0], 110, 1, 2, 3)
    sim.schedule(0.11, nodes[0].switch_off)
    sim.schedule(0.111, nodes[0].switch_on)
    send_at(sim, nodes[0], 120, 4)
    result = sim.run(1).flow("warning")
    assert [payload for payload, _ in nodes[1].apps["warning"].arrivals] == [4]
    assert (result.packets_dropped, result.pdr) == (3, 0.25)


def test_a_node_that_left_for_good_stays_away():
    sim, node, _ = pair()
    sim.schedule(0.25, node.leave)
    assert sim.run(1).group([node]).packets_sent == 3
    assert node.position_m is None
    with pytest.raises(V2xError, match="left for good"):
        node.switch_on()


def test_what_an_app_received_can_be_read_after_its_vehicle_has_gone():
    class Ends(Scripted):
        def last_seen_s(self, vehicle):
            return self.vehicles[vehicle][4][-1][1] - 0.1

    sim = Simulation()
    nodes = sim.add_vehicles(Ends([(0, 0, 0, 0, [(0, 9)]), (50, 0, 0, 0, [(0, 0.5)])]))
    pin(nodes, [10, 20], flows={"warning": Inbox()})
    send_at(sim, nodes[0], 230, "ice")
    sim.advance(1)
    assert nodes[1].apps["warning"].arrivals == [("ice", 241)]


def test_a_listener_counts_as_a_receiver_and_not_as_a_sender():
    sim, nodes = line([0, 50], warmup_s=1)
    pin(nodes[:1], [10])
    Stack(app=None).install(nodes[1])
    result = sim.run(2)
    assert (result.packets_sent, result.attempts, result.pdr, result.aoi_ms, result.mean_rri_ms) == (10, 10, 1, 61, 100)


@pytest.mark.parametrize("measured", [False, True])
def test_a_jammer_destroys_packets_and_its_own_are_in_no_pdr(measured):
    sim, nodes = line([0, 50, 25], warmup_s=0)
    pin(nodes[:2], [10, 20])
    Stack(app=None, mac=Jammer(), measured=measured).install(nodes[2])
    sim.schedule(0.3, nodes[2].switch_off)
    result = sim.run(1)
    assert (result.packets_sent, result.received, result.lost_interference) == (20, 14, 6)
    assert result.lost_half_duplex == 6 * measured  # at the jammer, if it counts as a receiver
    assert result.flow("mac").packets_sent == 300 * measured


def test_a_jammer_may_be_an_app_on_a_node_that_is_not_measured():
    sim, nodes = line([0, 50, 25], warmup_s=0)
    pin(nodes[:2], [10, 20])
    noise = "periodic:size_bytes=700,period_ms=1"
    Stack(app=noise, mac="aloha:1", mac_settings={"listen_ms": 300, "stagger_ms": 0}, measured=False).install(nodes[2])
    result = sim.run(1)
    assert (result.packets_sent, result.packets_dropped, result.attempts, result.pdr) == (20, 0, 20, 0.3)
