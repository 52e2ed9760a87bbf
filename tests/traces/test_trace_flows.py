"""Traces of runs with several flows, queues, jammers, and MACs and receivers of their own."""

import json
import re

import numpy as np
import pytest
from helpers import AT_ONCE, ROOT, Holds, Relay, Scripted, line, pin

from v2xstack import (
    Decision,
    InputFileError,
    Mac,
    Packet,
    Receiver,
    RriPolicy,
    SettingError,
    Simulation,
    Stack,
    Trace,
)
from v2xstack.traces.words import DROPS

METRICS = ("pdr", "aoi_ms", "peak_aoi_ms", "latency_ms")


class RelayTwice(Relay):
    copies = 2


class InSlot(Mac):
    """Sends each packet `wait` slots after it came."""

    def __init__(self, wait=5):
        self.wait = wait

    def send(self, packet):
        self.phy.transmit(packet, self.phy.slot + self.wait)


class Deaf(Receiver):
    def decode(self, arrivals):
        return np.zeros(arrivals.power_mw.shape, bool)


def mixed_simulation(seed, warmup_s):
    """Every feature at once, at random times."""
    rng, sim = np.random.default_rng(seed), Simulation(seed, warmup_s=warmup_s)
    spans = [[(0, 9)], [(0, 0.8), (1.2, 9)]]
    nodes = sim.add_vehicles(Scripted([(70 * i, 0, 120 * (-1) ** i, 0, spans[i == 3]) for i in range(10)]))
    flows = {"flows": {"warning": RelayTwice()}, "queues": {"warning": "fifo:1"}}
    Stack("fixed:50", mac={"listen_ms": 0, "transmissions": 2}, receiver="sic", **flows).install(nodes[:4])
    Stack(mac="aloha", receiver="full-duplex", **flows).install(nodes[4:6])
    Stack(mac="tdma", app=None, **flows).install(nodes[6:8])
    Stack(app=None).install(nodes[8])
    Stack("fixed:3", mac=InSlot(1), measured=False).install(nodes[9])
    for number, at_s in enumerate(rng.uniform(0, 1.5, 8).round(3)):
        source = nodes[rng.choice([0, 2, 4, 6, 8])]
        sim.schedule(at_s, lambda source=source, number=number: source.send(Packet(100, payload=number), "warning"))
    sim.schedule(round(rng.uniform(0.2, 1.4), 3), lambda: nodes[7].send(Packet()))
    for node in (nodes[1], nodes[5]):
        sim.schedule(off_s := round(rng.uniform(0.2, 1.2), 3), node.switch_off)
        sim.schedule(off_s + round(rng.uniform(0.01, 0.3), 3), node.switch_on)
    return sim


def traced(sim, tmp_path, until_s=1, **options):
    with sim.trace(tmp_path / "t.jsonl", **{"level": "links"} | options):
        sim.run(until_s)
    return Trace(tmp_path / "t.jsonl")


def told(trace, *arguments, **options):
    return " ".join(trace.explain(*arguments, **options))


@pytest.mark.parametrize(("seed", "warmup_s"), [(1, 0), (2, 0.5), (3, None), (4, 0)])
def test_stats_equal_the_runs_metrics_flow_by_flow(tmp_path, seed, warmup_s):
    sim = mixed_simulation(seed, warmup_s)
    with sim.trace(tmp_path / "t", level="links"):
        result = sim.run(1.6)
    assert result == mixed_simulation(seed, warmup_s).run(1.6)
    for flow in ("bsm", "warning"):
        stats, expected = Trace(tmp_path / "t").stats(flow=flow), result.flow(flow)
        assert [stats[key] for key in METRICS] == pytest.approx([getattr(expected, key) for key in METRICS])
        assert stats["outcomes"].get("dropped", 0) == expected.lost_dropped
        assert stats["unmeasured"] == [9]
        if warmup_s == 0:
            assert (stats["flows"][flow], sum(stats["drops"].values())) == (
                expected.packets_sent,
                expected.packets_dropped,
            )


def test_every_question_about_a_mixed_run_is_answered(cli, tmp_path):
    trace = traced(mixed_simulation(1, 0), tmp_path, 0.7)
    for node in (0, 4, 6, 8, 9):
        assert trace.explain(node)
        for flow in ("bsm", "warning"):
            assert trace.explain((node + 2) % 10, sender=node, flow=flow)
    last_line = cli("trace stats --flow warning", trace.path).out.splitlines()[-1]
    length, command = re.search(r"lasted (\d+ ms).* v2xstack (.*)", last_line).groups()
    assert re.search(f"of the flow warning from vehicle . for {length},", cli(command).out)
    shown = cli("trace show --flow warning --event packet_sent --json", trace.path).out.splitlines()
    assert {json.loads(each)["flow"] for each in shown} == {"warning"}
    for command in ("stats", "show", "explain --node 0", "explain --node 0 --from 1", "plot --node 0 --from 1"):
        assert "did you mean 'warning'" in cli("trace", command, "--flow warnings", trace.path).err


def test_a_second_flow_does_not_end_a_silence_of_bsms(tmp_path):
    """Vehicles 0 and 1 send their BSMs in the same slots. The warning waits five slots, and takes one."""
    sim, nodes = line([0, 100], warmup_s=0)
    Stack(mac=InSlot(), mac_settings=AT_ONCE).install(nodes)
    sim.schedule(0.55, lambda: nodes[1].send(Packet(100), "warning"))
    trace = traced(sim, tmp_path)
    assert [trace.stats()[key] for key in METRICS] == [0, pytest.approx(500), None, None]
    assert [trace.stats(flow="warning")[key] for key in ("pdr", "latency_ms")] == pytest.approx([1, 6])
    text = told(trace, 0, sender=1)
    assert "for at least 1000 ms" in text
    assert "Meanwhile vehicle 1 sent 1 packet(s) of other flows: warning" in text
    assert "Vehicle 1 joined with the MAC InSlot" in text
    assert "for 6 ms, from t = 0.550 s until a packet got through" in told(
        trace, 0, sender=1, at_s=0.552, flow="warning"
    )
    assert "Vehicle 0 sent no packet of the flow warning" in told(trace, 1, sender=0, flow="warning")
    grid, age = trace.plot(0, sender=1, at_s=0.6).axes
    assert np.nanmax(age.lines[0].get_ydata()) == pytest.approx(1000)
    assert [len(each.get_xdata()) for each in grid.lines if each.get_label() == "not a BSM"] == [1]
    assert np.nanmax(trace.plot(0, sender=1, flow="warning").axes[1].lines[0].get_ydata()) == pytest.approx(450)


@pytest.mark.parametrize(("warmup_s", "dropped"), [(0.555, 1), (0.556, 0)])
def test_a_drop_on_reception_belongs_to_the_slot_of_that_reception(tmp_path, warmup_s, dropped):
    """Vehicle 1 receives at 0.556 s, and gives its radio two packets for one slot."""
    sim, nodes = line([0, 100], warmup_s=warmup_s)
    Stack(mac=InSlot(), app=None).install(nodes[0])
    Stack(mac=InSlot(), app=None, flows={"warning": RelayTwice()}).install(nodes[1])
    sim.schedule(0.55, lambda: nodes[0].send(Packet(100), "warning"))
    trace = traced(sim, tmp_path)
    assert trace.stats(flow="warning")["outcomes"].get("dropped", 0) == dropped
    assert sim.run(1).flow("warning").lost_dropped == dropped
    assert "a slot in which the radio had another packet to send" in told(trace, 1)


def test_every_cause_of_a_drop_is_documented():
    assert [cause for cause in DROPS if f"`{cause}`" not in (ROOT / "docs/traces.md").read_text()] == []


def test_a_jammer_is_named_and_is_in_no_metric(tmp_path):
    sim, nodes = line([0, 100, -20], warmup_s=0)
    pin(nodes[:2], [50, 5])
    Stack(mac=InSlot(), mac_settings=AT_ONCE, measured=False).install(nodes[2])
    trace = traced(sim, tmp_path)
    assert trace.stats()["outcomes"] == {"received": 10, "interference": 10}
    assert trace.stats()["flows"] == {"bsm": 20}
    text = told(trace, 0, sender=1)
    assert "Vehicle 2 was the strongest interferer in 10: it collided" in text
    assert "Vehicle 2 is not measured" in text
    assert "vehicle 0 decoded 10 of 10 recorded transmission(s) from vehicle 2" in told(trace, 0, sender=2)
    assert "not measured" in told(trace, 2)


@pytest.mark.parametrize(
    ("queue", "cause"),
    [
        ("fifo:1", "(queue_full), the last at t = 0.500 s: its queue was full"),
        ("newest", "(replaced), the last at t = 0.500 s: its queue keeps only the newest packet"),
    ],
)
def test_explain_says_why_a_queue_dropped_packets(tmp_path, queue, cause):
    sim, nodes = line([0, 100], warmup_s=0)
    Stack(mac="tdma", flows={"warning": RelayTwice}, queues={"warning": queue}).install(nodes[1])
    Stack(app=None).install(nodes[0])
    sim.schedule(0.5, lambda: [nodes[1].send(Packet(100), "warning") for _ in range(3)])
    trace, sentence = traced(sim, tmp_path), f"Vehicle 1 dropped 2 packet(s) of the flow warning unsent {cause}"
    assert sentence in told(trace, 1)
    assert sentence in told(trace, 0, sender=1, at_s=0.501, flow="warning")
    assert "dropped" not in told(trace, 1, flow="bsm") + told(trace, 0, sender=1, at_s=0.501)
    assert trace.explain(1)[0] == "Vehicle 1 joined with the MAC tdma, which made no RRI decision in this trace."


def test_explain_says_that_a_node_was_switched_off(tmp_path):
    """Vehicle 1's packet of 0.5 s is due in slot 550."""
    sim, nodes = line([0, 100], warmup_s=0)
    pin(nodes, [5, 50])
    sim.schedule(0.52, nodes[1].switch_off)
    sim.schedule(0.6, nodes[1].switch_on)
    trace = traced(sim, tmp_path)
    text = told(trace, 0, sender=1, at_s=0.5)
    assert "from t = 0.451 s until vehicle 1 was switched off at 0.520 s" in text
    assert "unsent (switched_off), at t = 0.520 s: it was switched off first" in text
    assert told(trace, 0, sender=1, at_s=0.55) == "Vehicle 1 was switched off at t = 0.520 s, and was not back."
    assert trace.explain(1)[-1] == "It was switched off at t = 0.520 s, and joined again as a newcomer at t = 0.600 s."
    assert "Vehicle 1 had only just joined" in told(trace, 0, sender=1, at_s=0.62)
    _, rri, age = trace.plot(0, sender=1, at_s=0.3).axes
    assert rri.get_xlim() == age.get_xlim() == (0, 1)
    spans_s = [each.get_extents().transformed(age.transData.inverted()).intervalx for each in age.patches]
    assert spans_s == [pytest.approx((0.52, 0.6))]
    # A newcomer knows nothing, and nothing is known of it.
    assert [y for x, y in age.lines[0].get_xydata() if x == 0.6][-1] == 0


def test_a_resource_of_its_own_is_not_taken_for_the_reservation(tmp_path):
    """The warning goes five slots after 0.545 s, when vehicle 0 sends."""
    sim, nodes = line([0, 100], warmup_s=0)
    pin(nodes, [50, 5], rri=Holds(100))
    sim.schedule(0.545, lambda: nodes[1].send(Packet(100, delay_budget_ms=20), "warning"))
    trace = traced(sim, tmp_path)
    alone = "At t = 0.545 s a packet of the flow warning of vehicle 1 took a resource of its own, slot 550"
    assert alone in told(trace, 1)
    assert "it drew slot 5, subchannels 0 to 1, to be used every 100 ms" in told(trace, 1)
    text = told(trace, 0, sender=1, flow="warning")
    assert alone in text
    assert "vehicle 0 took slot 50" in text
    assert "vehicle 1 took slot 5," not in text


@pytest.mark.parametrize(
    ("receiver", "own_slot", "of_link", "of_node"),
    [
        ("full-duplex:-150", 5, "came while vehicle 0 was sending (full duplex)", "decoded 10 packet(s) while it was"),
        ("full-duplex:-60", 5, "in 10: it was sending in full duplex, which left about -37.0 dBm", "full-duplex"),
        (Deaf, 50, "were refused by its receiver Deaf", "refused 10 packet(s) that the plain rule would have"),
    ],
)
def test_explain_says_what_a_receiver_did(tmp_path, receiver, own_slot, of_link, of_node):
    sim, nodes = line([0, 100], warmup_s=0)
    pin(nodes, [own_slot, 5], receiver=receiver)
    trace = traced(sim, tmp_path)
    assert of_link in told(trace, 0, sender=1, at_s=0.5)
    assert of_node in told(trace, 0)
    assert len(trace.plot(0, sender=1).axes) == 3


@pytest.mark.parametrize(
    ("residue", "words"),
    [(0, "beside vehicle 2, but its receiver sic:residue=0"), (1, "did not save them")],
)
def test_explain_says_what_cancellation_did(tmp_path, residue, words):
    sim, nodes = line([0, 100, -20], warmup_s=0)
    pin(nodes, [50, 5, 5], receiver=f"sic:{residue}")
    assert words in told(traced(sim, tmp_path), 0, sender=1, at_s=0.5)


def test_explain_gives_the_power_mcs_and_shared_bytes_of_a_decision(tmp_path):
    class Quiet(RriPolicy):
        def select(self, obs):
            return Decision(50, power_dbm=10, mcs=7, shared=1, shared_bytes=2)

    sim, nodes = line([0])
    Stack(Quiet()).install(nodes)
    assert "a power of 10 dBm, MCS 7, 2 shared byte(s)" in told(traced(sim, tmp_path, level="decisions"), 0)


def test_a_mac_without_decisions_needs_packets_to_be_drawn(tmp_path):
    sim, nodes = line([0, 100])
    Stack(mac="aloha").install(nodes)
    assert len(traced(sim, tmp_path, 0.5, level="packets").plot(0).axes) == 1
    sim, nodes = line([0, 100])
    Stack(mac="aloha").install(nodes)
    with pytest.raises(SettingError, match=r"made no RRI decision.*--trace-level packets"):
        traced(sim, tmp_path, 0.5, level="decisions").plot(0)


def test_a_trace_of_version_1_is_one_of_bsms(cli):
    old = Trace(ROOT / "tests/released/0.1.0/trace.jsonl")
    silence = old.stats()["longest_silence"]
    assert old.header["format_version"] == 1
    assert list(old.select(flow="bsm")) == list(old)
    assert f"for {silence['length_ms']:.0f} ms" in told(
        old, silence["node"], sender=silence["sender"], at_s=silence["at_s"]
    )
    assert len(old.plot(silence["node"], sender=silence["sender"]).axes) == 3
    assert "unknown flow 'warning'; known: bsm" in cli("trace stats --flow warning", old.path).err


def test_a_stored_trace_of_version_2_opens():
    """Never write it again. BSMs of 0 and 0.1 s take 51 and 6 ms, and a warning of 0.12 s takes 6 ms."""
    trace = Trace(ROOT / "tests/traces/format_2.jsonl")
    assert trace.stats()["flows"] == {"bsm": 4, "warning": 1}
    assert [trace.stats(flow=flow)["latency_ms"] for flow in ("bsm", "warning")] == pytest.approx([28.5, 6])


def test_a_damaged_field_of_version_2_is_named(tmp_path):
    sim, nodes = line([0, 100])
    pin(nodes, [5, 50])
    trace = traced(sim, tmp_path)
    assert trace.header["format_version"] == 2
    trace.path.write_text(trace.path.read_text().replace('"since_s":0.0', '"since_s":"x"'))
    with pytest.raises(InputFileError, match="line 6: this range_entered record has an impossible since_s"):
        trace.stats()
