"""Metrics of chosen links. The oracle checks them on random scenes too."""

import tracemalloc

import numpy as np
import pytest
from helpers import Timetable, line, pin

from v2xmodels.mobility import FixedPositions, Highway
from v2xstack import Packet, Result, SettingError, Simulation, Stack
from v2xstack.medium.timeline import Timeline
from v2xstack.metrics.names import named_scalars, part_of


def platoon_and_a_deaf_node():
    """Nodes 0 and 1 hear each other. Node 2 is in range, and too far to hear them or be heard."""
    sim, nodes = line([0, 20, 280], warmup_s=1, phy={"power_dbm": 0})
    pin(nodes, [10, 30, 50])
    return sim, nodes


def test_a_watch_chooses_receivers_too_and_a_group_does_not():
    sim, nodes = platoon_and_a_deaf_node()
    sim.watch("platoon", senders=nodes[:2], receivers=nodes[:2])
    sim.watch("one way", senders=1, receivers=nodes[0])
    sim.watch("to the far one", receivers=[2])
    sim.watch("nobody", senders=[])
    result = sim.run(3)
    assert {name: (each.aoi_ms, each.pdr) for name, each in result.watched.items()} == {
        "platoon": (71, 1),
        "one way": (81, 1),
        "to the far one": (2000, 0),
        "nobody": (None, None),
    }
    assert result.group(nodes[:2]).aoi_ms == (71 + 2000) / 2
    rows = result.watched["one way"].nodes
    assert [(row["node"], row["packets_sent"], row["packets_heard"]) for row in rows] == [(0, 0, 20), (1, 20, 0)]
    assert result.settings["watches"]["one way"] == {"senders": [1], "receivers": [0]}


@pytest.mark.parametrize("density_per_km", [30, 260])
def test_watches_change_no_result_and_their_parts_add_up(density_per_km):
    """With 520 nodes the medium sorts them by position."""

    def run(watches):
        sim = Simulation()
        cars = sim.add_vehicles(Highway(density_per_km))
        Stack(rri="fixed:50").install(cars)
        Stack(weight=2).install(cars[::3])
        for name, (senders, receivers) in watches.items():
            sim.watch(name, senders=cars[senders], receivers=cars[receivers])
        return sim.run(1.25), cars

    everyone, even, odd = slice(None), slice(0, None, 2), slice(1, None, 2)
    plain, _ = run({})
    result, cars = run({"all": (everyone, everyone), "a": (even, even), "b": (even, odd), "c": (odd, everyone)})
    for same in (result, result.watched["all"]):
        assert (same.scalars(), same.nodes, same.over_time) == (plain.scalars(), plain.nodes, plain.over_time)
        assert (same.pdr_by_distance, same.rri_distribution) == (plain.pdr_by_distance, plain.rri_distribution)
    for count in ("received", "attempts", "packets_heard"):
        assert sum(getattr(result.watched[name], count) for name in "abc") == getattr(plain, count)
    assert result.watched["c"].aoi_ms == pytest.approx(plain.group(cars[odd]).aoi_ms)


def test_a_watch_begins_at_the_next_update_and_everyone_includes_later_nodes():
    sim, nodes = line([0, 20], warmup_s=0)
    pin(nodes, [10, 30])
    sim.schedule(0.95, lambda: sim.watch("late", senders=nodes[0]))
    sim.advance(1.5)
    pin(sim.add_vehicles(FixedPositions([40])), [50])
    late = sim.run(2).watched["late"]
    assert (late.packets_sent, late.received) == (10, 10 + 5)
    assert [row["received"] for row in late.over_time] == [0] * 10 + [1] * 5 + [2] * 5


def test_a_watch_has_every_flow_and_is_stored_and_named(tmp_path):
    sim, nodes = platoon_and_a_deaf_node()
    sim.watch("platoon", senders=nodes[:2], receivers=nodes[:2])
    sim.schedule(1.56, lambda: nodes[0].send(Packet(100), flow="warning"))
    result = sim.run(2)
    assert result.watched["platoon"].flow("warning") == result.flow("warning").watched["platoon"]
    result.save(tmp_path)
    assert Result.load(tmp_path) == result
    named = named_scalars(result.to_record())
    assert [named[name] for name in ("pdr", "platoon.pdr", "warning.pdr", "platoon.warning.pdr")] == [1 / 3, 1, 0.5, 1]
    assert part_of(result.to_record(), "other.pdr") == (None, "pdr")
    assert result.to_frame()[["watch", "flow", "pdr"]].values.tolist() == [
        ["", "bsm", 1 / 3],
        ["", "warning", 0.5],
        ["platoon", "bsm", 1],
        ["platoon", "warning", 1],
    ]


def test_mistakes_are_named():
    sim, nodes = platoon_and_a_deaf_node()
    sim.watch("taken")
    mistakes = {"taken": "a watch has", "bsm": "a flow has", "a.b": "full stop", "": "printable", 3: "printable"}
    for name, words in mistakes.items():
        with pytest.raises(SettingError, match=words):
            sim.watch(name)
    with pytest.raises(SettingError, match="no node '7'"):
        sim.watch("other", receivers=[7])
    with pytest.raises(SettingError, match="another simulation"):
        sim.watch("other", senders=line([0, 1])[1])
    sim.advance(0.1)
    with pytest.raises(SettingError, match="a watch has that one"):
        nodes[0].send(Packet(100), flow="taken")


def test_rows_of_a_long_timeline_are_merged():
    timeline = Timeline(1, most_rows=4)
    for value in range(1, 10):
        timeline.add(np.array([value]))
    assert (timeline.updates_per_row, timeline.rows(None).tolist()) == (4, [[10], [26], [9]])
    assert timeline.rows(np.array([100])).tolist() == [[10], [26], [109]]


class Mute(Timetable):
    def interval_ms(self, obs):
        return 60_000


@pytest.mark.slow
def test_a_watch_takes_no_more_memory_in_a_longer_run():
    """Nobody sends, so the age rises from 0 to the end."""

    def run(until_s, watches):
        sim, nodes = line([0, 50], warmup_s=0)
        Stack(app=Mute({})).install(nodes)
        sim.advance(0.1)
        tracemalloc.start()
        for index in range(watches):
            sim.watch(f"w{index}")
        result = sim.run(until_s)
        held_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return result, held_bytes

    (_, short_bytes), (result, long_bytes) = run(51.2, 1), run(102.4, 1)
    assert long_bytes - run(102.4, 0)[1] < 1.1 * (short_bytes - run(51.2, 0)[1])
    watched = result.watched["w0"]
    assert (len(watched.over_time), watched.over_time[-1]["from_s"]) == (256, 102)
    assert watched.aoi_ms == (100 + 102_400) / 2
    assert (watched.aoi_p95_ms, watched.weighted_aoi_ms) == pytest.approx((100 + 0.95 * 102_300, watched.aoi_ms))
    assert watched.distribution("aoi_ms").ccdf(65_536) == pytest.approx((102_400 - 65_536) / 102_300)
