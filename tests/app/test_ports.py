"""Flows, payloads and ports."""

import numpy as np
import pytest
from helpers import AT_ONCE, Holds, Pinned, Relay, Scripted, line, pin, record
from scripted_apps import Inbox, causes_of, send_at, slots_of

from v2xstack import App, Decision, Mac, Packet, PluginError, RriPolicy, SettingError, Simulation, Stack, V2xError


def pair(**options):
    """Node 0 sends its BSMs in the slots 10, 110, ... and node 1 in 15, 115, ..."""
    sim, nodes = line([0, 50], warmup_s=0)
    pin(nodes, [10, 15], rri=Holds(100), **({"flows": {"warning": Inbox()}} | options))
    return sim, *nodes


def test_a_mixed_fleet_relays_a_warning_over_several_hops():
    class Polite(RriPolicy):
        def select(self, obs):
            loads = [n.shared for n in obs.neighbours if n.shared is not None]
            power_dbm = 20 if loads and max(loads) > 0.5 else 23
            return Decision(50, power_dbm=power_dbm, mcs=7, shared=obs.cbr, shared_bytes=1)

    class Aloha(Mac):
        def send(self, packet):
            self.phy.transmit(packet, slot=self.phy.slot + int(self.rng.integers(1, 100)), subchannel=0)

    sim, nodes = line([0, 200, 400, 600, 800, 100, 300], warmup_s=9)
    cars, others = nodes[:5], nodes[5:]
    Stack(rri=Polite(), flows={"warning": Relay()}).install(cars)
    Stack(mac=Aloha(), receiver="sic").install(others)
    sim.schedule(10, lambda: cars[0].send(Packet(100, payload="brake"), flow="warning"))
    sim.schedule(12, cars[1].switch_off)
    result = sim.run(until_s=13)
    assert [car.apps["warning"].seen for car in cars] == [{"brake"}] * 5
    assert result.flow("warning").packets_sent == 6
    assert 2 <= result.flow("warning").latency_ms <= 51
    assert [row["present_s"] for row in result.nodes[:2]] == [4, 3]


def test_each_hop_takes_its_wait_and_its_slot():
    sim, nodes = line([0, 250, 500, 750], warmup_s=0)
    pin(nodes, [3, 5, 7, 9], app=None, flows={"warning": Relay()})
    sent = record(sim, "packet_sent")
    sim.advance(0.1)
    nodes[0].apps["warning"].seen.add("ice")
    nodes[0].send(Packet(100, payload="ice"), "warning")
    result = sim.run(1)
    assert [(each["node"], each["slot"]) for each in sent] == [(0, 103), (1, 109), (2, 117), (3, 127)]
    assert result.flow("warning").latency_ms == pytest.approx((4 + 2 * 6 + 2 * 8 + 10) / 6)
    assert (result.packets_sent, result.pdr, result.aoi_ms) == (0, None, None)


@pytest.mark.parametrize(
    "payload", [0, "", None, bytes(100_000), ("a", (1,)), object(), len, (each for each in "ab")], ids=type
)
def test_any_object_arrives_as_it_is_and_costs_its_stated_size(payload):
    sim, sender, receiver = pair()
    sent = record(sim, "packet_sent")
    send_at(sim, sender, 30, payload, size_bytes=101)
    send_at(sim, sender, 60, payload, size_bytes=102)
    sim.advance(0.1)
    first, second = receiver.apps["warning"].receptions
    assert first.payload is second.payload is payload
    assert (tuple(first), first.flow) == ((0.041, 0, 0.03, 101), "warning")
    assert [each["width"] for each in sent if each["flow"] == "warning"] == [1, 2]  # one subchannel holds 101 bytes


def test_a_change_after_sending_does_not_reach_the_receivers():
    sim, sender, receiver = pair()
    payload = {"objects": [[1]], "pair": (2, {3}), "grid": np.zeros(2), "from": sender}
    payload["itself"] = payload
    sim.advance(0.03)
    sender.send(Packet(payload=payload), "warning")
    payload["objects"][0][0] = payload["grid"][0] = payload["more"] = 9
    payload["pair"][1].clear()
    sim.advance(0.1)
    arrived = receiver.apps["warning"].receptions[0].payload
    assert (arrived.pop("itself") is arrived, arrived.pop("grid").tolist()) == (True, [0, 0])
    assert arrived == {"objects": [[1]], "pair": (2, {3}), "from": sender}


def test_an_app_gets_the_packets_of_its_own_flow_alone():
    sim, sender, receiver = pair(app=Inbox(), flows={"a": Inbox(), "b": Inbox()})
    for time_ms, flow in ((20, "a"), (30, "b"), (40, "bsm"), (60, "nobody's")):
        send_at(sim, sender, time_ms, flow, flow=flow)
    result = sim.run(0.2)
    arrivals = {flow: app.arrivals for flow, app in receiver.apps.items()}
    assert arrivals == {"a": [("a", 31)], "b": [("b", 41)], "bsm": [("bsm", 51)]}
    assert not any(app.receptions for app in sender.apps.values())
    assert {flow: result.flow(flow).received for flow in result.flows} == {"bsm": 1, "a": 1, "b": 1, "nobody's": 1}


def test_a_packet_with_blind_copies_arrives_once():
    sim, nodes = line([0, 50], warmup_s=0)
    Stack(app=None, flows={"warning": Inbox()}, mac={"transmissions": 3}).install(nodes)
    send_at(sim, nodes[0], 200, "once")
    warning = sim.run(1).flow("warning")
    assert [payload for payload, _ in nodes[1].apps["warning"].arrivals] == ["once"]
    assert (warning.packets_sent, warning.transmissions, warning.pdr) == (1, 3, 1)


def test_a_second_flow_may_generate_at_its_own_pace():
    sim, *_ = pair(flows={"map": "periodic:size_bytes=300,period_ms=230"})
    sent = record(sim, "packet_sent")
    sim.advance(1)
    assert slots_of(sent, node=1) == list(range(15, 1000, 100))
    assert slots_of(sent, "map", node=1)[-4:] == [245, 475, 705, 935]


def test_timers_fire_in_their_slot_and_order_unless_cancelled():
    sim, node, _ = pair()
    sim.advance(0.05)
    port, fired = node.apps["warning"].port, []
    delays_ms = {"late": 250, "first": 20, "cancelled": 20, "second": 20.4, "now": 0, "short": 0.1}
    timers = {
        name: port.set_timer(delay_ms, lambda name=name: fired.append((name, port.time_s)))
        for name, delay_ms in delays_ms.items()
    }
    timers["cancelled"].cancel()
    sim.advance(0.2)
    assert [name for name, timer in timers.items() if timer.is_pending] == ["late"]
    sim.advance(1)
    assert fired == [("now", 0.05), ("short", 0.051), ("first", 0.07), ("second", 0.07), ("late", 0.3)]


@pytest.mark.parametrize("end", ["leaves", "switched off", "replaced"])
def test_a_port_and_its_timers_end_with_the_visit_or_the_app(end):
    sim, fired = Simulation(), []
    (node,) = sim.add_vehicles(Scripted([(0, 0, 0, 0, [(0, 0.2), (0.3, 9)] if end == "leaves" else [(0, 9)])]))
    (stack := Stack(flows={"warning": Inbox()})).install(node)
    sim.advance(0.1)
    old = node.apps["warning"].port
    timer = old.set_timer(400, lambda: fired.append("old"))
    if end == "switched off":
        sim.schedule(0.2, node.switch_off)
        sim.schedule(0.3, node.switch_on)
    elif end == "replaced":
        stack.install(node)
    sim.advance(0.4)
    assert not timer.is_pending
    node.apps["warning"].port.set_timer(100, lambda: fired.append("new"))
    with pytest.raises(SettingError, match="port of flow 'warning' is closed"):
        old.send(Packet())
    sim.advance(1)
    assert fired == ["new"]


def test_a_port_observes_what_the_node_knows():
    sim, node, _ = pair()
    sim.advance(0.15)
    port = node.apps["warning"].port
    obs = port.observe()
    assert (port.node, port.flow, obs.time_s, obs.previous_rri_ms) == (0, "warning", 0.15, 100)
    assert [(n.id, n.age_ms, n.distance_m) for n in obs.neighbours] == [(1, 50, 50)]


def test_each_flow_of_each_node_draws_from_its_own_stream():
    def draws(flows):
        sim, *nodes = pair(flows=dict.fromkeys(flows, Inbox))
        sim.advance(0.01)
        return {(node.id, flow): node.apps[flow].port.rng.random() for node in nodes for flow in flows}

    both = draws("ab")
    assert len(set(both.values())) == 4
    assert draws("b").items() < both.items()


@pytest.mark.parametrize("stop_ms", [0, 100, 130])
def test_sending_between_two_runs_equals_sending_in_one(stop_ms):
    sim, sender, receiver = pair(app=None)
    sim.advance(stop_ms / 1000)
    sender.send(Packet(payload="x"), "warning")
    sim.advance(1)
    assert receiver.apps["warning"].arrivals == [("x", stop_ms + 11)]


@pytest.mark.parametrize("stop_s", [0.2, 0.23])
@pytest.mark.parametrize("flow", ["warning", "new"])
def test_a_packet_sent_just_before_switching_off_is_a_counted_drop(stop_s, flow):
    sim, sender, _ = pair()
    sim.advance(stop_s)
    drops = record(sim, "packet_dropped")
    sender.send(Packet(), flow)
    sender.switch_off()
    result = sim.run(1)
    assert causes_of(drops) == [(flow, "switched_off")]
    assert (result.flow(flow).packets_dropped, result.flow(flow).packets_sent) == (1, 0)


@pytest.mark.parametrize("mac", ["semi-persistent", "aloha"])
def test_a_script_may_send_as_a_node_joins(mac):
    sim, nodes = line([0], warmup_s=0)
    Stack(app=None, mac=mac).install(nodes)
    sim.subscribe(lambda _: nodes[0].send(Packet(), "hello"), events=["node_joined"])
    assert sim.run(1).flow("hello").packets_sent == 1


def test_node_send_refuses_what_cannot_be_sent():
    sim, node, _ = pair()
    sim.advance(0.1)
    for packet, flow, text in (
        ("brake", "warning", "'brake' is no Packet"),
        (Packet(705), "warning", "705 bytes fits no allocation"),
        (Packet(), "mac", "is that of a MAC itself"),
        (Packet(), 7, "must be text"),
    ):
        with pytest.raises(SettingError, match=text):
            node.send(packet, flow)
    node.switch_off()
    with pytest.raises(V2xError, match="node 0 cannot send: it is switched off"):
        node.send(Packet())


MISUSE = {
    "705 bytes fits no allocation": lambda port: port.send(Packet(705)),
    "157 bytes at MCS 0": lambda port: port.send(Packet(190, mcs=0)),
    "at least one byte": lambda port: port.send(Packet(0)),
    "whole numbers": lambda port: port.send(Packet(1.5)),
    "priority from 1 to 8": lambda port: port.send(Packet(priority=0)),
    "delay budget from 1": lambda port: port.send(Packet(delay_budget_ms=float("nan"))),
    "power_dbm = 24: must be from -40 to the node's limit of 23": lambda port: port.send(Packet(power_dbm=24)),
    "mcs = 29: table 1 goes from 0 to 28": lambda port: port.send(Packet(mcs=29)),
    "mcs = 7.5": lambda port: port.send(Packet(mcs=7.5)),
    "is no Packet": lambda port: port.send("brake"),
    "delay from 0 ms": lambda port: port.set_timer(-1, print),
    "not '5'": lambda port: port.set_timer("5", print),
    "and None": lambda port: port.set_timer(5, None),
    "ZeroDivisionError": lambda port: 1 / 0,
}


@pytest.mark.parametrize("when", ["start", "timer", "receive"])
@pytest.mark.parametrize("text", MISUSE)
def test_misuse_of_a_port_names_the_app(text, when):
    class Careless(App):
        def start(self, port):
            self.port = port
            if when == "start":
                MISUSE[text](port)
            elif when == "timer":
                port.set_timer(5, lambda: MISUSE[text](port))

        def receive(self, reception):
            MISUSE[text](self.port)

    sim, sender, _ = pair(flows={"warning": Careless()})
    send_at(sim, sender, 20, "x")
    with pytest.raises(PluginError, match=rf"^app '\S*Careless' failed at vehicle \d, t = .*{text}"):
        sim.advance(0.1)


def test_an_app_that_does_nothing_is_refused():
    class Idle(App):
        pass

    with pytest.raises(PluginError, match=r"Idle' must implement generate\(obs\), start\(port\) or receive"):
        pair(flows={"warning": Idle()})


def test_an_app_may_keep_its_generate_on_the_instance_and_a_parameter_called_start():
    class Lambdas(App):
        def __init__(self, start=0.25):
            self.start, self.interval_ms = start, lambda obs: 100
            self.generate = lambda obs: Packet() if obs.time_s > start else None

    sim, nodes = line([0], warmup_s=0)
    Stack(app=Lambdas(), selector=Pinned(), mac=AT_ONCE).install(nodes)
    assert sim.run(1).packets_sent == 7


def test_a_listeners_own_error_is_not_blamed_on_the_mac():
    sim, *_ = pair()
    sim.subscribe(lambda event: event["no such field"], events=["rri_decided"])
    with pytest.raises(KeyError):
        sim.advance(0.1)
