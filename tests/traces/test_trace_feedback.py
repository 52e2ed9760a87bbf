"""Traces of runs with destinations, feedback and coordination."""

import random

import pytest
from helpers import Scripted, line
from phy.test_feedback import PSFCH, Copies, flat, once, silent
from random_scenes import check_flow
from traces.test_trace_flows import METRICS, told, traced

from v2xmodels.apps import PeriodicBsm
from v2xstack import Simulation, Stack, Trace


def coordinated(seed, count=10, warmup_s=0, **phy):
    """Every cast type and scheme, on a busy road where some come and go."""
    rng = random.Random(seed)
    sim = Simulation(seed, warmup_s=warmup_s, phy={"psfch_period": 2, "mcs": 8, "combining": "chase"} | phy)
    spans = [[(0, 9)], [(0, 0.3), (0.5, 9)]]
    nodes = sim.add_vehicles(
        Scripted([(60 * (7 * i % count), 0, 90 * (-1) ** i, 0, spans[i % 9 == 3]) for i in range(count)])
    )
    for node in nodes:
        near = [each % count for each in range(node.id - 2, node.id + 4)]
        cast = [{"feedback": "nack", "range_m": 100}, {"destination": near[-1]}, {"destination": near}][node.id % 3]
        mac = "scheme1:interval_ms=200" if node.id % 5 == 1 else "scheme2"
        selector = rng.choice(["nr-mode2", "nr-mode2", "nr-partial", "nr-random"])
        settings = {"transmissions": 3, "listen_ms": 0, "stagger_ms": 20}
        Stack(f"fixed:{rng.choice([20, 25, 30])}", selector, PeriodicBsm(**cast), mac, mac_settings=settings).install(
            node
        )
    return sim


@pytest.mark.parametrize(
    ("seed", "warmup_s", "phy", "name"),
    [(1, 0, {}, "t.jsonl"), (2, 0.4, {"pool_bitmap": "1110", "psfch_period": 4}, "t.parquet")],
    ids=["all slots", "a bitmap"],
)
def test_stats_equal_the_runs_metrics(tmp_path, seed, warmup_s, phy, name):
    sim = coordinated(seed, warmup_s=warmup_s, **phy)
    with sim.trace(tmp_path / name, level="links"):
        result = sim.run(0.8)
    assert result == coordinated(seed, warmup_s=warmup_s, **phy).run(0.8)
    for flow in ("bsm", "mac"):
        stats, expected = Trace(tmp_path / name).stats(flow=flow), result.flow(flow)
        assert [stats[key] for key in METRICS] == pytest.approx([getattr(expected, key) for key in METRICS])
        check_flow(expected)
    assert min(stats["events"][each] for each in ("feedback", "conflict_indicated", "candidates_narrowed")) > 0


@pytest.mark.slow
def test_renumbering_changes_no_feedback(monkeypatch):
    from v2xstack.medium import reordering

    plain = coordinated(3, 40).run(0.6)
    monkeypatch.setattr(reordering, "FEWEST_NODES", 0)
    monkeypatch.setattr(reordering, "INTERVAL_MS", 0)
    renumbered = coordinated(3, 40).run(0.6)
    assert (renumbered.transmissions, renumbered.pdr_by_distance) == (plain.transmissions, plain.pdr_by_distance)


def test_explain_says_that_silence_passed_for_success(tmp_path):
    sim, nodes = flat(-3, phy=PSFCH)
    silent(nodes, Copies(1, 11))
    once(sim, nodes[0], destination=1, feedback="nack")
    trace = traced(sim, tmp_path, 0.05)
    words = (
        "At t = 0.005 s, for copy 1 of 2 of a packet of the flow data in slot 1, vehicle 0 heard no answer, or not "
        "all, which it took for success, and cancelled 1 more."
    )
    assert f"Feedback ended 1 of those packets early. {words}" in told(trace, 1, sender=0, flow="data")
    assert f"By their feedback, 1 of 1 packet(s) succeeded in this trace. {words}" in told(trace, 0)


def test_explain_names_warnings_and_advice(tmp_path):
    trace = traced(coordinated(1), tmp_path, level="decisions")
    warned = next(each for each in trace.select(["resource_replaced"]) if each["cause"] == "conflict")
    words = told(trace, warned["node"], at_s=warned["time_s"])
    assert f"a neighbour warned it of a conflict on its resource in slot {warned['old_slot']}" in words
    assert "it left the resource that was in conflict" in words
    advised = next(each for each in trace.select(["candidates_narrowed"]) if each["flow"] == "bsm" and each["removed"])
    assert f"its MAC ruled out {advised['removed']}" in told(trace, advised["node"], at_s=advised["time_s"])


def test_a_trace_has_no_link_to_a_node_that_was_not_addressed(tmp_path):
    sim, nodes = line([0, 50, 100], warmup_s=0)
    silent(nodes)
    for at_ms, destination in ((0, 1), (5, 2)):
        once(sim, nodes[0], at_ms, destination=destination)
    trace = traced(sim, tmp_path, 0.01)
    assert [(each["slot"], each["node"]) for each in trace.select(["link"])] == [(1, 1), (6, 2)]
    assert [each["receivers"] for each in trace.select(["packet_sent"])] == [1, 1]
